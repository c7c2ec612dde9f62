// Kernel loops with the centres across the lanes.
#pragma once

#include "compute/isa/pack.hpp"
#include "compute/simd.hpp"

namespace rbfstream::detail {
namespace {

/// Dim is the dimension, or 0 to read it at run time.
template <int Dim>
RBFSTREAM_INLINE Pack squared_distance(const Centres& centres, const double* point, Index first,
                                       Index lanes) {
  Pack sum = formulas::power<2>(load(centres.data + first, lanes) - point[0]);
  for (Index axis = 1; axis < (Dim > 0 ? Dim : centres.dim); ++axis) {
    sum +=
        formulas::power<2>(load(centres.data + axis * centres.stride + first, lanes) - point[axis]);
  }
  return sum;
}

void squared_distances(const Centres& given, const double* point, double* __restrict out) {
  const Centres centres = given;
  for_each_pack(centres.count, [&](Index first, Index lanes) RBFSTREAM_BODY {
    store(out + first, squared_distance<0>(centres, point, first, lanes), lanes);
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
  AllFormulas::visit(kernel,
                     [&](auto formula) { transform<decltype(formula), Slope>(r2, count, out); });
}

template <class Formula, int Dim>
__attribute__((noinline)) void add_sums_of(const Centres centres, const double* weights,
                                           const double* points, Index count, double* out) {
  // Short loops overlap in the pipeline, where one long chain of dependent steps would fill the
  // scheduler. So distances go through a buffer in L1.
  constexpr Index kBlock = 256;
  alignas(64) double r2[kBlock];
  for (Index i = 0; i < count; ++i, points += centres.dim) {
    Pack sum = 0.0;
    for (Index start = 0; start < centres.count; start += kBlock) {
      const Index size = centres.count - start < kBlock ? centres.count - start : kBlock;
      for_each_pack(size, [&](Index first, Index lanes) RBFSTREAM_BODY {
        store(r2 + first, squared_distance<Dim>(centres, points, start + first, lanes), lanes);
      });
      for_each_pack(size, [&](Index first, Index lanes) RBFSTREAM_BODY {
        sum += load(weights + start + first, lanes) * Formula::value(load(r2 + first, lanes));
      });
    }
    out[i] += total(sum);
  }
}

void add_sums(Kernel kernel, const Centres& centres, const double* weights, const double* points,
              Index count, double* out) {
  AllFormulas::visit(kernel, [&](auto formula) {
    using Formula = decltype(formula);
    const auto loop = centres.dim == 2   ? add_sums_of<Formula, 2>
                      : centres.dim == 3 ? add_sums_of<Formula, 3>
                                         : add_sums_of<Formula, 0>;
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
