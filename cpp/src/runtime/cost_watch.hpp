#pragma once

#include <algorithm>

namespace rbfstream::detail {

/// Notices when work that should be rare, such as a fresh fit, has become the cost of a stream.
/// Amounts are in floating-point operations.
class CostWatch {
 public:
  /// Notes work of the usual kind.
  void earn(double flops) { debt_ = std::max(0.0, debt_ - kAllowedFactor * flops); }
  /// Notes rare work. True if it keeps coming, and is long enough to matter.
  bool spend(double flops) {
    debt_ += flops;
    return flops > kNoticeable && debt_ > kEvents * flops;
  }

 private:
  /// A stream may take this many times its usual cost.
  static constexpr double kAllowedFactor = 2;
  /// A burst of fewer is not yet a pattern.
  static constexpr double kEvents = 8;
  /// About a millisecond.
  static constexpr double kNoticeable = 1e7;

  double debt_ = 0;
};

}  // namespace rbfstream::detail
