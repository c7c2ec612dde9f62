#pragma once

#include "geometry/space.hpp"
#include "runtime/archive.hpp"
#include "system/polynomial.hpp"

namespace rbfstream::detail {

/// A kernel with its space and its polynomial tail, checked.
struct Basis {
  /// Also fills in the defaults of `options.epsilon` and `options.degree`.
  Basis(Index dimension, KernelOptions& options);

  /// Another kernel in the same space, with its lowest polynomial.
  Basis with_kernel(Kernel other) const;

  /// True if the system is positive definite once the polynomial is projected out.
  bool definite() const { return polynomial.degree() >= traits.min_degree; }
  bool compact() const { return traits.max_dim > 0; }
  /// Rescaling a thin plate adds a multiple of r^2, which only a linear tail cancels.
  bool scale_free() const {
    return traits.power > 0 && (kernel != Kernel::thin_plate_spline || definite());
  }
  double phi(double r) const;

  Index dim;
  Kernel kernel;
  KernelInfo traits;
  Polynomial polynomial;
  Space space;
};

void write_kernel_options(Writer& writer, Index dim, const KernelOptions& options);
/// Returns the dimension.
Index read_kernel_options(Reader& reader, KernelOptions& options);

}  // namespace rbfstream::detail
