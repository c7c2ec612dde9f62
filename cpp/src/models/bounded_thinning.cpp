#include "models/bounded_thinning.hpp"

#include "compute/cpu_evaluate.hpp"

namespace rbfstream::detail {

Index BoundedThinning::next_row(Vector scores, const Slots& gone) {
  SystemSolver& solver = fit_.dense_solver();
  const Nodes& nodes = fit_.nodes();
  const Vector diagonal = solver.inverse_diagonal();
  for (const Index row : diagnostics_.essential_rows()) scores[row] = kInfinity;
  for (Index row = 0; row < nodes.size(); ++row) {
    const double loo_error =
        fit_.solution().row(nodes.rank() + row).hypotNorm() / std::abs(diagonal[row]);
    if (pinned_.count(fit_.slots()[row]) > 0 || !(loo_error <= max_error_)) scores[row] = kInfinity;
  }
  // The model that is left agrees with this prediction of it only to within the tolerance.
  const double slack = std::min(tolerance_ * nodes.value_range(0), 1e-3 * max_error_);
  const Nodes::Batch samples = store_.gather(gone);
  Matrix predicted(samples.values.rows(), samples.values.cols());
  for (Index row = lowest(scores); scores[row] < kInfinity; row = lowest(scores)) {
    const Vector q = solver.inverse_column(row);
    Matrix without = fit_.solution();
    add_product(without, -1 / q[nodes.rank() + row], q,
                fit_.solution().middleRows(nodes.rank() + row, 1));
    const Matrix coefficients = nodes.expand(without);
    evaluate_in_parallel(nodes.frame().expansion(nodes.basis(), nodes.points(), coefficients),
                         {samples.points.data(), length(gone), false, predicted.data()});
    if (((predicted - samples.values).colwise().hypotNorm().array() <= max_error_ - slack).all())
      return row;
    pinned_.insert(fit_.slots()[row]);
    scores[row] = kInfinity;
  }
  return -1;
}

}  // namespace rbfstream::detail
