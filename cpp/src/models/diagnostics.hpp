#pragma once

#include <algorithm>
#include <unordered_map>

#include "basis/box_integral.hpp"
#include "models/exact_fit.hpp"

namespace rbfstream::detail {

/// The first row with the lowest score.
inline Index lowest(const Vector& scores) {
  return std::min_element(scores.begin(), scores.end()) - scores.begin();
}

/// What the inverse says about an exact fit: variance, and the worth of each point. Results are in
/// the user's units, with one row for each row of the fit's nodes.
class Diagnostics {
 public:
  Diagnostics(ExactFit& fit, const SampleStore& store) : fit_(fit), store_(store) {}

  Vector variance(Span<double> queries);
  Matrix loo_errors();
  /// A point without which the polynomial would lose rank scores infinity, except by integral.
  Vector scores(Criterion criterion, const std::optional<Box>& domain);
  /// Ids keep their cached integrals until this is called.
  void forget_positions() { integrals_.clear(); }

  /// The rows without which the polynomial would lose rank.
  Indices essential_rows() const;
  Box bounding_box() const;

 private:
  Vector predict_without(Index row) const;
  Vector integrals(const Box& box);

  ExactFit& fit_;
  const SampleStore& store_;
  std::optional<BoxIntegral> integral_;
  std::unordered_map<Id, double> integrals_;
};

}  // namespace rbfstream::detail
