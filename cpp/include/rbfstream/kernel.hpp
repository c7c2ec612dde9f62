#pragma once

#include <optional>
#include <string>
#include <vector>

#include "rbfstream/types.hpp"

namespace rbfstream {

/// The radial functions. Their numbers are part of the file format: add new ones at the end.
enum class Kernel {
  linear,
  thin_plate_spline,
  cubic,
  quintic,
  gaussian,
  multiquadric,
  inverse_multiquadric,
  inverse_quadratic,
  matern1_2,
  matern3_2,
  matern5_2,
  wendland_1_0,
  wendland_1_1,
  wendland_1_2,
  wendland_3_0,
  wendland_3_1,
  wendland_3_2,
  wendland_3_3,
  wendland_5_0,
  wendland_5_1,
  wendland_5_2,
};

RBFSTREAM_API std::string kernel_name(Kernel kernel);
RBFSTREAM_API Kernel kernel_from_name(const std::string& name);

/// What every kernel model is told. The meanings and defaults are SciPy's.
struct KernelOptions {
  Kernel kernel = Kernel::thin_plate_spline;
  /// One number, or one per axis. Only the polyharmonic kernels may leave it empty.
  std::vector<double> epsilon;
  /// Of the polynomial tail; -1 for none. The default is the kernel's minimum, and at least 0.
  std::optional<int> degree;
  double smoothing = 0.0;
};

/// The kernel for every pair: row i, column j holds phi(|epsilon (x_i - y_j)|).
RBFSTREAM_API std::vector<double> kernel_matrix(Index dim, Span<double> x, Span<double> y,
                                                Kernel kernel = Kernel::thin_plate_spline,
                                                Span<double> epsilon = {},
                                                const std::string& device = "cpu");

}  // namespace rbfstream
