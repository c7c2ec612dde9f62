#pragma once

#include "compute/row_table.hpp"
#include "system/operator.hpp"

namespace rbfstream::detail {

/// The interpolation problem in a frame: what a solver is asked to solve.
///
///     A = [0  P^T              ]      A [c; w] = [0; values]
///         [P  Phi + diag(shift)]
///
/// P has one column for each polynomial that the points determine. Rows keep their order as others
/// come and go.
class System {
 public:
  /// Call `update_span` or `set_span` before use.
  System(Operator op, const Batch& batch);

  const Operator& op() const { return op_; }
  const Basis& basis() const { return op_.basis(); }
  Index size() const { return table_.rows(); }
  Index terms() const { return basis().polynomial.size(); }
  Index value_columns() const { return table_.cols() - basis().dim - 1 - terms(); }

  auto points() const { return table_.columns(0, basis().dim); }
  auto monomials() const { return table_.columns(basis().dim + 1, terms()); }
  auto values() const { return table_.columns(basis().dim + 1 + terms(), value_columns()); }
  auto monomials_and_values() const {
    return table_.columns(basis().dim + 1, terms() + value_columns());
  }
  Functionals functionals() const { return {points()}; }
  Functionals functionals(Index first, Index count) const {
    return {points().middleRows(first, count)};
  }
  /// The row's smoothing plus the nugget.
  double shift(Index row) const { return table_(row, basis().dim) + nugget; }

  void append(const Batch& batch);
  void erase(const Indices& rows) { table_.erase(rows); }
  void set_value(Index row, const double* value);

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
  Matrix columns(const Indices& rows) const;
  /// The columns that A would gain with these functionals, above their own rows.
  Matrix border(const Functionals& functionals, ConstBlock monomials) const;
  Matrix matrix() const { return matrix(index_range(0, size())); }
  /// A for these rows alone.
  Matrix matrix(const Indices& rows) const;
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

  /// Smoothing added to every row, to rescue an ill-conditioned system.
  double nugget = 0;

 private:
  Operator op_;
  RowTable table_;  ///< Columns: u, smoothing, monomials, values.
  Matrix span_;
};

}  // namespace rbfstream::detail
