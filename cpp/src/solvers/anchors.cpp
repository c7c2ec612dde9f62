#include "solvers/anchors.hpp"

#include <cmath>

#include "runtime/random.hpp"

namespace rbfstream::detail {
namespace {

Index position_count(const Basis& basis) {
  const Index terms = Polynomial(basis.dim, basis.traits.min_degree).size();
  return terms == 0 ? 0 : 2 * terms + 8;
}

// Denser towards the sides of the frame's box, as Chebyshev points are.
Matrix scatter_positions(const Basis& basis, const Frame& frame) {
  Random random(1);
  Matrix positions(position_count(basis), basis.dim);
  for (Index k = 0; k < positions.size(); ++k) {
    positions.data()[k] = std::sin(M_PI_2 * random.symmetric()) / frame.polynomial_scale;
  }
  return positions;
}

}  // namespace

Anchors::Anchors(const Basis& basis, const Frame& frame)
    : Anchors(basis, frame, scatter_positions(basis, frame)) {}

Anchors::Anchors(const Basis& basis, const Frame& frame, Matrix positions)
    : kernel_(basis.kernel), positions_(std::move(positions)) {
  if (positions_.rows() == 0) return;
  Matrix orthonormal =
      Polynomial(basis.dim, basis.traits.min_degree).evaluate(positions_, frame.polynomial_scale);
  const Matrix lower = orthonormalize(orthonormal);
  Matrix pseudo_inverse = orthonormal.transpose();
  solve_lower_transposed(lower, pseudo_inverse);
  lagrange_ = pseudo_inverse.transpose();
  corner_ =
      product(pseudo_inverse, product(assemble_kernel(kernel_, positions_, positions_), lagrange_));
  corner_.diagonal().array() += frame.kernel_scale / (4.0 * static_cast<double>(terms()));
}

Anchors Anchors::read(Reader& reader, const Basis& basis, const Frame& frame) {
  const Index count = reader.integer(position_count(basis), position_count(basis));
  reader.expect(count, basis.dim);
  Matrix positions(count, basis.dim);
  reader.reals(positions.data(), positions.size());
  return {basis, frame, std::move(positions)};
}

void Anchors::write(Writer& writer) const {
  writer.integer(positions_.rows());
  writer.reals(positions_.data(), positions_.size());
}

Matrix Anchors::features(ConstBlock points, ConstBlock monomials) const {
  Matrix rows = product(assemble_kernel(kernel_, positions_, points), lagrange_, Transpose::left);
  add_product(rows, -0.5, monomials.leftCols(terms()), corner_);
  return rows;
}

}  // namespace rbfstream::detail
