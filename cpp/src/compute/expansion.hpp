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

/// f(x) = sum of w_j phi(|u - centre_j|) + p(polynomial_scale u), where u = (x - origin) factor.
/// All arrays are borrowed.
struct Expansion {
  Kernel kernel;
  Centres centres;
  const double* origin;
  const double* factor;
  Monomials monomials;
  double polynomial_scale;
  /// Column-major: the polynomial's coefficients, then the weights.
  const double* coefficients;
  Index stride;
  Index columns;
};

/// The polynomial of one column at the point whose normalised coordinates `u(axis)` gives, or its
/// derivative along u[along] if along >= 0.
template <class Coordinate>
RBFSTREAM_INLINE double polynomial_part(const Expansion& f, Index column, const Coordinate& u,
                                        Index along) {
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
  const double* points;
  Index count;
  bool gradient;
  double* out;
};

}  // namespace rbfstream::detail
