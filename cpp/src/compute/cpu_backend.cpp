#include <algorithm>
#include <cmath>

#include "compute/backend.hpp"
#include "compute/cpu_evaluate.hpp"
#include "compute/tiled_triangle.hpp"
#include "runtime/thread_pool.hpp"

namespace rbfstream::detail {
namespace {

/// Diagonal tiles are stored whole. Entries past `size_` are finite leftovers, which only ever
/// meet the zeros that pad a vector.
class CpuSymmetric final : public SymmetricMatrix {
 public:
  CpuSymmetric(TiledTriangle&& lower, Index size) : tiles_(std::move(lower)), size_(size) {
    tiles_.set_strips(ceil_div(size, kTile));
    tiles_.mirror_diagonal_tiles();
  }

  void resize(Index size) override {
    const Index used = tiles_.strips() * kTile;
    const std::vector<double> zeros(size > size_ ? used : 0);
    tiles_.set_strips(ceil_div(size, kTile));
    for (Index row = size_; row < std::min(size, used); ++row) {
      tiles_.write_row(row, row + 1, zeros.data());
      std::fill_n(&tiles_.at(row / kTile * kTile, row), kTile, 0.0);
    }
    size_ = size;
  }

  void multiply(const double* x, Index columns, double* y) override {
    Matrix padded = padded_columns(tiles_.strips(), columns);
    padded.topRows(size_) = Eigen::Map<const Matrix>(x, size_, columns);
    Eigen::Map<Matrix> result(y, size_, columns);
    if (columns <= 4) {
      multiply_in_one_pass(padded, result);
    } else {
      multiply_by_strips(padded, result);
    }
  }

  void add_outer(const double* u, Index stride, const double* signs, Index columns) override {
    const Index strips = tiles_.strips();
    // Strip s of u, as kTile x columns, is block s of `packed`.
    Matrix packed = Matrix::Zero(kTile, strips * columns);
    for (Index s = 0; s < strips; ++s) {
      for (Index k = 0; k < columns; ++k) {
        std::copy_n(u + k * stride + s * kTile, std::min(kTile, size_ - s * kTile),
                    packed.col(s * columns + k).data());
      }
    }
    parallel_for(strips, flops(columns), [&](Index task) {
      const Index strip = strips - 1 - task;
      Matrix left(kTile, columns);
      for (Index k = 0; k < columns; ++k) left.col(k) = signs[k] * packed.col(strip * columns + k);
      for (Index j = 0; j <= strip; ++j) {
        simd().gemm(kTile, kTile, columns, 1, left.data(), kTile,
                    {packed.col(j * columns).data(), kTile, 1}, tiles_.tile(strip, j), kTile);
      }
    });
  }

  void read_row(Index row, Index count, double* out) override {
    tiles_.read_row(row, std::min(count, row + 1), out);
    for (Index i = row + 1; i < count; ++i) out[i] = tiles_.at(i, row);
  }

  void write_row(Index row, const double* entries) override {
    const Index top = row / kTile * kTile;
    tiles_.write_row(row, std::min(size_, top + kTile), entries);
    for (Index i = top; i < size_; ++i) tiles_.at(i, row) = entries[i];
  }

 private:
  double flops(Index columns) const { return 4.0 * static_cast<double>(size_ * size_ * columns); }

  // Bound by memory: each tile is read once and serves both its own rows and its mirror image's.
  // Tasks of equal area add into their own copies of the result.
  void multiply_in_one_pass(const Matrix& x, Eigen::Map<Matrix>& y) {
    const Index strips = tiles_.strips();
    const Index columns = x.cols();
    const Index tasks = std::clamp<Index>(strips / 8 * 2, 1, 32);
    const auto boundary = [&](Index task) {
      return std::lround(static_cast<double>(strips) *
                         std::sqrt(static_cast<double>(task) / static_cast<double>(tasks)));
    };
    partial_.resize(x.rows(), tasks * columns);
    // Alternate directions start on the tiles that the last pass left in cache.
    backwards_ = !backwards_;
    parallel_for(tasks, flops(columns), [&](Index turn) {
      const Index task = backwards_ ? tasks - 1 - turn : turn;
      const Index end = boundary(task + 1);
      auto sums = partial_.middleCols(task * columns, columns);
      sums.topRows(end * kTile).setZero();
      for (Index i = boundary(task); i < end; ++i) {
        for (Index j = 0; j <= i; ++j) {
          const double* tile = tiles_.tile(i, j);
          const double* next =
              j < i ? tiles_.tile(i, j + 1) : tiles_.tile(std::min(i + 1, end - 1), 0);
          for (Index c = 0; c < columns; ++c) {
            if (j == i) {
              simd().tile_product(tile, 1, &x(i * kTile, c), &sums(i * kTile, c), next);
            } else {
              simd().tile_product_both(tile, &x(j * kTile, c), &sums(i * kTile, c),
                                       &x(i * kTile, c), &sums(j * kTile, c), next);
            }
          }
        }
      }
    });
    y.setZero();
    for (Index task = 0; task < tasks; ++task) {
      const Index rows = std::min(size_, boundary(task + 1) * kTile);
      y.topRows(rows) += partial_.block(0, task * columns, rows, columns);
    }
  }

  void multiply_by_strips(const Matrix& x, Eigen::Map<Matrix>& y) const {
    parallel_chunks(size_, kTile, flops(x.cols()), [&](Index first, Index count) {
      const Index i = first / kTile;
      Matrix sums = Matrix::Zero(kTile, x.cols());
      for (Index j = 0; j < tiles_.strips(); ++j) {
        add_tile_product(tiles_.tile(std::max(i, j), std::min(i, j)), j > i, 1, &x(j * kTile, 0),
                         x.rows(), sums.data(), kTile, x.cols(), nullptr);
      }
      y.middleRows(first, count) = sums.topRows(count);
    });
  }

  TiledTriangle tiles_;
  Index size_;
  Matrix partial_;
  bool backwards_ = false;
};

class CpuEvaluator final : public Evaluator {
 public:
  void load(const Expansion& expansion) override { expansion_ = expansion; }
  void evaluate(const Queries& queries) const override {
    evaluate_in_parallel(expansion_, queries);
  }

 private:
  Expansion expansion_{};
};

class CpuBackend final : public Backend {
 public:
  std::string name() const override { return "cpu"; }
  bool is_host() const override { return true; }
  std::unique_ptr<SymmetricMatrix> make_symmetric(TiledTriangle&& lower,
                                                  Index size) const override {
    return std::make_unique<CpuSymmetric>(std::move(lower), size);
  }
  std::unique_ptr<Evaluator> make_evaluator() const override {
    return std::make_unique<CpuEvaluator>();
  }
  void assemble(Kernel kernel, const Centres& centres, const double* points, Index count,
                double* out, Index stride) const override {
    const Index chunk = std::max<Index>(1, 32768 / (centres.count + 16));
    const double flops = 10.0 * static_cast<double>(count * centres.count);
    parallel_chunks(count, chunk, flops, [&](Index first, Index rows) {
      for (Index i = first; i < first + rows; ++i) {
        kernel_row(kernel, centres, points + i * centres.dim, out + i * stride);
      }
    });
  }
};

}  // namespace

const Backend& cpu_backend() {
  static const CpuBackend backend;
  return backend;
}

}  // namespace rbfstream::detail
