#include "models/fixed_interpolant.hpp"

#include <algorithm>

#include "models/value_layout.hpp"
#include "runtime/checks.hpp"
#include "runtime/operation.hpp"
#include "runtime/thread_pool.hpp"
#include "solvers/hopeless.hpp"

namespace rbfstream::detail {
namespace {

Nodes::Batch select_samples(const Nodes::Batch& all, const Indices& chosen) {
  const Index count = length(chosen);
  Nodes::Batch batch{Matrix(all.points.rows(), count), Matrix(all.values.rows(), count),
                     Vector(count)};
  for (Index k = 0; k < count; ++k) {
    for (Index axis = 0; axis < all.points.rows(); ++axis)
      batch.points(axis, k) = all.points(axis, chosen[k]);
    for (Index c = 0; c < all.values.rows(); ++c) batch.values(c, k) = all.values(c, chosen[k]);
    batch.smoothing[k] = all.smoothing[chosen[k]];
  }
  return batch;
}

}  // namespace

FixedInterpolant::FixedInterpolant(Index dim, KernelOptions options, Span<double> points,
                                   Span<double> values, Span<double> smoothing, Index neighbours)
    : basis_(dim, options), neighbours_(neighbours) {
  const Operation operation;
  const Index count = count_finite_rows(points, dim, "y");
  require(count > 0 && neighbours > 0, "at least one point and one neighbour are needed");
  require(smoothing.size() == count, "`smoothing` must have one number per point");
  require_per_point(smoothing, count, "smoothing");
  samples_ = {as_columns(points, dim),
              as_columns(values, checked_layout(values, count, "d").columns()),
              as_columns(smoothing, 1).transpose()};
  if (neighbours < count) {
    samples_ = select_samples(samples_, tree_.emplace(samples_.points).order());
  } else if (!solve(whole_.emplace(basis_, samples_), "data point")) {
    warn_once();
  }
}

bool FixedInterpolant::solve(DirectFit& fit, const char* whose) {
  if (!fit.nodes().full_rank()) {
    throw SingularError(message("Singular matrix. The matrix of monomials evaluated at the ", whose,
                                " coordinates does not have full column rank (", fit.nodes().rank(),
                                "/", fit.nodes().terms(),
                                "): the points are collinear or coplanar. IncrementalRBF and "
                                "LocalRBF accept such points."));
  }
  return fit.solve();
}

void FixedInterpolant::warn_once() const {
  if (warned_) return;
  warn_accuracy(
      "the system is too ill-conditioned for double precision, and results may be far off; " +
      conditioning_advice(basis_));
  warned_ = true;
}

// Queries with the same neighbours share one fit.
bool FixedInterpolant::evaluate_nearby(const double* queries, const Index* rows, Index count,
                                       double* out) const {
  std::vector<std::pair<Indices, Index>> wanted;
  wanted.reserve(count);
  for (Index k = 0; k < count; ++k)
    wanted.emplace_back(tree_->nearest(queries + rows[k] * basis_.dim, neighbours_), rows[k]);
  std::sort(wanted.begin(), wanted.end());
  bool sound = true;
  for (auto query = wanted.begin(); query != wanted.end();) {
    const Indices& neighbours = query->first;
    DirectFit fit(basis_, select_samples(samples_, neighbours));
    sound = solve(fit, "neighbouring point") && sound;
    for (; query != wanted.end() && query->first == neighbours; ++query) {
      fit.evaluate(
          {queries + query->second * basis_.dim, 1, false, out + query->second * columns()});
    }
  }
  return sound;
}

void FixedInterpolant::evaluate(Span<double> queries, double* out) const {
  const Operation operation;
  const Index count = count_rows(queries, basis_.dim, "x");
  if (whole_) {
    whole_->evaluate({queries.data(), count, false, out});
    return;
  }
  std::vector<std::pair<Index, Index>> located;
  for (Index row = 0; row < count; ++row) {
    const double* query = queries.data() + row * basis_.dim;
    if (all_finite(query, basis_.dim)) {
      located.emplace_back(tree_->locate(query), row);
    } else {
      std::fill_n(out + row * columns(), columns(), kNan);
    }
  }
  std::sort(located.begin(), located.end());
  Indices rows(located.size());
  for (Index k = 0; k < length(rows); ++k) rows[k] = located[k].second;
  std::atomic<bool> sound{true};
  const Index chunk = std::clamp<Index>(length(rows) / 16, 16, 512);
  parallel_chunks(length(rows), chunk, 1e5 * static_cast<double>(rows.size()),
                  [&](Index first, Index run) {
                    if (!evaluate_nearby(queries.data(), &rows[first], run, out)) sound = false;
                  });
  if (!sound) warn_once();
}

}  // namespace rbfstream::detail
