#pragma once

#include "compute/dense.hpp"

namespace rbfstream::detail {

/// Nearest neighbours among fixed points. The tree is implicit: each range of the reordered points
/// is split at its middle.
class KdTree {
 public:
  /// The columns of `points` are the points.
  explicit KdTree(ConstBlock points);

  /// The original number of the point now at each place.
  const Indices& order() const { return order_; }
  const Matrix& points() const { return points_; }
  /// A place whose point is near the query.
  Index locate(const double* query) const;
  /// The ascending places of the `count` nearest points.
  Indices nearest(const double* query, Index count) const;

 private:
  using Heap = std::vector<std::pair<double, Index>>;
  struct Split {
    Index axis;
    double at;
  };

  void build(ConstBlock points, Index node, Index first, Index last);
  void search(Index node, Index first, Index last, const double* query, Index count,
              Heap& heap) const;

  Indices order_;
  Matrix points_;
  std::vector<Split> splits_;
};

}  // namespace rbfstream::detail
