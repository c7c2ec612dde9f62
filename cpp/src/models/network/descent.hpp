#pragma once

#include <deque>

#include "models/network/objective.hpp"

namespace rbfstream::detail {

/// L-BFGS on a network's training loss, a step at a time, so that the caller can stop it early.
/// It moves centres in units of their spacing, and the logarithms of the radii.
class Descent {
 public:
  Descent(const NetworkObjective& objective, const Units& start);

  /// False, with the units unchanged, once no step lowers the loss.
  bool step();
  Units units() const { return units_at(position_); }

 private:
  struct Curvature {
    Vector step;
    Vector change;  ///< Of the gradient.
  };

  Units units_at(const Vector& position) const;
  double loss_at(const Vector& position, Vector& gradient) const;
  Vector direction() const;

  const NetworkObjective& objective_;
  Units start_;
  double spacing_;
  Vector position_;  ///< Relative to the start.
  Vector gradient_;
  double loss_;
  std::deque<Curvature> memory_;
  bool finished_ = false;
};

}  // namespace rbfstream::detail
