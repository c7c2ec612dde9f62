#include "rbfstream/rbf_interpolator.hpp"

#include "geometry/kd_tree.hpp"
#include "models/samples/value_layout.hpp"
#include "runtime/checks.hpp"
#include "runtime/operation.hpp"
#include "runtime/thread_pool.hpp"
#include "solvers/conditioning.hpp"
#include "solvers/direct/direct_fit.hpp"

namespace rbfstream {
namespace detail {

struct FixedFit {
  FixedFit(Index dim, KernelOptions options) : basis(dim, options) {}

  /// False for an ill-conditioned fit.
  static bool solve(DirectFit& fit, const char* whose) {
    if (fit.system().full_rank()) return fit.solve();
    throw SingularError(message("Singular matrix. The matrix of monomials evaluated at the ", whose,
                                " coordinates does not have full column rank (",
                                fit.system().rank(), "/", fit.system().terms(),
                                "): the points are collinear or coplanar. IncrementalRBF and "
                                "LocalRBF accept such points."));
  }

  void warn() const {
    if (warned) return;
    warn_accuracy(
        "the system is too ill-conditioned for double precision, and results may be far off; " +
        conditioning_advice(basis));
    warned = true;
  }

  // Queries with the same neighbours share one fit.
  bool evaluate_nearby(const Queries& queries, const std::pair<Index, Index>* located,
                       Index count) const {
    std::vector<std::pair<Indices, Index>> wanted(count);
    for (Index k = 0; k < count; ++k) {
      const Index row = located[k].second;
      wanted[k] = {tree.nearest(queries.points + row * basis.dim, neighbours), row};
    }
    std::sort(wanted.begin(), wanted.end());
    bool sound = true;
    for (auto query = wanted.begin(); query != wanted.end();) {
      const Indices& rows = query->first;
      DirectFit fit(basis, samples.select(rows));
      sound = solve(fit, "neighbouring point") && sound;
      for (; query != wanted.end() && query->first == rows; ++query)
        fit.evaluate(queries.slice(query->second, 1, basis.dim, samples.values.rows()));
    }
    return sound;
  }

  Basis basis;
  Batch samples;
  Index neighbours = 0;
  std::optional<DirectFit> whole;
  KdTree tree;
  mutable std::atomic<bool> warned{false};
};

}  // namespace detail

RBFInterpolator::RBFInterpolator(Index dim, Span<double> points, const Values& values,
                                 const KernelOptions& options, Span<double> smoothing,
                                 std::optional<Index> neighbors) {
  using namespace detail;
  const Operation operation;
  const auto core = std::make_shared<FixedFit>(dim, options);
  const Index count = count_finite_rows(points, dim, "y");
  core->neighbours = neighbors.value_or(count);
  require(count > 0 && core->neighbours > 0, "at least one point and one neighbour are needed");
  smoothing = or_default(smoothing, options.smoothing);
  require_per_point(smoothing, count, "smoothing");
  Batch& samples = core->samples;
  samples = {as_columns(points, dim),
             as_columns(values.data, checked_layout(values, count, "d").columns()),
             Vector::Constant(count, smoothing[0])};
  std::copy(smoothing.begin(), smoothing.end(), samples.amounts.data());
  if (core->neighbours < count) {
    core->tree.append(samples.points.transpose(), count);
  } else if (!FixedFit::solve(core->whole.emplace(core->basis, samples), "data point")) {
    core->warn();
  }
  core_ = core;
}

Index RBFInterpolator::dim() const { return core_->basis.dim; }
Index RBFInterpolator::columns() const { return core_->samples.values.rows(); }

void RBFInterpolator::evaluate(Span<double> queries, double* out) const {
  using namespace detail;
  const Operation operation;
  const Queries all{queries.data(), count_rows(queries, dim(), "x"), Order::value, out};
  if (core_->whole) return core_->whole->evaluate(all);
  std::vector<std::pair<Index, Index>> located;
  for (Index row = 0; row < all.count; ++row) {
    const double* query = queries.data() + row * dim();
    if (all_finite(query, dim())) {
      located.emplace_back(core_->tree.locate(query), row);
    } else {
      std::fill_n(out + row * columns(), columns(), kNan);
    }
  }
  std::sort(located.begin(), located.end());
  std::atomic<bool> sound{true};
  const Index chunk = std::clamp<Index>(length(located) / 16, 16, 512);
  parallel_chunks(length(located), chunk, 1e5 * static_cast<double>(located.size()),
                  [&](Index first, Index run) {
                    if (!core_->evaluate_nearby(all, &located[first], run)) sound = false;
                  });
  if (!sound) core_->warn();
}

}  // namespace rbfstream
