#pragma once

#include "solvers/solver.hpp"

namespace rbfstream::detail {

/// The true residual of a solution at every sample, beside the floor that rounding sets there for
/// any solver, and the error that the rest of it makes between the samples. It costs O(N^2).
/// All figures are shares of the range.
class Audit {
 public:
  Audit(const System& system, DenseSolver& solver, double tolerance)
      : system_(system), solver_(solver), tolerance_(tolerance) {}

  /// A quick look, in O(N), at a few rows far outside the frame. The sketch all but ignores them,
  /// and the anchors round them most.
  bool far_rows_hold(ConstBlock solution) const;
  /// The error that the solver added, over what is allowed: sound up to 1.
  double examine(ConstBlock solution);
  /// Improves an examined solution, and gives the same figure for the result.
  double refine(Matrix& solution);

  // Of the solution last examined.
  /// The samples that the nugget moves by more than rounding would.
  Index biased_rows() const { return biased_rows_; }
  /// Those with more residual than rounding explains.
  Index missed_rows() const { return missed_rows_; }
  /// Those whose floor is visible, or whose residual is ten times that.
  Index noisy_rows() const { return noisy_rows_; }

 private:
  bool is_far(Index row) const;
  void measure(ConstBlock solution);

  const System& system_;
  DenseSolver& solver_;
  double tolerance_;
  Matrix residual_;  ///< Of A, in the values' units.
  Matrix floor_;     ///< For the samples' rows of that.
  Index biased_rows_ = 0;
  Index missed_rows_ = 0;
  Index noisy_rows_ = 0;
};

/// True if some rows lie so far outside the frame that only the weights can vouch for them.
bool has_far_rows(const System& system);

/// For each column, the largest magnitude of a solution's field at some points among the samples.
Vector largest_between_samples(const System& system, ConstBlock solution);

/// The floor at the heaviest weight, which is about the lowest, as a share of the range. O(N).
double lowest_floor(const System& system, ConstBlock solution);

/// The frame in which the anchors do the least harm: on the heaviest weights, and as wide as they
/// are spread. Unset unless that lowers the rounding there severalfold.
std::optional<Operator> focus_on_weights(const System& system, ConstBlock solution,
                                         ConstBlock points);

}  // namespace rbfstream::detail
