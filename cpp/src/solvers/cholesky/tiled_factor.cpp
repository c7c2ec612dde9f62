#include "solvers/cholesky/tiled_factor.hpp"

#include <algorithm>

#include "runtime/thread_pool.hpp"

namespace rbfstream::detail {
namespace {

constexpr Index kFoldBlock = 64;
// Removals stretch a column by no more than cond(L). Only new scales could reach this.
constexpr double kLargestStretch = 1e100;

double pass_flops(Index strips, Index vectors) {
  return 4.0 * static_cast<double>(strips * strips * kTileSize * vectors);
}

Eigen::Map<Matrix> as_matrix(double* tile) { return {tile, kTile, kTile}; }

}  // namespace

TiledFactor TiledFactor::read(Reader& reader, Index size, Index carried_columns) {
  reader.expect(size, size / 2);
  TiledFactor factor(carried_columns);
  factor.set_strips(ceil_div(size, kTile));
  factor.slots_ = index_range(0, size);
  factor.carried_.resize(size);
  std::vector<double> row(size);
  for (Index i = 0; i < size; ++i) {
    reader.reals(row.data(), i + 1);
    Reader::check(row[i] > 0, "a pivot is not positive");
    factor.pivot(i) = row[i];
    factor.tiles_.write_row(i, i + 1, row.data());
  }
  return factor;
}

void TiledFactor::write(Writer& writer) const {
  std::vector<double> row(size());
  for (Index i = 0; i < size(); ++i) {
    for (Index j = 0; j <= i; ++j)
      row[j] = tiles_.at(slots_[i], slots_[j]) / by_slot_(slots_[j], 0);
    writer.reals(row.data(), i + 1);
  }
}

double TiledFactor::smallest_pivot() const {
  return size() > 0 ? extent_of(by_slot_.columns(1, 1)).low : kInfinity;
}

void TiledFactor::to_slots(ConstBlock rows, Block padded) const {
  if (size() > 0 && contiguous()) {
    padded.middleRows(slots_.front(), size()) = rows;
    return;
  }
  for (Index j = 0; j < rows.cols(); ++j) {
    for (Index i = 0; i < size(); ++i) padded(slots_[i], j) = rows(i, j);
  }
}

void TiledFactor::from_slots(const Matrix& padded, Block rows) const {
  if (size() > 0 && contiguous()) {
    rows = padded.middleRows(slots_.front(), size());
  } else {
    rows = select_rows(padded, slots_);
  }
}

void TiledFactor::apply_stretches(Matrix& padded) const {
  for (Index j = 0; j < padded.cols(); ++j)
    padded.col(j).head(by_slot_.rows()).array() *= by_slot_.columns(0, 1).col(0).array();
}

void TiledFactor::set_strips(Index strips) {
  const Index old = tiles_.strips();
  tiles_.set_strips(strips);
  by_slot_.resize(strips * kTile);
  for (Index slot = old * kTile; slot < strips * kTile; ++slot) make_hole(slot);
}

void TiledFactor::make_hole(Index slot) {
  tiles_.at(slot, slot) = stretch(slot) = 1;
  pivot(slot) = kInfinity;
}

void TiledFactor::remove(Indices rows) {
  while (!rows.empty()) {
    finish_removals();
    const auto tail = rows.end() - std::min(kFoldBlock, length(rows));
    queue_removal({tail, rows.end()});
    rows.erase(tail, rows.end());
  }
}

// Without rows and columns R, the matrix is L' L'^T plus the outer products of L's columns R.
void TiledFactor::queue_removal(const Indices& rows) {
  for (const Index row : rows) {
    const Index slot = slots_[row];
    for (Index column = slots_.front(); column <= slot; ++column) tiles_.at(slot, column) = 0;
    folded_slots_.push_back(slot);
  }
  folded_.setZero(tiles_.strips() * kTile + 8, length(rows));
  for (Index k = 0; k < length(rows); ++k) {
    const Index slot = folded_slots_[k];
    for (Index strip = slot / kTile; strip < tiles_.strips(); ++strip) {
      double* column = &tiles_.at(strip * kTile, slot);
      std::swap_ranges(column, column + kTile, &folded_(strip * kTile, k));
    }
    folded_.col(k) /= stretch(slot);
    make_hole(slot);
  }
  folded_carried_ = select_rows(carried_.all(), rows);
  carried_.erase(rows);
  erase_sorted(slots_, rows);
}

Index TiledFactor::folds_within(Index strip) const {
  return std::lower_bound(folded_slots_.begin(), folded_slots_.end(), (strip + 1) * kTile) -
         folded_slots_.begin();
}

void TiledFactor::sweep_below(Index strip, Index j, const Matrix& rhs, double* v, double* y) {
  double* tile = tiles_.tile(strip, j);
  const double* next = tiles_.tile(strip, j + 1);
  const Index folds = folds_within(j);
  const Index first = j * length(folded_slots_);
  const double* x = rhs.cols() > 0 ? &rhs(j * kTile, 0) : nullptr;
  const bool few = rhs.cols() <= kFusedProducts;
  const TileProducts products{x, y, few ? rhs.cols() : 0, rhs.rows()};
  if (folds == 1) {
    simd().rotate_tile(tile, rotations_[first], v, products, next);
  } else {
    if (folds > 1) simd().rotate_tile_many(tile, &rotations_[first], folds, v, next);
    if (products.count > 0) simd().tile_products(tile, products, next);
  }
  if (!few) add_tile_product(tile, false, -1, x, rhs.rows(), y, kTile, rhs.cols(), next);
}

void TiledFactor::fold(Index strip, bool subtracts, Rotations& rotations, double* v) {
  const Index top = strip * kTile;
  simd().fold_into_tile(tiles_.tile(strip, strip), &stretch(top), subtracts, rotations, v);
  auto pivots = by_slot_.columns(1, 1).col(0).segment<kTile>(top).array();
  const Eigen::Map<const Eigen::Array<double, kTile, 1>> cosines(rotations.cosines);
  if (subtracts) {
    pivots *= cosines;
  } else {
    pivots /= cosines;
  }
}

void TiledFactor::sweep_diagonal(Index strip, double* v, Block y) {
  for (Index k = 0, folds = folds_within(strip); k < folds; ++k)
    fold(strip, false, rotations_[strip * length(folded_slots_) + k], v + k * kTile);
  solve_with_tile(tiles_.tile(strip, strip), false, y);
}

// A strip needs only the results of the strips above it, so threads follow each other down the
// triangle.
template <class Below, class Diagonal>
void TiledFactor::walk(Index first_strip, const Matrix& vectors, Matrix& rhs, const Below& below,
                       const Diagonal& diagonal) {
  RBFSTREAM_EXPECTS(vectors.cols() + rhs.cols() <= kMostVectors);
  Wavefront done;
  done.publish(first_strip);
  const Index tasks = tiles_.strips() - first_strip;
  parallel_for_in_turn(tasks, pass_flops(tasks, rhs.cols() + 2 * vectors.cols()),
                       dropped_strips_ + first_strip, [&](Index task) {
                         const Index strip = first_strip + task;
                         // In place, these would share prefetched cache lines with another
                         // thread's.
                         alignas(64) double own[kTile * kMostVectors];
                         Eigen::Map<Matrix> v(own, kTile, vectors.cols());
                         Eigen::Map<Matrix> y(own + v.size(), kTile, rhs.cols());
                         v = vectors.middleRows(strip * kTile, kTile);
                         y = rhs.middleRows(strip * kTile, kTile);
                         for (Index j = first_strip; j < strip; ++j) {
                           done.await(j + 1);
                           below(strip, j, v.data(), y.data());
                         }
                         diagonal(strip, v.data(), y);
                         rhs.middleRows(strip * kTile, kTile) = y;
                         done.publish(strip + 1);
                       });
}

// One pass does the waiting rotations and the forward substitution of `rhs`.
void TiledFactor::sweep(Matrix& rhs, Index first_strip) {
  const Index folds = length(folded_slots_);
  const Index strips = tiles_.strips();
  if (folds > 0) {
    rotations_.resize(strips * folds);
    first_strip = std::min(first_strip, folded_slots_.front() / kTile);
  }
  if (folds == 0) folded_ = padded_columns(strips, 0);
  walk(
      first_strip, folded_, rhs,
      [&](Index strip, Index j, double* v, double* y) { sweep_below(strip, j, rhs, v, y); },
      [&](Index strip, double* v, Block y) { sweep_diagonal(strip, v, y); });
  apply_stretches(rhs);
  Index column = 0;
  for (; column + 4 <= carried_.cols(); column += 4) rotate_carried<4>(column);
  for (; column < carried_.cols(); ++column) rotate_carried<1>(column);
  folded_slots_.clear();
}

// Each column is a chain of dependent steps, so several go side by side.
template <int Columns>
void TiledFactor::rotate_carried(Index first_column) {
  using Row = Eigen::Matrix<double, 1, Columns>;
  auto columns = carried_.columns(first_column, Columns);
  const Index folds = length(folded_slots_);
  for (Index k = 0; k < folds; ++k) {
    Row passing = folded_carried_.block<1, Columns>(k, first_column);
    const Index after =
        std::upper_bound(slots_.begin(), slots_.end(), folded_slots_[k]) - slots_.begin();
    for (Index row = after, end = size(); row < end; ++row) {
      const Rotations& turns = rotations_[slots_[row] / kTile * folds + k];
      const double cosine = turns.cosines[slots_[row] % kTile];
      const double sine = turns.sines[slots_[row] % kTile];
      auto entries = columns.block<1, Columns>(row, 0);
      const Row old = entries;
      entries = cosine * old + sine * passing;
      passing = cosine * passing - sine * old;
    }
  }
}

void TiledFactor::finish_removals() {
  Matrix nothing = padded_columns(tiles_.strips(), 0);
  if (!folded_slots_.empty()) sweep(nothing, tiles_.strips());
  tidy();
}

bool TiledFactor::modify(double scale, ConstBlock added, ConstBlock subtracted) {
  finish_removals();
  const Index folds = added.cols() + subtracted.cols();
  Matrix vectors = padded_columns(tiles_.strips(), folds);
  to_slots(added, vectors.leftCols(added.cols()));
  to_slots(subtracted, vectors.rightCols(subtracted.cols()));
  rotations_.resize(tiles_.strips() * folds);
  Matrix nothing = padded_columns(tiles_.strips(), 0);
  walk(
      0, vectors, nothing,
      [&](Index strip, Index j, double* v, double* /*y*/) {
        double* tile = tiles_.tile(strip, j);
        for (Index k = 0; k < folds; ++k) {
          simd().rotate_tile(tile, rotations_[j * folds + k], v + k * kTile, {},
                             tiles_.tile(strip, j + 1));
        }
      },
      [&](Index strip, double* v, ConstBlock /*y*/) {
        for (Index k = 0; k < folds; ++k) {
          fold(strip, k >= added.cols(), rotations_[strip * folds + k], v + k * kTile);
        }
      });
  const double root = std::sqrt(scale);
  bool definite = true;
  for (const Index slot : slots_) {
    stretch(slot) /= root;
    pivot(slot) *= root;
    definite = definite && stretch(slot) < kLargestStretch && 1 < stretch(slot) * kLargestStretch;
  }
  return definite;
}

void TiledFactor::tidy() {
  set_strips(ceil_div(end_slot(), kTile));
  while (size() > 0 && slots_.front() >= kTile) {
    tiles_.drop_first_strip();
    by_slot_.erase(index_range(0, kTile));
    ++dropped_strips_;
    for (Index& slot : slots_) slot -= kTile;
  }
  if (end_slot() - size() > kTile + size() / 16) squeeze();
}

// Every entry moves up and left, so ascending order never overwrites one that is still needed.
void TiledFactor::squeeze() {
  for (Index top = 0; top < size(); top += kTile) {
    const Index bottom = std::min(top + kTile, size());
    for (Index j = 0; j < bottom; ++j) {
      for (Index i = std::max(top, j); i < bottom; ++i)
        tiles_.at(i, j) = tiles_.at(slots_[i], slots_[j]);
    }
  }
  by_slot_.all().topRows(size()) = select_rows(by_slot_.all(), slots_);
  slots_ = index_range(0, size());
  set_strips(ceil_div(size(), kTile));
  for (Index i = size(); i < tiles_.strips() * kTile; ++i) {
    for (Index j = 0; j < i; ++j) tiles_.at(i, j) = 0;
    make_hole(i);
  }
}

bool TiledFactor::append(ConstBlock border, Matrix corner, Matrix carried_rows, double floor,
                         Block riders) {
  const Index old = size();
  const Index count = corner.rows();
  Matrix solved = padded_columns(tiles_.strips(), count + riders.cols());
  to_slots(border, solved.leftCols(count));
  to_slots(riders.topRows(old), solved.rightCols(riders.cols()));
  sweep(solved, 0);
  if (!contiguous()) solved = select_rows(solved, slots_);
  const auto in_rows = solved.middleRows(old > 0 && contiguous() ? slots_.front() : 0, old);
  const auto y = in_rows.leftCols(count);
  tidy();

  add_product(corner, -1, y, y, Transpose::left);
  if (!factor_cholesky(corner, floor)) return false;
  add_product(carried_rows, -1, y, carried_.all(), Transpose::left);
  solve_lower(corner, carried_rows);
  carried_.append(carried_rows);
  if (riders.cols() > 0) {
    riders.topRows(old) = in_rows.rightCols(riders.cols());
    add_product(riders.bottomRows(count), -1, y, riders.topRows(old), Transpose::left);
    solve_lower(corner, riders.bottomRows(count));
  }

  const Index first = end_slot();
  set_strips(ceil_div(first + count, kTile));
  parallel_chunks(old, 8 * kTile, 8.0 * static_cast<double>(old * count),
                  [&](Index start, Index rows) {
                    for (Index i = 0; i < count;) {
                      const Index run = std::min(count - i, kTile - (first + i) % kTile);
                      for (Index j = start; j < start + rows; ++j) {
                        double* column = &tiles_.at(first + i, slots_[j]);
                        const double factor = stretch(slots_[j]);
                        for (Index k = 0; k < run; ++k) column[k] = y(j, i + k) * factor;
                      }
                      i += run;
                    }
                  });
  for (Index i = 0; i < count; ++i) {
    for (Index j = 0; j <= i; ++j) tiles_.at(first + i, first + j) = corner(i, j);
    pivot(first + i) = corner(i, i);
    slots_.push_back(first + i);
  }
  return true;
}

void TiledFactor::forward(Block rhs, Index first_row) {
  for (Index first = 0; first < rhs.cols() && size() > 0; first += kBlock) {
    auto part = rhs.middleCols(first, std::min(kBlock, rhs.cols() - first));
    Matrix padded = padded_columns(tiles_.strips(), part.cols());
    to_slots(part, padded);
    sweep(padded, slots_[first_row] / kTile);
    from_slots(padded, part);
  }
}

void TiledFactor::backward(Block rhs) const {
  const Index strips = tiles_.strips();
  for (Index first = 0; first < rhs.cols(); first += kBlock) {
    auto part = rhs.middleCols(first, std::min(kBlock, rhs.cols() - first));
    Matrix x = padded_columns(strips, part.cols());
    to_slots(part, x);
    apply_stretches(x);
    Wavefront done;
    parallel_for(strips, pass_flops(strips, x.cols()), [&](Index task) {
      const Index j = strips - 1 - task;
      for (Index strip = strips - 1; strip > j; --strip) {
        done.await(strips - strip);
        add_tile_product(tiles_.tile(strip, j), true, -1, &x(strip * kTile, 0), x.rows(),
                         &x(j * kTile, 0), x.rows(), x.cols(), tiles_.tile(strip - 1, j));
      }
      solve_with_tile(tiles_.tile(j, j), true, x.middleRows(j * kTile, kTile));
      done.publish(task + 1);
    });
    from_slots(x, part);
  }
}

TiledTriangle TiledFactor::invert() && {
  if (end_slot() > size()) squeeze();
  const Index strips = tiles_.strips();
  for (Index i = 0; i < strips; ++i) {
    for (Index column = 0; column < (i + 1) * kTile; ++column)
      Eigen::Map<Vector>(&tiles_.at(i * kTile, column), kTile) /= stretch(column);
  }
  Matrix held(kTile, strips * kTile);
  const auto held_tile = [&](Index k) { return &held(0, k * kTile); };
  const auto multiply = [](double alpha, const double* a, const double* b, double* c,
                           const double* next) {
    add_tile_product(a, false, alpha, b, kTile, c, kTile, kTile, next);
  };

  // X = L^-1, a strip at a time: X_ij = -L_ii^-1 (sum of L_ik X_kj over j <= k < i).
  for (Index i = 0; i < strips; ++i) {
    for (Index k = 0; k <= i; ++k) std::copy_n(tiles_.tile(i, k), kTileSize, held_tile(k));
    parallel_for(i + 1, pass_flops(i, 8), [&](Index j) {
      auto target = as_matrix(tiles_.tile(i, j));
      target.setZero();
      if (j == i) target.diagonal().setOnes();
      for (Index k = j; k < i; ++k) {
        multiply(-1, held_tile(k), tiles_.tile(k, j), target.data(), tiles_.tile(k + 1, j));
      }
      solve_with_tile(held_tile(i), false, target);
    });
  }
  // Then X^T X: tile (i, j) is the sum of X_ki^T X_kj over k >= i.
  for (Index i = 0; i < strips; ++i) {
    for (Index k = i; k < strips; ++k)
      as_matrix(held_tile(k)) = as_matrix(tiles_.tile(k, i)).transpose();
    parallel_for(i + 1, pass_flops(strips, 8), [&](Index j) {
      alignas(64) double sum[kTileSize] = {};
      for (Index k = i; k < strips; ++k) {
        multiply(1, held_tile(k), tiles_.tile(k, j), sum,
                 tiles_.tile(std::min(k + 1, strips - 1), j));
      }
      std::copy_n(sum, kTileSize, tiles_.tile(i, j));
    });
  }
  return std::move(tiles_);
}

}  // namespace rbfstream::detail
