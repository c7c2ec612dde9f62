#include "solvers/direct_fit.hpp"

#include "compute/cpu_evaluate.hpp"
#include "solvers/cholesky_solver.hpp"
#include "solvers/hopeless.hpp"

namespace rbfstream::detail {

DirectFit::DirectFit(const Basis& basis, const Nodes::Batch& batch)
    : nodes_(basis, Frame::around(basis, batch.points), batch.values.rows()) {
  nodes_.append(batch);
  nodes_.update_span();
}

bool DirectFit::solve() {
  Matrix solution;
  bool solved = false;
  // Cholesky halves the work and the memory, but only LU survives a matrix that rounding has made
  // indefinite.
  if (nodes_.size() > 200 && nodes_.basis().definite()) {
    CholeskySolver factor(nodes_);
    solved = factor.append(nodes_.size()) && factor.solve_values(solution);
  }
  if (!solved) {
    Matrix lu = nodes_.system_matrix();
    Indices pivots;
    solution = nodes_.right_hand_side();
    solved = factor_lu(lu, pivots);
    if (solved) solve_lu(lu, pivots, solution);
  }
  if (!solved || !solution.allFinite()) {
    throw SingularError("Singular matrix; " + conditioning_advice(nodes_.basis()));
  }
  coefficients_ = nodes_.expand(solution);
  return !is_hopeless(nodes_, solution);
}

void DirectFit::evaluate(const Queries& queries) const {
  evaluate_in_parallel(nodes_.frame().expansion(nodes_.basis(), nodes_.points(), coefficients_),
                       queries);
}

}  // namespace rbfstream::detail
