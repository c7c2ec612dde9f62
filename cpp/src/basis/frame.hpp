#pragma once

#include "basis/basis.hpp"

namespace rbfstream::detail {

/// The normalised coordinates u = (x - origin) factor in which a system is built.
///
/// A polyharmonic kernel is also rescaled so that the points lie about in [-1, 1]. That multiplies
/// the kernel by a constant, `unit`, which smoothing and weights must follow.
struct Frame {
  Frame() = default;
  /// `radius` is the half-width that the frame is made for, in units of 1 / epsilon. Without
  /// `rescale`, u keeps those units.
  Frame(const Basis& basis, Vector centre, double radius, bool rescale = true);
  /// For points that are the columns of a dim x n matrix.
  static Frame around(const Basis& basis, ConstBlock points, bool rescale = true);
  static Frame read(Reader& reader, const Basis& basis, bool rescale = true);
  void write(Writer& writer) const;

  /// Turns points in columns (dim x n) into normalised points in rows (n x dim).
  Matrix normalize(ConstBlock points) const;
  /// The user's smoothing in the rescaled kernel's units.
  double smoothing(double given) const;
  /// `coefficients` has the polynomial's rows, then one row per centre.
  Expansion expansion(const Basis& basis, ConstBlock centres, ConstBlock coefficients) const;

  Vector origin;
  Vector factor;
  double half_width = 1;        ///< The constructor's `radius`.
  double polynomial_scale = 1;  ///< Maps u to about [-1, 1].
  double unit = 1;
  double kernel_scale = 1;  ///< The typical largest entry of the kernel matrix.
};

/// Points that are the rows of a matrix.
inline Centres centres_of(ConstBlock points) {
  return {points.data(), points.rows(), points.cols(), points.outerStride()};
}

/// Entry (i, j) pairs row i of `centres` with row j of `points`.
void assemble_kernel(Kernel kernel, ConstBlock centres, ConstBlock points, Block out);
Matrix assemble_kernel(Kernel kernel, ConstBlock centres, ConstBlock points);

}  // namespace rbfstream::detail
