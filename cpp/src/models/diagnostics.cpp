#include "models/diagnostics.hpp"

#include "runtime/checks.hpp"
#include "runtime/operation.hpp"
#include "runtime/thread_pool.hpp"
#include "solvers/direct_fit.hpp"

namespace rbfstream::detail {

Vector Diagnostics::variance(Span<double> queries) {
  constexpr Index kChunk = 192;
  SystemSolver& solver = fit_.dense_solver();
  const Nodes& nodes = fit_.nodes();
  const Basis& basis = nodes.basis();
  const auto points = as_columns(queries, basis.dim);
  // Where a polynomial that vanishes on the points does not, nothing is known.
  Matrix undetermined;
  if (!nodes.full_rank())
    undetermined = Matrix::Identity(nodes.terms(), nodes.terms()) -
                   product(nodes.span(), nodes.span_coordinates());

  Vector variances(points.cols());
  for (Index first = 0; first < points.cols(); first += kChunk) {
    const Index count = std::min(kChunk, points.cols() - first);
    const Matrix u = nodes.frame().normalize(points.middleCols(first, count));
    const Matrix monomials = basis.polynomial.evaluate(u, nodes.frame().polynomial_scale);
    Matrix b(nodes.rank() + nodes.size(), count);
    b.topRows(nodes.rank()) = nodes.reduce(monomials).transpose();
    assemble_kernel(basis.kernel, nodes.points(), u, b.bottomRows(nodes.size()));
    const Matrix x = solver.solve(b);
    for (Index k = 0; k < count; ++k) {
      double& variance = variances[first + k];
      variance = std::max(basis.phi(0) - b.col(k).dot(x.col(k)), 0.0) * nodes.frame().unit;
      if (!nodes.full_rank() &&
          largest_magnitude(product(monomials.middleRows(k, 1), undetermined)) >
              1e-8 * largest_magnitude(monomials.middleRows(k, 1))) {
        variance = kInfinity;
      }
      if (!points.col(first + k).allFinite()) variance = kNan;
    }
    poll_interrupt();
  }
  return variances;
}

// Their leverage on the polynomial is 1, and their entry on the diagonal of A^-1 is 0.
Indices Diagnostics::essential_rows() const {
  Matrix basis = fit_.nodes().reduce(fit_.nodes().monomials());
  orthonormalize(basis);
  const Vector leverage = basis.rowwise().squaredNorm();
  Indices rows;
  for (Index row = 0; row < leverage.size(); ++row) {
    if (leverage[row] > 1 - 1e-10) rows.push_back(row);
  }
  return rows;
}

Vector Diagnostics::predict_without(Index row) const {
  Slots others = fit_.slots();
  others.erase(others.begin() + row);
  Vector prediction = Vector::Constant(store_.columns(), kNan);
  if (others.empty()) return prediction;
  DirectFit rest(fit_.nodes().basis(), store_.gather(others));
  if (rest.solve()) rest.evaluate({store_.point(fit_.slots()[row]), 1, false, prediction.data()});
  return prediction;
}

Matrix Diagnostics::loo_errors() {
  const Vector diagonal = fit_.dense_solver().inverse_diagonal();
  Matrix errors =
      diagonal.cwiseInverse().asDiagonal() * fit_.solution().bottomRows(diagonal.size());
  for (const Index row : essential_rows()) {
    errors.row(row) = fit_.nodes().values().row(row) - predict_without(row).transpose();
  }
  return errors;
}

Box Diagnostics::bounding_box() const {
  const Matrix points = store_.gather(fit_.slots()).points;
  const Vector low = points.rowwise().minCoeff();
  const Vector high = points.rowwise().maxCoeff();
  // A box without volume would give every point the score 0.
  const Vector padding =
      ((high - low).array() > 0)
          .select(0.0, fit_.nodes().frame().half_width / fit_.nodes().basis().epsilon.array());
  return {to_row_major(low - padding), to_row_major(high + padding)};
}

Vector Diagnostics::integrals(const Box& box) {
  const Slots& slots = fit_.slots();
  if (!integral_ || integral_->box().low != box.low || integral_->box().high != box.high ||
      integrals_.size() > 4 * slots.size()) {
    integrals_.clear();
    integral_.emplace(fit_.nodes().basis(), box);
  }
  Vector values(length(slots));
  Indices missing;
  for (Index row = 0; row < length(slots); ++row) {
    const auto cached = integrals_.find(store_.id(slots[row]));
    if (cached == integrals_.end()) {
      missing.push_back(row);
    } else {
      values[row] = cached->second;
    }
  }
  parallel_for(length(missing), 1e5 * static_cast<double>(missing.size()), [&](Index k) {
    values[missing[k]] = (*integral_)(store_.point(slots[missing[k]]));
  });
  for (const Index row : missing) integrals_[store_.id(slots[row])] = values[row];
  return values;
}

Vector Diagnostics::scores(Criterion criterion, const std::optional<Box>& domain) {
  SystemSolver& solver = fit_.dense_solver();
  const double unit = fit_.nodes().frame().unit;
  const auto weights = fit_.solution().bottomRows(store_.size());
  const Vector sizes =
      weights.cols() == 1 ? Vector(weights.cwiseAbs()) : Vector(weights.rowwise().hypotNorm());
  if (criterion == Criterion::integral)
    return (sizes / unit).cwiseProduct(integrals(domain ? *domain : bounding_box()));
  Vector scores = sizes.cwiseQuotient(solver.inverse_diagonal().cwiseAbs());
  if (criterion == Criterion::energy) scores = scores.cwiseProduct(sizes / unit);
  for (const Index row : essential_rows()) scores[row] = kInfinity;
  return scores.array().isNaN().select(kInfinity, scores);
}

}  // namespace rbfstream::detail
