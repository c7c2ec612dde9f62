#pragma once

#include "basis/frame.hpp"
#include "compute/row_table.hpp"

namespace rbfstream::detail {

/// The interpolation problem in a frame: what a solver is asked to solve.
///
///     A = [0  P^T              ]      A [c; w] = [0; values]
///         [P  Phi + diag(shift)]
///
/// P has one column for each polynomial that the points determine. Rows keep their order as others
/// come and go.
class Nodes {
 public:
  /// The columns of `points` and `values` are the samples, in the user's units.
  struct Batch {
    Matrix points;
    Matrix values;
    Vector smoothing;
  };

  Nodes(const Basis& basis, Frame frame, Index value_columns);

  const Basis& basis() const { return basis_; }
  const Frame& frame() const { return frame_; }
  Index size() const { return table_.rows(); }
  Index terms() const { return basis_.polynomial.size(); }
  Index value_columns() const { return table_.cols() - basis_.dim - 1 - terms(); }

  auto points() const { return table_.columns(0, basis_.dim); }
  auto monomials() const { return table_.columns(basis_.dim + 1, terms()); }
  auto values() const { return table_.columns(basis_.dim + 1 + terms(), value_columns()); }
  auto monomials_and_values() const {
    return table_.columns(basis_.dim + 1, terms() + value_columns());
  }
  /// The row's smoothing plus the nugget.
  double shift(Index row) const { return table_(row, basis_.dim) + nugget; }

  void append(const Batch& batch);
  void erase(const Indices& rows) { table_.erase(rows); }
  void set_value(Index row, const double* value);

  /// False once the points have left the frame, or shrunk to a corner of it.
  bool fits_frame() const;
  /// Finds the determined polynomials anew. Call it after the points change.
  void update_span();
  void set_span(Matrix span) { span_ = std::move(span); }
  const Matrix& span() const { return span_; }
  /// The matrix B with monomials = (monomials span) B at the points.
  Matrix span_coordinates() const;
  Index rank() const { return span_.cols(); }
  bool full_rank() const { return rank() == terms(); }
  /// Restricts a block with one column per monomial to the determined polynomials.
  Matrix reduce(ConstBlock per_monomial) const;
  /// Turns a solution of A into coefficients of all monomials, then weights.
  Matrix expand(ConstBlock solution) const;

  /// The columns of A for these rows.
  Matrix system_columns(const Indices& rows) const;
  Matrix system_matrix() const { return system_matrix(index_range(0, size())); }
  /// A for these rows alone.
  Matrix system_matrix(const Indices& rows) const;
  /// A x, in O(N^2) time and O(N) memory.
  Matrix multiply(ConstBlock x) const { return multiply(x, index_range(0, size())); }
  /// The polynomial's rows of A x, then these.
  Matrix multiply(ConstBlock x, const Indices& rows) const;
  /// [0; values].
  Matrix right_hand_side() const;
  /// What errors in a column are measured against: the range of its values, or a small share of
  /// their size if they are nearly constant.
  double value_range(Index column) const;
  /// The error that rounding alone puts into a sum with these weights, as a share of `range`.
  double rounding_noise(ConstBlock weights, double range) const;

  /// Smoothing added to every row, to rescue a hopeless system.
  double nugget = 0;

 private:
  const Basis& basis_;
  Frame frame_;
  RowTable table_;  ///< Columns: u, smoothing, monomials, values.
  Matrix span_;
};

}  // namespace rbfstream::detail
