#include "basis/frame.hpp"

#include <algorithm>
#include <cmath>

#include "compute/backend.hpp"

namespace rbfstream::detail {

Frame::Frame(const Basis& basis, Vector centre, double radius, bool rescale)
    : origin(std::move(centre)), factor(basis.epsilon), half_width(radius) {
  // Rescaling a thin plate adds a multiple of r^2, which only a linear tail cancels.
  const bool scale_free = rescale && basis.traits.power > 0 &&
                          (basis.kernel != Kernel::thin_plate_spline || basis.definite());
  const double scale = std::ldexp(1.0, std::clamp(std::ilogb(radius * 1.4), -1000, 1000));
  double reach = radius;
  if (scale_free) {
    factor /= scale;
    unit = std::pow(scale, basis.traits.power);
    reach /= scale;
  } else {
    polynomial_scale = 1 / scale;
  }
  reach *= std::sqrt(static_cast<double>(basis.dim));
  kernel_scale = 0;
  for (const double share : {0.0, 0.5, 1.0, 1.5}) {
    kernel_scale = std::max(kernel_scale, std::abs(basis.phi(share * reach)));
  }
  require(std::isfinite(kernel_scale) && factor.allFinite() && std::isfinite(reach * reach),
          "the extent of `points` times `epsilon` overflows double precision");
}

Frame Frame::around(const Basis& basis, ConstBlock points, bool rescale) {
  const Vector low = points.rowwise().minCoeff() / 2;
  const Vector high = points.rowwise().maxCoeff() / 2;
  const double radius = (high - low).cwiseProduct(basis.epsilon).maxCoeff();
  require(std::isfinite(radius),
          "the extent of `points` times `epsilon` overflows double precision");
  return {basis, low + high, radius > 0 ? radius : 1.0, rescale};
}

Frame Frame::read(Reader& reader, const Basis& basis, bool rescale) {
  Vector centre(basis.dim);
  reader.reals(centre.data(), basis.dim);
  const double radius = reader.real();
  Reader::check(radius > 0, "a frame has no extent");
  return {basis, std::move(centre), radius, rescale};
}

void Frame::write(Writer& writer) const {
  writer.reals(origin.data(), origin.size());
  writer.real(half_width);
}

Matrix Frame::normalize(ConstBlock points) const {
  Matrix u(points.cols(), points.rows());
  for (Index axis = 0; axis < points.rows(); ++axis) {
    u.col(axis) = (points.row(axis).transpose().array() - origin[axis]) * factor[axis];
  }
  return u;
}

double Frame::smoothing(double given) const {
  // Long before the cap, the fit is the polynomial alone.
  return given > 0 ? std::min(given / unit, 1e200) : 0.0;
}

Expansion Frame::expansion(const Basis& basis, ConstBlock centres, ConstBlock coefficients) const {
  return {basis.kernel,        centres_of(centres),          origin.data(),
          factor.data(),       basis.polynomial.monomials(), polynomial_scale,
          coefficients.data(), coefficients.outerStride(),   coefficients.cols()};
}

void assemble_kernel(Kernel kernel, ConstBlock centres, ConstBlock points, Block out) {
  if (out.size() == 0) return;
  const Matrix row_major = points.transpose();
  cpu_backend().assemble(kernel, centres_of(centres), row_major.data(), points.rows(), out.data(),
                         out.outerStride());
}

Matrix assemble_kernel(Kernel kernel, ConstBlock centres, ConstBlock points) {
  Matrix out(centres.rows(), points.rows());
  assemble_kernel(kernel, centres, points, out);
  return out;
}

}  // namespace rbfstream::detail
