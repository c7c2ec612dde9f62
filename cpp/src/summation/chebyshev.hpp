// Chebyshev series on [-1, 1], and tensors of them.
#pragma once

#include "compute/dense.hpp"
#include "summation/query_cell.hpp"

namespace rbfstream::detail {

/// The number of terms, or of nodes, along each axis.
using Orders = std::array<Index, kCellAxes>;
inline Index volume(const Orders& orders) { return orders[0] * orders[1] * orders[2]; }

/// The most nodes that a rule has. The last few show how much a series of the highest order lacks.
constexpr Index kMostChebyshevNodes = kMostChebyshevOrder + 8;

struct ChebyshevRule {
  Vector nodes;
  Matrix to_coefficients;  ///< From the values at the nodes.
};
const ChebyshevRule& chebyshev_rule(Index nodes);

/// Turns the coefficients of f(x) into those of f(shift + scale x).
Matrix chebyshev_restriction(Index order, double shift, double scale);

/// Multiplies each column, a tensor whose first axis varies fastest, by a square map along an axis.
Matrix map_axis(const Matrix& tensors, const Orders& orders, Index axis, const Matrix& map);
/// The tensors cut off, or filled up with zeros.
Matrix with_orders(const Matrix& tensors, const Orders& old, const Orders& wanted);

}  // namespace rbfstream::detail
