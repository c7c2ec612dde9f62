#pragma once

#include <array>
#include <cstdint>

#include "compute/dense.hpp"

namespace rbfstream::detail {

/// The points within unit distance of a query.
struct Neighbours {
  Indices rows;
  std::vector<double> r2;
};

/// Points sorted into unit cells along their first three axes, for kernels of unit support.
class CellIndex {
 public:
  /// Adds the last `count` of the points.
  void append(ConstBlock points, Index count);
  /// Drops ascending rows and renumbers the rest.
  void erase(const Indices& rows);

  void find(ConstBlock points, const double* query, Neighbours& found) const;
  /// Every row within `cells` cells of one of `seeds`, in spatial order.
  Indices surroundings(ConstBlock points, const Indices& seeds, Index cells) const;
  /// Every row, in spatial order.
  Indices all() const;

 private:
  using Cell = std::array<Index, 3>;
  struct Entry {
    std::uint64_t key;
    Index row;
    bool operator<(const Entry& other) const { return key < other.key; }
  };

  Cell cell_of(const double* point, Index step) const;
  std::uint64_t key_of(const Cell& cell) const;
  /// Calls visit(first, last) for runs of entries that cover the cells around `cell`.
  template <class Visit>
  void for_each_run(const Cell& cell, Index cells, const Visit& visit) const;

  Index axes_ = 1;
  std::vector<Entry> entries_;
};

}  // namespace rbfstream::detail
