// Loops over the series of the fast sums, with the points across the lanes.
#pragma once

#include "compute/isa/pack.hpp"
#include "compute/simd.hpp"

namespace rbfstream::detail {
namespace {

void complex_powers(double* table, Index count, Index powers) {
  for (Index k = 2; k < powers; ++k) {
    double* next = table + 2 * k * kSeriesBlock;
    for (Index i = 0; i < count; i += kLanes) {
      const Pack x = load(table + 2 * kSeriesBlock + i);
      const Pack y = load(table + 3 * kSeriesBlock + i);
      const Pack real = load(next - 2 * kSeriesBlock + i);
      const Pack imaginary = load(next - kSeriesBlock + i);
      store(next + i, real * x - imaginary * y);
      store(next + kSeriesBlock + i, real * y + imaginary * x);
    }
  }
}

void sum_goursat(const double* terms, Index order, const double* u, Index count, double* out) {
  constexpr Index kTogether = 2;
  for (Index first = 0; first < count; first += kTogether * kLanes) {
    Pack x[kTogether];
    Pack y[kTogether];
    Pack sums[kTogether][4];
    RBFSTREAM_UNROLL for (Index i = 0; i < kTogether; ++i) {
      x[i] = load(u + first + i * kLanes);
      y[i] = load(u + kSeriesBlock + first + i * kLanes);
      RBFSTREAM_UNROLL for (Index part = 0; part < 4; ++part) sums[i][part] = 0.0;
    }
    for (Index k = order - 1; k >= 0; --k) {
      RBFSTREAM_UNROLL for (Index part = 0; part < 4; part += 2) {
        RBFSTREAM_UNROLL for (Index i = 0; i < kTogether; ++i) {
          const Pack real = sums[i][part];
          const Pack imaginary = sums[i][part + 1];
          sums[i][part] = (terms[4 * k + part] + real * x[i]) - imaginary * y[i];
          sums[i][part + 1] = (terms[4 * k + part + 1] + real * y[i]) + imaginary * x[i];
        }
      }
    }
    RBFSTREAM_UNROLL for (Index i = 0; i < kTogether; ++i) {
      store(out + first + i * kLanes, sums[i][2] + x[i] * sums[i][0] + y[i] * sums[i][1]);
    }
  }
}

constexpr Index kChebyshevPacks = 4;
using PackRow = Pack[kChebyshevPacks];

RBFSTREAM_INLINE void chebyshev_polynomials(const double* u, Index order, PackRow* t) {
  RBFSTREAM_UNROLL for (Index i = 0; i < kChebyshevPacks; ++i) {
    t[0][i] = 1.0;
    t[1][i] = load(u + i * kLanes);
  }
  for (Index k = 2; k < order; ++k) {
    RBFSTREAM_UNROLL for (Index i = 0; i < kChebyshevPacks; ++i) t[k][i] =
        (t[1][i] + t[1][i]) * t[k - 1][i] - t[k - 2][i];
  }
}

void sum_chebyshev(const ChebyshevSeries& series, const double* u, Index count, double* out) {
  PackRow t[3][kMostChebyshevOrder];
  for (Index first = 0; first < count; first += kChebyshevPacks * kLanes) {
    for (Index axis = 0; axis < 3; ++axis)
      chebyshev_polynomials(u + axis * kSeriesBlock + first, series.orders[axis], t[axis]);
    PackRow sum;
    RBFSTREAM_UNROLL for (Pack& part : sum) part = 0.0;
    const double* coefficient = series.coefficients;
    for (const auto* pair = series.pairs; pair != series.pairs + series.pair_count; ++pair) {
      PackRow rows[2];
      RBFSTREAM_UNROLL for (Index i = 0; i < kChebyshevPacks; ++i) rows[0][i] = rows[1][i] = 0.0;
      for (Index k = 0; k < pair->length; ++k, coefficient += 2) {
        RBFSTREAM_UNROLL for (Index i = 0; i < kChebyshevPacks; ++i) {
          const Pack along = in_register(t[0][k][i]);
          rows[0][i] += along * coefficient[0];
          rows[1][i] += along * coefficient[1];
        }
      }
      RBFSTREAM_UNROLL for (Index i = 0; i < kChebyshevPacks; ++i) {
        sum[i] += (rows[0][i] * t[1][pair->second][i] + rows[1][i] * t[1][pair->second + 1][i]) *
                  t[2][pair->third][i];
      }
    }
    RBFSTREAM_UNROLL for (Index i = 0; i < kChebyshevPacks; ++i)
        store(out + first + i * kLanes, sum[i]);
  }
}

}  // namespace
}  // namespace rbfstream::detail
