#pragma once

#include "compute/expansion.hpp"

namespace rbfstream::detail {

/// out[j] = phi(|point - centre j|).
void kernel_row(Kernel kernel, const Centres& centres, const double* point, double* out);

/// On the calling thread, in constant memory.
void evaluate_serially(const Expansion& expansion, const Queries& queries);
void evaluate_in_parallel(const Expansion& expansion, const Queries& queries);

/// Queries [first, first + count) of a model with this dimension and number of columns.
inline Queries slice(const Queries& all, Index first, Index count, Index dim, Index columns) {
  return {all.points + first * dim, count, all.gradient,
          all.out + first * columns * (all.gradient ? dim : 1)};
}

}  // namespace rbfstream::detail
