#pragma once

#include <optional>

#include "summation/cube_tree.hpp"
#include "summation/skeleton.hpp"

namespace rbfstream::detail {

/// Sums at the centres themselves, for one set of weights after another, in O(N).
///
/// It is a fast multipole method on skeletons. Its errors are estimates, so it serves an iteration
/// whose result is checked by `evaluate_within`.
class MutualSum {
 public:
  /// Points are in rows. Entries above `scale` need only that relative accuracy.
  MutualSum(Kernel kernel, ConstBlock points, double scale);
  /// False if `evaluate_within` is as quick for so few points.
  static bool pays(Index dim, Index count);

  Vector sum(ConstBlock weights, double allowed);

 private:
  using Cube = CubeTree::Cube;
  /// For each cube of a level, one column.
  struct Level {
    std::optional<Skeleton> skeleton;
    Matrix inner_weights;  ///< They stand for its points, seen from afar.
    Matrix outer_weights;  ///< They stand for the far points, seen from within.
  };
  class Sources;

  Matrix shifted(ConstBlock points, Index level, const CubeTree::Offset& offset) const;
  void gather(Index level, ConstBlock weights);
  void spread(Index level, ConstBlock weights);
  void sum_leaf(const Cube& leaf, ConstBlock weights, Vector& sums) const;

  Kernel kernel_;
  double scale_;
  CubeTree tree_;
  std::vector<Level> levels_;
};

}  // namespace rbfstream::detail
