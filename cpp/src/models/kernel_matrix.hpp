#pragma once

#include "rbfstream/kernel.hpp"

namespace rbfstream::detail {

/// `kernel_matrix`, into memory of the caller's.
void fill_kernel_matrix(Index dim, Span<double> x, Span<double> y, Kernel kernel,
                        Span<double> epsilon, const std::string& device, double* out);

}  // namespace rbfstream::detail
