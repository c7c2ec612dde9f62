#pragma once

#include "compute/expansion.hpp"

namespace rbfstream::detail {

/// out[j] = phi(|point - centre j|).
void kernel_row(Kernel kernel, const Centres& centres, const double* point, double* out);

/// The direct sum, in constant memory.
void evaluate_directly(const Expansion& expansion, const Queries& queries);
void evaluate_in_one_thread(const Expansion& expansion, const Queries& queries);

}  // namespace rbfstream::detail
