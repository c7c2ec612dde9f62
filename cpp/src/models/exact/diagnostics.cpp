#include "models/exact/diagnostics.hpp"

#include "runtime/checks.hpp"
#include "runtime/operation.hpp"
#include "runtime/thread_pool.hpp"
#include "solvers/direct/direct_fit.hpp"

namespace rbfstream::detail {

Vector Diagnostics::variance(Span<double> queries) {
  constexpr Index kChunk = 192;
  DenseSolver& solver = fit_.dense_solver();
  const System& system = fit_.system();
  const Basis& basis = system.basis();
  const auto points = as_columns(queries, basis.dim);
  // Where a polynomial that vanishes on the points does not, nothing is known.
  Matrix undetermined;
  if (!system.full_rank())
    undetermined = Matrix::Identity(system.terms(), system.terms()) -
                   product(system.span(), system.span_coordinates());

  Vector variances(points.cols());
  for (Index first = 0; first < points.cols(); first += kChunk) {
    const Index count = std::min(kChunk, points.cols() - first);
    const Matrix u = system.op().frame().embed(points.middleCols(first, count));
    const Matrix monomials = system.op().monomials({u});
    const Matrix b = system.border({u}, monomials);
    const Matrix x = solver.solve(b);
    for (Index k = 0; k < count; ++k) {
      double& variance = variances[first + k];
      variance = std::max(basis.phi(0) - b.col(k).dot(x.col(k)), 0.0) * system.op().unit();
      if (!system.full_rank() &&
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
  Matrix basis = fit_.system().reduce(fit_.system().balanced_monomials());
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
  DirectFit rest(fit_.system().basis(), store_.gather(others));
  if (rest.solve().empty())
    rest.evaluate({store_.point(fit_.slots()[row]), 1, Order::value, prediction.data()});
  return prediction;
}

Matrix Diagnostics::loo_errors() {
  const Vector diagonal = fit_.dense_solver().inverse_diagonal();
  Matrix errors =
      diagonal.cwiseInverse().asDiagonal() * fit_.solution().bottomRows(diagonal.size());
  for (const Index row : essential_rows()) {
    errors.row(row) =
        (store_.gather({fit_.slots()[row]}).values - predict_without(row)).transpose();
  }
  return errors;
}

Box Diagnostics::bounding_box() const {
  const Matrix points = store_.gather(fit_.slots()).points;
  const Vector low = points.rowwise().minCoeff();
  const Vector high = points.rowwise().maxCoeff();
  // A box without volume would give every point the score 0.
  const Operator& op = fit_.system().op();
  const Vector padding = ((high - low).array() > 0)
                             .select(0.0, op.frame().half_width() * op.basis().space.unit_steps());
  return {to_row_major(low - padding), to_row_major(high + padding)};
}

Vector Diagnostics::integrals(const Box& box) {
  const Slots& slots = fit_.slots();
  if (!integral_ || integral_->box().low != box.low || integral_->box().high != box.high ||
      integrals_.size() > 4 * slots.size()) {
    integrals_.clear();
    integral_.emplace(fit_.system().basis(), box);
  }
  Vector values(length(slots));
  const auto position = [&](Index row) {
    return std::vector<double>(store_.point(slots[row]), store_.point(slots[row]) + store_.dim());
  };
  Indices missing;
  for (Index row = 0; row < length(slots); ++row) {
    const auto cached = integrals_.find(position(row));
    if (cached == integrals_.end()) {
      missing.push_back(row);
    } else {
      values[row] = cached->second;
    }
  }
  parallel_for(length(missing), 1e5 * static_cast<double>(missing.size()), [&](Index k) {
    values[missing[k]] = (*integral_)(store_.point(slots[missing[k]]));
  });
  for (const Index row : missing) integrals_[position(row)] = values[row];
  return values;
}

Vector Diagnostics::scores(Criterion criterion, const std::optional<Box>& domain) {
  DenseSolver& solver = fit_.dense_solver();
  const double unit = fit_.system().op().unit();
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
