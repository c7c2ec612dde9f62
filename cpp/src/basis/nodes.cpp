#include "basis/nodes.hpp"

#include <cmath>

#include "compute/cpu_evaluate.hpp"

namespace rbfstream::detail {

Nodes::Nodes(const Basis& basis, Frame frame, Index value_columns)
    : basis_(basis),
      frame_(std::move(frame)),
      table_(basis.dim + 1 + basis.polynomial.size() + value_columns) {}

void Nodes::append(const Batch& batch) {
  const Index count = batch.points.cols();
  const Index dim = basis_.dim;
  table_.resize(size() + count);
  auto rows = table_.all().bottomRows(count);
  rows.leftCols(dim) = frame_.normalize(batch.points);
  for (Index i = 0; i < count; ++i) rows(i, dim) = frame_.smoothing(batch.smoothing[i]);
  basis_.polynomial.evaluate(rows.leftCols(dim), frame_.polynomial_scale,
                             rows.middleCols(dim + 1, terms()));
  rows.rightCols(value_columns()) = batch.values.transpose();
}

void Nodes::set_value(Index row, const double* value) {
  for (Index c = 0; c < value_columns(); ++c) table_(row, basis_.dim + 1 + terms() + c) = value[c];
}

bool Nodes::fits_frame() const {
  // A window that slides by its own width goes from 1 to 3, so it is refitted once per N steps.
  constexpr double kReach = 3.5;
  constexpr double kShrink = 1.0 / 6;
  constexpr double kOffsetPerWidth = 1e3;
  const double radius = frame_.half_width * frame_.factor[0] / basis_.epsilon[0];
  double widest = 0;
  for (Index axis = 0; axis < basis_.dim; ++axis) {
    const auto [low, high] = extent_of(points().col(axis));
    const double offset = std::max(-low, high);
    if (!(offset <= kReach * radius)) return false;
    if (high > low && offset > kOffsetPerWidth * (high - low)) return false;
    widest = std::max(widest, (high - low) / 2);
  }
  // Without any extent, only the very origin tells coincident points from ones lost to rounding.
  return widest > 0 ? widest >= kShrink * radius : largest_magnitude(points().topRows(1)) == 0;
}

void Nodes::update_span() {
  const Vector noise =
      frame_.origin.cwiseAbs().cwiseProduct(frame_.factor) * (kRoundoff * frame_.polynomial_scale);
  span_ = basis_.polynomial.determined_span(monomials(), noise);
}

Matrix Nodes::span_coordinates() const {
  Matrix reduced = reduce(monomials());
  const Matrix lower = orthonormalize(reduced);
  Matrix coordinates = product(reduced, monomials(), Transpose::left);
  solve_lower_transposed(lower, coordinates);
  return coordinates;
}

Matrix Nodes::reduce(ConstBlock per_monomial) const {
  return full_rank() ? Matrix(per_monomial) : product(per_monomial, span_);
}

Matrix Nodes::expand(ConstBlock solution) const {
  if (full_rank()) return solution;
  Matrix coefficients(terms() + size(), solution.cols());
  coefficients << product(span_, solution.topRows(rank())), solution.bottomRows(size());
  return coefficients;
}

Matrix Nodes::system_columns(const Indices& rows) const {
  Matrix columns(rank() + size(), length(rows));
  Matrix chosen = select_rows(monomials(), rows);
  if (!full_rank()) chosen = reduce(chosen);
  columns.topRows(rank()) = chosen.transpose();
  assemble_kernel(basis_.kernel, points(), select_rows(points(), rows), columns.bottomRows(size()));
  for (Index k = 0; k < length(rows); ++k) columns(rank() + rows[k], k) += shift(rows[k]);
  return columns;
}

Matrix Nodes::system_matrix(const Indices& rows) const {
  const Index n = length(rows);
  const Matrix chosen = select_rows(points(), rows);
  Matrix a(rank() + n, rank() + n);
  a.topLeftCorner(rank(), rank()).setZero();
  a.bottomLeftCorner(n, rank()) = reduce(select_rows(monomials(), rows));
  a.topRightCorner(rank(), n) = a.bottomLeftCorner(n, rank()).transpose();
  assemble_kernel(basis_.kernel, chosen, chosen, a.bottomRightCorner(n, n));
  for (Index k = 0; k < n; ++k) a(rank() + k, rank() + k) += shift(rows[k]);
  return a;
}

Matrix Nodes::multiply(ConstBlock x, const Indices& rows) const {
  const Matrix coefficients = expand(x);
  const Vector zeros = Vector::Zero(basis_.dim);
  const Vector ones = Vector::Ones(basis_.dim);
  Expansion sum = frame_.expansion(basis_, points(), coefficients);
  sum.origin = zeros.data();
  sum.factor = ones.data();
  const Matrix queries = select_rows(points(), rows).transpose();
  Matrix sums(x.cols(), length(rows));
  evaluate_in_parallel(sum, {queries.data(), length(rows), false, sums.data()});

  Matrix result(rank() + length(rows), x.cols());
  const auto weights = x.bottomRows(size());
  result.topRows(rank()) = product(reduce(monomials()), weights, Transpose::left);
  for (Index k = 0; k < length(rows); ++k) {
    result.row(rank() + k) = sums.col(k).transpose() + shift(rows[k]) * weights.row(rows[k]);
  }
  return result;
}

Matrix Nodes::right_hand_side() const {
  Matrix rhs = Matrix::Zero(rank() + size(), value_columns());
  rhs.bottomRows(size()) = values();
  return rhs;
}

double Nodes::value_range(Index column) const {
  const auto [low, high] = extent_of(values().col(column));
  return std::max(high - low, 1e-4 * std::max(-low, high));
}

double Nodes::rounding_noise(ConstBlock weights, double range) const {
  return range > 0 ? kRoundoff * frame_.kernel_scale * (norm_of(weights) / range) : 0.0;
}

}  // namespace rbfstream::detail
