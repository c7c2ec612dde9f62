// Dense matrix and tile loops.
#pragma once

#include "compute/isa/pack.hpp"
#include "compute/simd.hpp"

namespace rbfstream::detail {
namespace {

// A block of the product fills the register file: 24 of 32 registers, or 12 of 16.
constexpr int kBlockPacks = kLanes == 8 ? 4 : 2;
constexpr int kBlockColumns = 6;
constexpr int kTilePacks = kTile / kLanes;

struct Product {
  Index k;
  double alpha;
  Index lda;
  Index row_step;
  Index column_step;
  Index ldc;
};

template <int Packs, int Columns>
RBFSTREAM_INLINE void product_block(const Product& p, const double* a, const double* b, double* c,
                                    Index lanes) {
  Pack sums[Columns][Packs];
  RBFSTREAM_UNROLL for (int j = 0; j < Columns; ++j) {
    RBFSTREAM_UNROLL for (int i = 0; i < Packs; ++i) sums[j][i] = 0.0;
  }
  for (Index step = 0; step < p.k; ++step, a += p.lda, b += p.row_step) {
    Pack column[Packs];
    RBFSTREAM_UNROLL for (int i = 0; i < Packs; ++i) column[i] = load(a + i * kLanes, lanes);
    RBFSTREAM_UNROLL for (int j = 0; j < Columns; ++j) {
      const Pack factor = b[j * p.column_step];
      RBFSTREAM_UNROLL for (int i = 0; i < Packs; ++i) sums[j][i] += column[i] * factor;
    }
  }
  RBFSTREAM_UNROLL for (int j = 0; j < Columns; ++j) {
    RBFSTREAM_UNROLL for (int i = 0; i < Packs; ++i) {
      double* target = c + j * p.ldc + i * kLanes;
      store(target, load(target, lanes) + p.alpha * sums[j][i], lanes);
    }
  }
}

template <int Columns>
__attribute__((noinline)) void product_columns(const Product p, Index m, const double* a,
                                               const double* b, double* c) {
  Index row = 0;
  for (; row + kBlockPacks * kLanes <= m; row += kBlockPacks * kLanes) {
    product_block<kBlockPacks, Columns>(p, a + row, b, c + row, kLanes);
  }
  for_each_pack(m - row, [&](Index first, Index lanes) RBFSTREAM_BODY {
    product_block<1, Columns>(p, a + row + first, b, c + row + first, lanes);
  });
}

void gemm(Index m, Index n, Index k, double alpha, const double* a, Index lda, const Strided& b,
          double* c, Index ldc) {
  const Product p{k, alpha, lda, b.row_step, b.column_step, ldc};
  for (Index j = 0; j < n;) {
    const Index left = n - j;
    const double* from = b.data + j * b.column_step;
    double* to = c + j * ldc;
    if (left >= kBlockColumns && left != 8) {
      product_columns<kBlockColumns>(p, m, a, from, to);
      j += kBlockColumns;
    } else if (left >= 4) {
      product_columns<4>(p, m, a, from, to);
      j += 4;
    } else if (left >= 2) {
      product_columns<2>(p, m, a, from, to);
      j += 2;
    } else {
      product_columns<1>(p, m, a, from, to);
      j += 1;
    }
  }
}

template <int Columns>
RBFSTREAM_INLINE void add_dots(Index m, double alpha, const double* a, Index lda, const double* x,
                               double* y) {
  Pack sums[Columns];
  RBFSTREAM_UNROLL for (int j = 0; j < Columns; ++j) sums[j] = 0.0;
  for_each_pack(m, [&](Index first, Index lanes) RBFSTREAM_BODY {
    const Pack factor = load(x + first, lanes);
    RBFSTREAM_UNROLL for (int j = 0; j < Columns; ++j) {
      sums[j] += load(a + j * lda + first, lanes) * factor;
    }
  });
  RBFSTREAM_UNROLL for (int j = 0; j < Columns; ++j) y[j] += alpha * total(sums[j]);
}

void gemv_transposed(Index m, Index n, double alpha, const double* a, Index lda, const double* x,
                     double* y) {
  Index j = 0;
  for (; j + 4 <= n; j += 4) add_dots<4>(m, alpha, a + j * lda, lda, x, y + j);
  for (; j < n; ++j) add_dots<1>(m, alpha, a + j * lda, lda, x, y + j);
}

bool factor_panel(Index m, Index n, double* a, Index lda, Index* pivots) {
  for (Index k = 0; k < n; ++k) {
    double* column = a + k * lda;
    Index best = k;
    double largest = 0;
    for (Index i = k; i < m; ++i) {
      const double size = __builtin_fabs(column[i]);
      best = size > largest ? i : best;
      largest = size > largest ? size : largest;
    }
    if (!(largest > 0)) return false;
    pivots[k] = best;
    for (Index j = 0; j < n && best != k; ++j) {
      const double held = a[j * lda + k];
      a[j * lda + k] = a[j * lda + best];
      a[j * lda + best] = held;
    }
    const Pack reciprocal = 1.0 / column[k];
    for_each_pack(m - k - 1, [&](Index first, Index lanes) RBFSTREAM_BODY {
      const Index row = k + 1 + first;
      const Pack multiplier = load(column + row, lanes) * reciprocal;
      store(column + row, multiplier, lanes);
      for (double* other = column + lda; other < a + n * lda; other += lda) {
        store(other + row, load(other + row, lanes) - multiplier * other[k], lanes);
      }
    });
  }
  return true;
}

RBFSTREAM_INLINE void prefetch_column(const double* tile, Index column) {
  RBFSTREAM_UNROLL for (Index line = 0; line < kTile; line += 8) {
    __builtin_prefetch(tile + column * kTile + line, 0, 2);
  }
}

/// y += alpha tile x if Plain, and yt += alpha tile^T xt if Transposed.
template <bool Plain, bool Transposed>
RBFSTREAM_INLINE void sweep_tile(const double* tile, double alpha, const double* x, double* y,
                                 const double* xt, double* yt, const double* next) {
  Pack sums[kTilePacks];
  Pack factors[kTilePacks];
  RBFSTREAM_UNROLL for (Index i = 0; i < kTilePacks; ++i) {
    sums[i] = 0.0;
    factors[i] = Transposed ? load(xt + i * kLanes) : 0.0;
  }
  if (next == nullptr) next = tile;
  for (Index k = 0; k < kTile; k += kLanes) {
    Pack dots[kLanes];
    RBFSTREAM_UNROLL for (Index j = 0; j < kLanes; ++j) {
      prefetch_column(next, k + j);
      RBFSTREAM_UNROLL for (Index i = 0; i < kTilePacks; ++i) {
        const Pack entries = load(tile + (k + j) * kTile + i * kLanes);
        if constexpr (Plain) sums[i] += entries * x[k + j];
        dots[j] = i == 0 ? entries * factors[0] : dots[j] + entries * factors[i];
      }
    }
    if constexpr (Transposed) {
      // Pairwise folding leaves the total of column k + j in lane j.
      RBFSTREAM_UNROLL for (Index half = kLanes / 2; half > 0; half /= 2) {
        RBFSTREAM_UNROLL for (Index j = 0; j < half; ++j) dots[j] =
            pair_sums(dots[2 * j], dots[2 * j + 1]);
      }
      store(yt + k, load(yt + k) + alpha * dots[0]);
    }
  }
  if constexpr (Plain) {
    RBFSTREAM_UNROLL for (Index i = 0; i < kTilePacks; ++i) {
      store(y + i * kLanes, load(y + i * kLanes) + alpha * sums[i]);
    }
  }
}

void tile_product(const double* tile, double alpha, const double* x, double* y,
                  const double* next) {
  sweep_tile<true, false>(tile, alpha, x, y, nullptr, nullptr, next);
}

void tile_product_transposed(const double* tile, double alpha, const double* x, double* y,
                             const double* next) {
  sweep_tile<false, true>(tile, alpha, nullptr, nullptr, x, y, next);
}

void tile_product_both(const double* tile, const double* x, double* y, const double* xt, double* yt,
                       const double* next) {
  sweep_tile<true, true>(tile, 1, x, y, xt, yt, next);
}

RBFSTREAM_INLINE Pack rotate(double* column, Pack& v, Pack cosine, Pack sine) {
  const Pack old = load(column);
  const Pack rotated = cosine * old + sine * v;
  store(column, rotated);
  v = cosine * v - sine * old;
  return rotated;
}

template <bool Multiply>
RBFSTREAM_INLINE void rotate_rows(double* tile, const double* cosines, const double* sines,
                                  double* v, const double* x, double* y, const double* next) {
  for (Index row = 0; row < kTile; row += 4 * kLanes, next = nullptr) {
    Pack held[4];
    Pack sums[4];
    RBFSTREAM_UNROLL for (Index i = 0; i < 4; ++i) {
      held[i] = load(v + row + i * kLanes);
      sums[i] = 0.0;
    }
    for (Index k = 0; k < kTile; ++k) {
      if (next != nullptr) prefetch_column(next, k);
      const Pack cosine = cosines[k];
      const Pack sine = sines[k];
      const Pack factor = Multiply ? x[k] : 0.0;
      RBFSTREAM_UNROLL for (Index i = 0; i < 4; ++i) {
        sums[i] += factor * rotate(tile + k * kTile + row + i * kLanes, held[i], cosine, sine);
      }
    }
    RBFSTREAM_UNROLL for (Index i = 0; i < 4; ++i) {
      store(v + row + i * kLanes, held[i]);
      if constexpr (Multiply) store(y + row + i * kLanes, load(y + row + i * kLanes) - sums[i]);
    }
  }
}

void rotate_tile(double* tile, const double* cosines, const double* sines, double* v,
                 const double* x, double* y, const double* next) {
  if (x != nullptr) {
    rotate_rows<true>(tile, cosines, sines, v, x, y, next);
  } else {
    rotate_rows<false>(tile, cosines, sines, v, x, y, next);
  }
}

void fold_into_tile(double* tile, double* cosines, double* sines, double* v) {
  for (Index k = 0; k < kTile; ++k) {
    double* column = tile + k * kTile;
    cosines[k] = 1;
    sines[k] = 0;
    if (v[k] == 0) continue;
    const double radius = __builtin_sqrt(column[k] * column[k] + v[k] * v[k]);
    cosines[k] = column[k] / radius;
    sines[k] = v[k] / radius;
    for (Index row = k / kLanes * kLanes; row < kTile; row += kLanes) {
      Pack part = load(v + row);
      rotate(column + row, part, cosines[k], sines[k]);
      store(v + row, part);
    }
    // Rounding leaves crumbs in v, which the later rotations carry above the diagonal.
    for (Index row = k / kLanes * kLanes; row < k; ++row) column[row] = 0;
  }
}

}  // namespace
}  // namespace rbfstream::detail
