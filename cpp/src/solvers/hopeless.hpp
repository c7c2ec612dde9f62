// When a system is beyond double precision, and how much smoothing rescues it.
#pragma once

#include "basis/nodes.hpp"

namespace rbfstream::detail {

/// True if the weights are so large that rounding alone puts a visible error into the field.
inline bool is_hopeless(const Nodes& nodes, ConstBlock solution) {
  constexpr double kVisibleShare = 1e-3;
  for (Index c = 0; c < solution.cols(); ++c) {
    const double noise =
        nodes.rounding_noise(solution.col(c).tail(nodes.size()), nodes.value_range(c));
    if (!(noise <= kVisibleShare)) return true;
  }
  return !solution.topRows(nodes.rank()).allFinite();
}

inline std::string conditioning_advice(const Basis& basis) {
  return basis.traits.power > 0
             ? "add `smoothing`, merge nearly repeated points, or use a lower-order kernel"
             : "raise `epsilon` (the kernel is too flat for the spacing of the points), or add "
               "`smoothing`";
}

inline std::string regularization_warning(const Basis& basis) {
  return "the system is too ill-conditioned for double precision, so a little smoothing was added "
         "and the fit may miss the values; " +
         conditioning_advice(basis);
}

/// Levels are relative to the kernel's scale. The first just exceeds the rounding of n terms.
inline double first_nugget_level(Index n) {
  return 4 * kRoundoff * static_cast<double>(std::max<Index>(n, 16));
}

inline double next_nugget_level(const Basis& basis, double level) {
  if (level > 1e-3) throw SingularError("the system is singular; " + conditioning_advice(basis));
  return 10 * level;
}

}  // namespace rbfstream::detail
