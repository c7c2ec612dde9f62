#pragma once

#include <atomic>
#include <optional>

#include "basis/kd_tree.hpp"
#include "solvers/direct_fit.hpp"

namespace rbfstream::detail {

/// The engine of the SciPy-compatible class: one fit of all the points, or for each query one of
/// its nearest. Points that do not determine the polynomial are an error here, as in SciPy.
class FixedInterpolant {
 public:
  FixedInterpolant(Index dim, KernelOptions options, Span<double> points, Span<double> values,
                   Span<double> smoothing, Index neighbours);

  Index dim() const { return basis_.dim; }
  Index columns() const { return samples_.values.rows(); }
  void evaluate(Span<double> queries, double* out) const;

 private:
  /// Returns false for a hopeless fit.
  static bool solve(DirectFit& fit, const char* whose);
  bool evaluate_nearby(const double* queries, const Index* rows, Index count, double* out) const;
  void warn_once() const;

  Basis basis_;
  Nodes::Batch samples_;
  Index neighbours_;
  std::optional<DirectFit> whole_;
  std::optional<KdTree> tree_;
  mutable std::atomic<bool> warned_{false};
};

}  // namespace rbfstream::detail
