#include "compute/cpu_evaluate.hpp"

#include <algorithm>

#include "runtime/checks.hpp"
#include "runtime/thread_pool.hpp"

namespace rbfstream::detail {
namespace {

// A block of centres stays in L1 while a chunk of queries passes over it.
constexpr Index kQueryChunk = 48;
constexpr Index kCentreBlock = 1024;

Centres part_of(const Centres& all, Index first, Index limit) {
  return {all.data + first, std::min(limit, all.count - first), all.dim, all.stride};
}

// With many columns the work is a matrix product: out (columns x count) += W^T phi.
void add_wide_values(const Expansion& f, const double* u, Index count, double* out) {
  constexpr Index kDepth = 96;
  alignas(64) double phi[kDepth * kQueryChunk];
  alignas(64) double weights[kTile * kDepth];
  for (Index first = 0; first < f.centres.count; first += kDepth) {
    const Centres block = part_of(f.centres, first, kDepth);
    for (Index i = 0; i < count; ++i)
      kernel_row(f.kernel, block, u + i * block.dim, phi + i * kDepth);
    for (Index column = 0; column < f.columns; column += kTile) {
      const Index width = std::min(kTile, f.columns - column);
      for (Index c = 0; c < width; ++c) {
        const double* from = f.coefficients + (column + c) * f.stride + f.monomials.count + first;
        for (Index j = 0; j < block.count; ++j) weights[j * kTile + c] = from[j];
      }
      simd().gemm(width, count, block.count, 1, weights, kTile, {phi, 1, kDepth}, out + column,
                  f.columns);
    }
  }
}

void add_kernel_terms(const Expansion& f, const double* u, const Queries& queries) {
  if (!queries.gradient && f.columns >= 8 && queries.count >= 8) {
    add_wide_values(f, u, queries.count, queries.out);
    return;
  }
  const Simd& loops = simd();
  const Index dim = f.centres.dim;
  alignas(64) double row[kCentreBlock];
  for (Index first = 0; first < f.centres.count; first += kCentreBlock) {
    const Centres block = part_of(f.centres, first, kCentreBlock);
    const double* weights = f.coefficients + f.monomials.count + first;
    if (!queries.gradient && f.columns == 1) {
      loops.add_sums(f.kernel, block, weights, u, queries.count, queries.out);
      continue;
    }
    for (Index i = 0; i < queries.count; ++i) {
      const double* point = u + i * dim;
      if (!queries.gradient) {
        kernel_row(f.kernel, block, point, row);
        loops.gemv_transposed(block.count, f.columns, 1, weights, f.stride, row,
                              queries.out + i * f.columns);
        continue;
      }
      loops.squared_distances(block, point, row);
      loops.slopes(f.kernel, row, block.count, row);
      for (Index c = 0; c < f.columns; ++c) {
        loops.add_gradient(block, weights + c * f.stride, row, point,
                           queries.out + (i * f.columns + c) * dim);
      }
    }
  }
}

void evaluate_chunk(const Expansion& f, const Queries& queries, double* u) {
  const Index dim = f.centres.dim;
  const Index width = f.columns * (queries.gradient ? dim : 1);
  for (Index i = 0; i < queries.count; ++i) {
    for (Index axis = 0; axis < dim; ++axis) {
      u[i * dim + axis] = (queries.points[i * dim + axis] - f.origin[axis]) * f.factor[axis];
    }
  }
  std::fill_n(queries.out, queries.count * width, 0.0);
  add_kernel_terms(f, u, queries);
  for (Index i = 0; i < queries.count; ++i) {
    double* out = queries.out + i * width;
    const auto coordinate = [&](Index axis) { return u[i * dim + axis]; };
    if (!all_finite(queries.points + i * dim, dim)) {
      std::fill_n(out, width, kNan);
    } else if (queries.gradient) {
      for (Index k = 0; k < width; ++k) {
        out[k] = (out[k] + polynomial_part(f, k / dim, coordinate, k % dim)) * f.factor[k % dim];
      }
    } else {
      for (Index c = 0; c < width; ++c) out[c] += polynomial_part(f, c, coordinate, -1);
    }
  }
}

}  // namespace

void kernel_row(Kernel kernel, const Centres& centres, const double* point, double* out) {
  const Simd& loops = simd();
  for (Index first = 0; first < centres.count; first += kCentreBlock) {
    const Centres block = part_of(centres, first, kCentreBlock);
    loops.squared_distances(block, point, out + first);
    loops.values(kernel, out + first, block.count, out + first);
  }
}

void evaluate_serially(const Expansion& expansion, const Queries& queries) {
  constexpr Index kStackDim = 16;
  const Index dim = expansion.centres.dim;
  double on_stack[kQueryChunk * kStackDim];
  std::vector<double> on_heap(dim > kStackDim ? std::min(kQueryChunk, queries.count) * dim : 0);
  for (Index first = 0; first < queries.count; first += kQueryChunk) {
    const Index count = std::min(kQueryChunk, queries.count - first);
    evaluate_chunk(expansion, slice(queries, first, count, dim, expansion.columns),
                   dim > kStackDim ? on_heap.data() : on_stack);
  }
}

void evaluate_in_parallel(const Expansion& expansion, const Queries& queries) {
  const Centres& centres = expansion.centres;
  const Index chunk = kQueryChunk * std::max<Index>(1, 512 / (centres.count + 16));
  const double flops = 10.0 * static_cast<double>(queries.count * (centres.count + 16));
  parallel_chunks(queries.count, chunk, flops, [&](Index first, Index count) {
    evaluate_serially(expansion, slice(queries, first, count, centres.dim, expansion.columns));
  });
}

}  // namespace rbfstream::detail
