// A fitted model as plain arrays, and the parts of its evaluation that CPU and GPU share.
#pragma once

#include "compute/formulas.hpp"
#include "compute/simd.hpp"

namespace rbfstream::detail {

/// Monomial 0 is 1. Monomial k is monomial parent[k] times the coordinate axis[k].
struct Monomials {
  const int* parent;
  const int* axis;
  Index count;
};

/// f(u) = sum of w_j phi(|u - centre_j|) + p(polynomial_scale u), in Euclidean coordinates.
/// All arrays are borrowed.
struct Expansion {
  Kernel kernel;
  Centres centres;
  Monomials monomials;
  double polynomial_scale;
  /// Column-major: the polynomial's coefficients, then the weights.
  const double* coefficients;
  Index stride;
  Index columns;
};

/// Which derivative is wanted.
enum class Order { value, gradient };

/// The polynomial's part in one of the results at the point whose coordinates `u(axis)` gives.
template <class Coordinate>
RBFSTREAM_INLINE double polynomial_result(const Expansion& f, Order order, Index result,
                                          const Coordinate& u) {
  const Index column = order == Order::value ? result : result / f.centres.dim;
  const Index along = order == Order::value ? -1 : result % f.centres.dim;
  double sum = 0;
  for (Index k = 0; k < f.monomials.count; ++k) {
    double value = 1;
    double derivative = 0;
    for (Index link = k; link > 0; link = f.monomials.parent[link]) {
      const Index axis = f.monomials.axis[link];
      const double t = f.polynomial_scale * u(axis);
      derivative = derivative * t + (axis == along ? value * f.polynomial_scale : 0.0);
      value *= t;
    }
    sum += f.coefficients[column * f.stride + k] * (along < 0 ? value : derivative);
  }
  return sum;
}

/// Row-major queries and where their results go: (count, columns), or (count, columns, dim).
struct Queries {
  /// The results of one query.
  Index width(Index dim, Index columns) const {
    return order == Order::gradient ? columns * dim : columns;
  }
  Queries slice(Index first, Index rows, Index dim, Index columns) const {
    return {points + first * dim, rows, order, out + first * width(dim, columns)};
  }

  const double* points;
  Index count;
  Order order;
  double* out;
};

}  // namespace rbfstream::detail
