#pragma once

#include "compute/formulas.hpp"

namespace rbfstream::detail {

/// The map from the user's coordinates x to ones, u, in which the model's distance is Euclidean,
/// times `zoom`. It is written once for the CPU and the GPU. The arrays are borrowed.
struct Embedding {
  /// The origin goes first, so that a large offset costs no digits.
  RBFSTREAM_INLINE double coordinate(const double* x, Index axis) const {
    return (x[axis] - origin[axis]) * (epsilon[axis] * zoom);
  }
  /// Turns a gradient with respect to u into one with respect to x.
  RBFSTREAM_INLINE void pull_back(double* gradient) const {
    for (Index axis = 0; axis < dim; ++axis) gradient[axis] *= epsilon[axis] * zoom;
  }

  Index dim = 0;
  const double* epsilon = nullptr;
  const double* origin = nullptr;
  double zoom = 1;
};

}  // namespace rbfstream::detail
