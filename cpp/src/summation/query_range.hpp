#pragma once

#include <cstdint>
#include <memory>

#include "summation/query_cell.hpp"

namespace rbfstream::detail {

/// The queries in one cell of a tree that keeps halving the longest axis.
///
/// One counting sort orders them for many levels at once. Where those run out, the cell shrinks to
/// its queries and sorts them again, so any arrangement costs few passes.
class QueryRange {
 public:
  using Row = std::int32_t;

  /// `rows` picks finite rows of the row-major `points`, and is reordered. Both are borrowed.
  QueryRange(const double* points, Index dim, Row* rows, Index count);

  const QueryCell& cell() const { return cell_; }
  const Row* rows() const { return rows_; }
  Index size() const { return size_; }

  /// Readies `child`, which may shrink the cell. False if the queries cannot be told apart.
  bool divide();
  /// It may be empty.
  QueryRange child(Index side) const;

 private:
  void shrink();
  void sort(Index levels);

  const double* points_;
  Index dim_;
  Row* rows_;
  Index size_;
  QueryCell cell_;
  std::shared_ptr<const std::vector<Row>> starts_;  ///< Of the bins of the last sort.
  Index first_bin_ = 0;
  Index bins_ = 1;
};

}  // namespace rbfstream::detail
