#include "solvers/direct/direct_fit.hpp"

#include "solvers/conditioning.hpp"
#include "solvers/solver.hpp"

namespace rbfstream::detail {

// Up to this size LU is the quicker, because the factor has its anchors to set up.
constexpr Index kLargestLu = 200;

DirectFit::DirectFit(const Basis& basis, const Batch& batch)
    : system_(Operator::around(basis, batch.points), batch) {
  system_.update_span();
}

bool DirectFit::solve() {
  Matrix solution;
  bool solved = false;
  // Cholesky halves the work and the memory, but only LU survives a matrix that rounding has made
  // indefinite.
  if (system_.size() > kLargestLu && system_.basis().definite()) {
    const SolverPointer factor = make_solver(Solver::cholesky, system_, {});
    solved = factor && factor->solve_values(solution);
  }
  if (!solved) {
    Matrix lu = system_.matrix();
    Indices pivots;
    solution = system_.right_hand_side();
    solved = factor_lu(lu, pivots);
    if (solved) solve_lu(lu, pivots, solution);
  }
  if (!solved || !solution.allFinite()) {
    throw SingularError("Singular matrix; " + conditioning_advice(system_.basis()));
  }
  coefficients_ = system_.expand(solution);
  return !is_ill_conditioned(system_, solution);
}

}  // namespace rbfstream::detail
