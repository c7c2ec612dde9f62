#pragma once

#include "compute/row_table.hpp"
#include "compute/tiled_triangle.hpp"
#include "runtime/archive.hpp"

namespace rbfstream::detail {

/// The Cholesky factor L of a matrix whose rows come and go, with L^-1 of some columns beside it.
///
/// A removed row leaves a hole: a row and column of the identity. Holes at the front are recycled
/// a strip at a time, and others are squeezed out once they are many. Row numbers in this
/// interface never count holes.
class TiledFactor {
 public:
  /// The most rows that one `append` should bring, so that a strip's share stays in cache.
  static constexpr Index kBlock = 96;
  /// The most vectors in one pass: folds, new rows and riders, or those of `modify`.
  static constexpr Index kMostVectors = 192;

  explicit TiledFactor(Index carried_columns) : carried_(carried_columns) {}
  static TiledFactor read(Reader& reader, Index size, Index carried_columns);
  void write(Writer& writer) const;

  Index size() const { return length(slots_); }
  /// L^-1 of the carried columns.
  RowTable& carried() { return carried_; }
  double smallest_pivot() const;

  /// Rows ascend. The work waits for the next `append` or `finish_removals`, to share its pass.
  void remove(Indices rows);
  void finish_removals();
  /// Borders the matrix. False if a squared pivot is not above `floor`; the new rows are then
  /// not added. `riders`, with rows for the new ones too, get `forward` in the same pass.
  bool append(ConstBlock border, Matrix corner, Matrix carried_rows, double floor, Block riders);
  /// The matrix becomes scale (matrix + added added^T - subtracted subtracted^T), in one pass. The
  /// carried columns are left as they were. False, and the factor is lost, unless that is definite.
  bool modify(double scale, ConstBlock added, ConstBlock subtracted);

  /// rhs = L^-1 rhs, where rows before `first_row` are zero.
  void forward(Block rhs, Index first_row = 0);
  /// rhs = L^-T rhs.
  void backward(Block rhs) const;

  /// The lower triangle of (L L^T)^-1, made in the factor's own memory.
  TiledTriangle invert() &&;

 private:
  void to_slots(ConstBlock rows, Block padded) const;
  /// Turns a solve with the tiles into one with L: after it, or before it if that is transposed.
  void apply_stretches(Matrix& padded) const;
  void from_slots(const Matrix& padded, Block rows) const;
  Index end_slot() const { return slots_.empty() ? 0 : slots_.back() + 1; }
  bool contiguous() const { return slots_.empty() || end_slot() - slots_.front() == size(); }
  double& stretch(Index slot) { return by_slot_(slot, 0); }
  double& pivot(Index slot) { return by_slot_(slot, 1); }
  void set_strips(Index strips);
  void make_hole(Index slot);
  void fold(Index strip, bool subtracts, Rotations& rotations, double* v);
  void queue_removal(const Indices& rows);
  /// For each strip, calls below(strip, j, its rows of `vectors`, its rows of `rhs`) for the tiles,
  /// and then diagonal(strip, the same two). Only `rhs` keeps the result.
  template <class Below, class Diagonal>
  void walk(Index first_strip, const Matrix& vectors, Matrix& rhs, const Below& below,
            const Diagonal& diagonal);
  void sweep(Matrix& rhs, Index first_strip);
  /// How many of the waiting folds start in or before this strip.
  Index folds_within(Index strip) const;
  void sweep_below(Index strip, Index j, const Matrix& rhs, double* v, double* y);
  void sweep_diagonal(Index strip, double* v, Block y);
  template <int Columns>
  void rotate_carried(Index first_column);
  void tidy();
  void squeeze();

  TiledTriangle tiles_;  ///< L, with each column times its stretch.
  RowTable by_slot_{2};  ///< The stretch, and the pivot, which is infinite in a hole.
  Indices slots_;        ///< Where each row lives; ascending.
  Index dropped_strips_ = 0;
  RowTable carried_;

  // Each removed column still has to be folded into the columns after it.
  Indices folded_slots_;
  Matrix folded_;
  Matrix folded_carried_;
  // One entry for each strip and fold, with a strip's folds adjacent.
  std::vector<Rotations> rotations_;
};

}  // namespace rbfstream::detail
