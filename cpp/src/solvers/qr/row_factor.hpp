#pragma once

#include "compute/dense.hpp"

namespace rbfstream::detail {

/// The triangular factor of a least-squares problem [A values] whose rows come and go.
///
/// It is stored transposed: `unknowns` columns holding L, with L L^T = A^T A, above the rotated
/// values. Rows of the problem are passed as columns.
class RowFactor {
 public:
  RowFactor(Index unknowns, Index value_columns)
      : table_(Matrix::Zero(unknowns + value_columns, unknowns)) {}
  explicit RowFactor(Matrix table) : table_(std::move(table)) {}

  Index unknowns() const { return table_.cols(); }
  const Matrix& table() const { return table_; }
  auto lower() const { return table_.topRows(unknowns()); }
  auto rotated_values() const { return table_.bottomRows(table_.rows() - unknowns()); }

  /// Folds rows in with Householder reflections, overwriting them.
  void add_rows(Block rows);
  /// Adds rows that put amounts[k] on unknown k alone.
  void add_diagonal(const Vector& amounts);
  /// Takes a row out with rotations. False, with nothing changed, if its leverage is so high that
  /// accuracy would suffer.
  bool remove_row(ConstBlock row);
  /// Deletes ascending unknowns.
  void remove_unknowns(const Indices& positions);

  /// The pseudo-inverse solution, (unknowns x value columns). Singular values below `cutoff` times
  /// the largest are dropped. `floor` is an amount added to every unknown, which is taken out
  /// again. O(P^2) when no singular value is near the cutoff, and O(P^3) otherwise. On request it
  /// also gives a `whitener` W, with W^T W the pseudo-inverse of A^T A.
  Matrix solve(double cutoff, double floor = 0, Matrix* whitener = nullptr,
               bool* took_svd = nullptr) const;
  /// Estimates of the largest and the smallest singular value.
  std::pair<double, double> singular_range() const;

 private:
  Matrix table_;
};

}  // namespace rbfstream::detail
