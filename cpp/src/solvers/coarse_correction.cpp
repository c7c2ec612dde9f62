#include "solvers/coarse_correction.hpp"

namespace rbfstream::detail {
namespace {

constexpr Index kCoarsePoints = 32;
constexpr Index kCandidatesPerPoint = 4;

/// Each next row is the candidate farthest from those taken.
Indices spread_rows(const Nodes& nodes, Index count) {
  Indices candidates(kCandidatesPerPoint * count);
  for (Index k = 0; k < length(candidates); ++k)
    candidates[k] = k * nodes.size() / length(candidates);
  const Matrix points = select_rows(nodes.points(), candidates);
  Vector nearest = Vector::Constant(points.rows(), kInfinity);
  Vector distances(points.rows());
  Indices rows;
  for (Index next = 0; length(rows) < count; nearest.maxCoeff(&next)) {
    rows.push_back(candidates[next]);
    const Vector point = points.row(next);
    simd().squared_distances(centres_of(points), point.data(), distances.data());
    nearest = nearest.cwiseMin(distances);
    nearest[next] = -1;
  }
  return rows;
}

}  // namespace

bool correct_coarsely(const Nodes& nodes, Block solution) {
  const Index rank = nodes.rank();
  const Index count = kCoarsePoints + rank;
  // Only in a definite system is the correction sure not to raise the error's energy.
  if (!nodes.basis().definite() || nodes.size() < kCandidatesPerPoint * count) return false;
  const Indices rows = spread_rows(nodes, count);
  Matrix lu = nodes.system_matrix(rows);
  Indices pivots;
  if (!factor_lu(lu, pivots)) return false;
  Matrix excess = nodes.multiply(solution, rows);
  excess.bottomRows(count) -= select_rows(nodes.values(), rows);
  solve_lu(lu, pivots, excess);
  if (!excess.allFinite()) return false;
  solution.topRows(rank) -= excess.topRows(rank);
  for (Index k = 0; k < count; ++k) solution.row(rank + rows[k]) -= excess.row(rank + k);
  return true;
}

}  // namespace rbfstream::detail
