#include "solvers/inverse/coarse_correction.hpp"

namespace rbfstream::detail {
namespace {

// Enough to follow a smooth field, and few enough to cost less than a pass over the inverse.
constexpr Index kCoarsePoints = 32;
constexpr Index kCandidatesPerPoint = 4;

/// Each next row is the candidate farthest from those taken.
Indices spread_rows(const System& system, Index count) {
  Indices candidates(kCandidatesPerPoint * count);
  for (Index k = 0; k < length(candidates); ++k)
    candidates[k] = k * system.size() / length(candidates);
  const Matrix points = select_rows(system.points(), candidates);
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

bool correct_coarsely(const System& system, Block solution) {
  const Index rank = system.rank();
  const Index count = kCoarsePoints + rank;
  // Only in a definite system is the correction sure not to raise the error's energy.
  if (!system.basis().definite() || system.size() < kCandidatesPerPoint * count) return false;
  const Indices rows = spread_rows(system, count);
  Matrix lu = system.matrix(rows);
  Indices pivots;
  if (!factor_lu(lu, pivots)) return false;
  Matrix excess = system.multiply(solution, rows);
  excess.bottomRows(count) -= select_rows(system.values(), rows);
  solve_lu(lu, pivots, excess);
  if (!excess.allFinite()) return false;
  solution.topRows(rank) -= excess.topRows(rank);
  for (Index k = 0; k < count; ++k) solution.row(rank + rows[k]) -= excess.row(rank + k);
  return true;
}

}  // namespace rbfstream::detail
