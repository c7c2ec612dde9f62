#include "summation/chebyshev.hpp"

namespace rbfstream::detail {
namespace {

// cos(pi k / (2 n)), with the angle reduced exactly.
double cosine_of(Index k, Index n) {
  k %= 4 * n;
  return std::sin(M_PI_2 * static_cast<double>(n - std::min(k, 4 * n - k)) /
                  static_cast<double>(n));
}

}  // namespace

const ChebyshevRule& chebyshev_rule(Index nodes) {
  // Never destroyed: other threads may still be in a call when the process exits.
  static const ChebyshevRule* const rules = [] {
    auto* made = new ChebyshevRule[kMostChebyshevNodes + 1];
    for (Index n = 1; n <= kMostChebyshevNodes; ++n) {
      made[n] = {Vector(n), Matrix(n, n)};
      for (Index i = 0; i < n; ++i) {
        made[n].nodes[i] = cosine_of(2 * i + 1, n);
        for (Index k = 0; k < n; ++k) {
          made[n].to_coefficients(k, i) =
              cosine_of(k * (2 * i + 1), n) * (k == 0 ? 1 : 2) / static_cast<double>(n);
        }
      }
    }
    return made;
  }();
  RBFSTREAM_EXPECTS(nodes >= 1 && nodes <= kMostChebyshevNodes);
  return rules[nodes];
}

// Column k is T_k(shift + scale x), by the three-term recurrence and 2 x T_i = T_(i+1) + T_|i-1|.
Matrix chebyshev_restriction(Index order, double shift, double scale) {
  Matrix map = Matrix::Zero(order, order);
  map(0, 0) = 1;
  for (Index k = 1; k < order; ++k) {
    const double twice = k == 1 ? 1 : 2;
    for (Index i = 0; i < k; ++i) {
      const double entry = twice * map(i, k - 1);
      map(i, k) += shift * entry - (k > 1 ? map(i, k - 2) : 0);
      map(i + 1, k) += scale * entry / 2;
      map(std::abs(i - 1), k) += scale * entry / 2;
    }
  }
  return map;
}

Matrix map_axis(const Matrix& tensors, const Orders& orders, Index axis, const Matrix& map) {
  const Index order = orders[axis];
  Index inner = 1;
  for (Index before = 0; before < axis; ++before) inner *= orders[before];
  Matrix mapped = Matrix::Zero(tensors.rows(), tensors.cols());
  if (inner == 1) {
    simd().gemm(order, tensors.size() / order, order, 1, map.data(), order,
                {tensors.data(), 1, order}, mapped.data(), order);
    return mapped;
  }
  for (Index first = 0; first < tensors.size(); first += inner * order) {
    simd().gemm(inner, order, order, 1, tensors.data() + first, inner, {map.data(), order, 1},
                mapped.data() + first, inner);
  }
  return mapped;
}

Matrix with_orders(const Matrix& tensors, const Orders& old, const Orders& wanted) {
  Matrix resized = Matrix::Zero(volume(wanted), tensors.cols());
  for (Index c = 0; c < tensors.cols(); ++c) {
    for (Index k = 0; k < std::min(old[2], wanted[2]); ++k) {
      for (Index j = 0; j < std::min(old[1], wanted[1]); ++j) {
        std::copy_n(tensors.col(c).data() + (k * old[1] + j) * old[0], std::min(old[0], wanted[0]),
                    resized.col(c).data() + (k * wanted[1] + j) * wanted[0]);
      }
    }
  }
  return resized;
}

}  // namespace rbfstream::detail
