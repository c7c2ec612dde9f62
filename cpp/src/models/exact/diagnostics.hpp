#pragma once

#include <algorithm>
#include <map>

#include "models/exact/exact_fit.hpp"
#include "system/box_integral.hpp"

namespace rbfstream::detail {

/// The first row with the lowest score.
inline Index lowest(const Vector& scores) {
  return std::min_element(scores.begin(), scores.end()) - scores.begin();
}

/// What the inverse says about an exact fit: variance, and the worth of each point. Results are in
/// the user's units, with one row for each row of the fit's system.
class Diagnostics {
 public:
  Diagnostics(ExactFit& fit, const SampleStore& store) : fit_(fit), store_(store) {}

  Vector variance(Span<double> queries);
  Matrix loo_errors();
  /// A point without which the polynomial would lose rank scores infinity, except by integral.
  Vector scores(Criterion criterion, const std::optional<Box>& domain);

  /// The rows without which the polynomial would lose rank.
  Indices essential_rows() const;
  Box bounding_box() const;

 private:
  Vector predict_without(Index row) const;
  Vector integrals(const Box& box);

  ExactFit& fit_;
  const SampleStore& store_;
  std::optional<BoxIntegral> integral_;
  std::map<std::vector<double>, double> integrals_;  ///< By position.
};

}  // namespace rbfstream::detail
