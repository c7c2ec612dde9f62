#pragma once

#include "compute/backend.hpp"
#include "runtime/common.hpp"

namespace rbfstream::detail::gpu {

/// `fill(first, count, out)` writes whole rows of the size x size matrix, one after another.
std::unique_ptr<SymmetricMatrix> make_symmetric(int device, Index size,
                                                FunctionRef<void(Index, Index, double*)> fill);
std::unique_ptr<Evaluator> make_evaluator(int device);
void assemble(int device, Kernel kernel, const Centres& centres, const double* points, Index count,
              double* out, Index stride);

}  // namespace rbfstream::detail::gpu
