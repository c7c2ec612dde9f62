// Kernel loops with the centres across the lanes.
#pragma once

#include "compute/isa/pack.hpp"
#include "compute/simd.hpp"

namespace rbfstream::detail {
namespace {

/// Dim is the dimension, or 0 to read it at run time.
template <int Dim, int Points>
RBFSTREAM_INLINE void squared_distances_of(const Centres& centres, const double* points,
                                           Index first, Index lanes, Pack* r2) {
  const Index dim = Dim > 0 ? Dim : centres.dim;
  const Pack leading = load(centres.data + first, lanes);
  RBFSTREAM_UNROLL for (Index i = 0; i < Points; ++i) r2[i] =
      formulas::power<2>(leading - points[i * dim]);
  for (Index axis = 1; axis < dim; ++axis) {
    const Pack coordinate = load(centres.data + axis * centres.stride + first, lanes);
    RBFSTREAM_UNROLL for (Index i = 0; i < Points; ++i) r2[i] +=
        formulas::power<2>(coordinate - points[i * dim + axis]);
  }
}

void squared_distances(const Centres& given, const double* point, double* __restrict out) {
  const Centres centres = given;
  for_each_pack(centres.count, [&](Index first, Index lanes) RBFSTREAM_BODY {
    Pack r2;
    squared_distances_of<0, 1>(centres, point, first, lanes, &r2);
    store(out + first, r2, lanes);
  });
}

template <class Formula, bool Slope>
__attribute__((noinline)) void transform(const double* r2, Index count, double* out) {
  for_each_pack(count, [&](Index first, Index lanes) RBFSTREAM_BODY {
    const Pack x = load(r2 + first, lanes);
    store(out + first, Slope ? Formula::slope(x) : Formula::value(x), lanes);
  });
}

template <bool Slope>
void transform_any(Kernel kernel, const double* r2, Index count, double* out) {
  visit_formula(kernel, [&](auto formula) { transform<decltype(formula), Slope>(r2, count, out); });
}

template <class Formula, int Dim, int Points>
RBFSTREAM_INLINE void add_sums_together(const Centres& centres, const double* weights,
                                        const double* points, double* out) {
  Pack sums[Points];
  RBFSTREAM_UNROLL for (Index i = 0; i < Points; ++i) sums[i] = 0.0;
  for_each_pack(centres.count, [&](Index first, Index lanes) RBFSTREAM_BODY {
    Pack r2[Points];
    squared_distances_of<Dim, Points>(centres, points, first, lanes, r2);
    const Pack weight = load(weights + first, lanes);
    RBFSTREAM_UNROLL for (Index i = 0; i < Points; ++i) sums[i] += weight * Formula::value(r2[i]);
  });
  RBFSTREAM_UNROLL for (Index i = 0; i < Points; ++i) out[i] += total(sums[i]);
}

// Several points at once share the loads, and their chains of dependent steps overlap.
template <class Formula, int Dim>
__attribute__((noinline)) void add_sums_of(const Centres centres, const double* weights,
                                           const double* points, Index count, double* out) {
  constexpr int kTogether = kLanes == 8 ? 4 : 2;
  Index i = 0;
  for (; i + kTogether <= count; i += kTogether) {
    add_sums_together<Formula, Dim, kTogether>(centres, weights, points + i * centres.dim, out + i);
  }
  for (; i < count; ++i)
    add_sums_together<Formula, Dim, 1>(centres, weights, points + i * centres.dim, out + i);
}

void add_sums(Kernel kernel, const Centres& centres, const double* weights, const double* points,
              Index count, double* out) {
  visit_formula(kernel, [&](auto formula) {
    using Formula = decltype(formula);
    const auto loop = centres.dim == 2 ? add_sums_of<Formula, 2> : add_sums_of<Formula, 0>;
    loop(centres, weights, points, count, out);
  });
}

void add_gradient(const Centres& centres, const double* weights, const double* slopes,
                  const double* point, double* out) {
  for (Index axis = 0; axis < centres.dim; ++axis) {
    const double* coordinates = centres.data + axis * centres.stride;
    Pack sum = 0.0;
    for_each_pack(centres.count, [&](Index first, Index lanes) RBFSTREAM_BODY {
      // The offset goes in first: it cancels the huge slope of a kink at its own centre.
      const Pack pull =
          load(slopes + first, lanes) * (point[axis] - load(coordinates + first, lanes));
      sum += pull * load(weights + first, lanes);
    });
    out[axis] += total(sum);
  }
}

}  // namespace
}  // namespace rbfstream::detail
