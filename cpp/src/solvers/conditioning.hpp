// When a system is beyond double precision, and how much smoothing rescues it.
#pragma once

#include "system/system.hpp"

namespace rbfstream::detail {

/// An error of this share of the range shows in a map.
constexpr double kVisibleShare = 1e-3;

/// True if the weights are so large that rounding alone puts a visible error into the field.
inline bool is_ill_conditioned(const System& system, ConstBlock solution) {
  for (Index c = 0; c < solution.cols(); ++c) {
    const double noise =
        system.rounding_noise(solution.col(c).tail(system.size()), system.value_range(c));
    if (!(noise <= kVisibleShare)) return true;
  }
  return !solution.topRows(system.rank()).allFinite();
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
inline double next_nugget_level(double level, Index n) {
  return level > 0 ? 10 * level : 4 * kRoundoff * static_cast<double>(std::max<Index>(n, 16));
}

/// Throws once a failed nugget was itself visible.
inline void require_rescuable(const Basis& basis, double failed_level) {
  if (failed_level > kVisibleShare)
    throw SingularError("the system is singular; " + conditioning_advice(basis));
}

}  // namespace rbfstream::detail
