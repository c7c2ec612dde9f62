#include "system/system.hpp"

#include <cmath>

#include "compute/cpu_evaluate.hpp"

namespace rbfstream::detail {

System::System(Operator op, const Batch& batch)
    : op_(std::move(op)), table_(basis().dim + 1 + terms() + batch.values.rows()) {
  append(batch);
}

void System::append(const Batch& batch) {
  RBFSTREAM_EXPECTS(batch.values.rows() == value_columns());
  const Index count = batch.points.cols();
  const Index dim = basis().dim;
  table_.resize(size() + count);
  auto rows = table_.all().bottomRows(count);
  rows.leftCols(dim) = op_.frame().embed(batch.points);
  for (Index i = 0; i < count; ++i) rows(i, dim) = op_.smoothing(batch.amounts[i]);
  rows.middleCols(dim + 1, terms()) = op_.monomials({rows.leftCols(dim)});
  rows.rightCols(value_columns()) = batch.values.transpose();
}

void System::set_value(Index row, const double* value) {
  for (Index c = 0; c < value_columns(); ++c) table_(row, basis().dim + 1 + terms() + c) = value[c];
}

void System::update_span() {
  span_ = basis().polynomial.determined_span(
      monomials(), op_.frame().rounding() * op_.frame().polynomial_scale());
}

Matrix System::span_coordinates() const {
  Matrix reduced = reduce(monomials());
  const Matrix lower = orthonormalize(reduced);
  Matrix coordinates = product(reduced, monomials(), Transpose::left);
  solve_lower_transposed(lower, coordinates);
  return coordinates;
}

Matrix System::reduce(ConstBlock per_monomial) const {
  return full_rank() ? Matrix(per_monomial) : product(per_monomial, span_);
}

Matrix System::expand(ConstBlock solution) const {
  if (full_rank()) return solution;
  Matrix coefficients(terms() + size(), solution.cols());
  coefficients << product(span_, solution.topRows(rank())), solution.bottomRows(size());
  return coefficients;
}

Matrix System::border(const Functionals& functionals, ConstBlock monomials) const {
  Matrix columns(rank() + size(), monomials.rows());
  columns.topRows(rank()) = reduce(monomials).transpose();
  op_.block({points()}, functionals, columns.bottomRows(size()));
  return columns;
}

Matrix System::columns(const Indices& rows) const {
  Matrix columns = border({select_rows(points(), rows)}, select_rows(monomials(), rows));
  for (Index k = 0; k < length(rows); ++k) columns(rank() + rows[k], k) += shift(rows[k]);
  return columns;
}

Matrix System::matrix(const Indices& rows) const {
  const Index n = length(rows);
  const Matrix chosen = select_rows(points(), rows);
  Matrix a(rank() + n, rank() + n);
  a.topLeftCorner(rank(), rank()).setZero();
  a.bottomLeftCorner(n, rank()) = reduce(select_rows(monomials(), rows));
  a.topRightCorner(rank(), n) = a.bottomLeftCorner(n, rank()).transpose();
  op_.block({chosen}, {chosen}, a.bottomRightCorner(n, n));
  for (Index k = 0; k < n; ++k) a(rank() + k, rank() + k) += shift(rows[k]);
  return a;
}

Matrix System::multiply(ConstBlock x, const Indices& rows) const {
  const Matrix coefficients = expand(x);
  const Matrix queries = select_rows(points(), rows).transpose();
  Matrix sums(x.cols(), length(rows));
  evaluate_directly(op_.expansion({points()}, coefficients),
                    {queries.data(), length(rows), Order::value, sums.data()});

  Matrix result(rank() + length(rows), x.cols());
  const auto weights = x.bottomRows(size());
  result.topRows(rank()) = product(reduce(monomials()), weights, Transpose::left);
  for (Index k = 0; k < length(rows); ++k) {
    result.row(rank() + k) = sums.col(k).transpose() + shift(rows[k]) * weights.row(rows[k]);
  }
  return result;
}

Matrix System::right_hand_side() const {
  Matrix rhs = Matrix::Zero(rank() + size(), value_columns());
  rhs.bottomRows(size()) = values();
  return rhs;
}

double System::value_range(Index column) const {
  const auto [low, high] = extent_of(values().col(column));
  return std::max(high - low, 1e-4 * std::max(-low, high));
}

double System::rounding_noise(ConstBlock weights, double range) const {
  return range > 0 ? kRoundoff * op_.kernel_scale() * (norm_of(weights) / range) : 0.0;
}

}  // namespace rbfstream::detail
