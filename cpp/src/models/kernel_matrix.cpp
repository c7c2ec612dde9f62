#include "models/kernel_matrix.hpp"

#include "basis/frame.hpp"
#include "compute/backend.hpp"
#include "runtime/checks.hpp"
#include "runtime/operation.hpp"

namespace rbfstream {

void detail::fill_kernel_matrix(Index dim, Span<double> x, Span<double> y, Kernel kernel,
                                Span<double> epsilon, const std::string& device, double* out) {
  const Operation operation;
  KernelOptions options{kernel, {epsilon.begin(), epsilon.end()}, -1, 0};
  const Basis basis(dim, options);
  const Backend& backend = find_backend(device);
  const Index rows = count_finite_rows(x, dim, "x");
  const Index columns = count_finite_rows(y, dim, "y");
  if (rows == 0 || columns == 0) return;
  Matrix both(dim, rows + columns);
  both << as_columns(x, dim), as_columns(y, dim);
  Frame frame = Frame::around(basis, both, false);
  // Shifting pays only for a large offset; near the origin it would round close points together.
  frame.origin =
      (frame.origin.cwiseAbs().cwiseProduct(basis.epsilon).array() > 4 * frame.half_width)
          .select(frame.origin, 0.0);
  const Matrix points = frame.normalize(both.leftCols(rows)).transpose();
  const Matrix centres = frame.normalize(both.rightCols(columns));
  backend.assemble(kernel, centres_of(centres), points.data(), rows, out, columns);
}

std::vector<double> kernel_matrix(Index dim, Span<double> x, Span<double> y, Kernel kernel,
                                  Span<double> epsilon, const std::string& device) {
  std::vector<double> out(dim > 0 ? (x.size() / dim) * (y.size() / dim) : 0);
  detail::fill_kernel_matrix(dim, x, y, kernel, epsilon, device, out.data());
  return out;
}

}  // namespace rbfstream
