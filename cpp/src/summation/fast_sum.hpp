#pragma once

#include "compute/dense.hpp"
#include "compute/expansion.hpp"

namespace rbfstream::detail {

/// The expansion at the queries, by a tree of series where that is faster than the direct sum.
///
/// `allowed` has for each column the error that its values may have beyond rounding. Gradients may
/// have as much over the length 1 / `polynomial_scale`. If it is empty, the sum is direct.
void evaluate_within(const Expansion& expansion, const Queries& queries, const Vector& allowed);

bool has_fast_sums(Kernel kernel, Index dim);
/// False if so few centres or queries are always summed directly.
bool may_sum_fast(Kernel kernel, Index dim, Index centres, Index queries);

}  // namespace rbfstream::detail
