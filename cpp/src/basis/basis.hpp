#pragma once

#include "basis/polynomial.hpp"
#include "runtime/archive.hpp"

namespace rbfstream::detail {

const KernelTraits& traits_of(Kernel kernel);

/// A kernel with its shape parameters and polynomial tail, checked.
struct Basis {
  /// Also fills in the defaults of `options.epsilon` and `options.degree`.
  Basis(Index dimension, KernelOptions& options);

  /// True if the system is positive definite once the polynomial is projected out.
  bool definite() const { return polynomial.degree() >= traits.min_degree; }
  bool compact() const { return traits.max_dim > 0; }
  double phi(double r) const;

  Index dim;
  Kernel kernel;
  KernelTraits traits;
  Polynomial polynomial;
  Vector epsilon;  ///< One per axis.
};

void write_kernel_options(Writer& writer, Index dim, const KernelOptions& options);
/// Returns the dimension.
Index read_kernel_options(Reader& reader, KernelOptions& options);

}  // namespace rbfstream::detail
