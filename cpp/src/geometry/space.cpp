#include "geometry/space.hpp"

namespace rbfstream::detail {

Space::Space(Index dim, const std::vector<double>& epsilon)
    : epsilon_(dim), zero_(Vector::Zero(dim)) {
  const Index given = length(epsilon);
  require(given == 1 || given == dim, "`epsilon` must be one number or one per axis (", dim,
          "), got ", given);
  for (Index axis = 0; axis < dim; ++axis) {
    epsilon_[axis] = epsilon[given == 1 ? 0 : axis];
    require(std::isfinite(epsilon_[axis]) && epsilon_[axis] > 0,
            "`epsilon` must be positive and finite, got ", epsilon_[axis]);
  }
}

double Space::distance(const double* a, const double* b) const {
  double sum = 0;
  for (Index axis = 0; axis < dim(); ++axis) {
    if (std::abs(a[axis] - b[axis]) > 2 * kRoundoff * std::abs(a[axis]))
      sum += formulas::power<2>(embedding(b).coordinate(a, axis));
  }
  return std::sqrt(sum);
}

Matrix embed(const Embedding& embedding, ConstBlock points) {
  RBFSTREAM_EXPECTS(points.rows() == embedding.dim);
  Matrix u(points.cols(), embedding.dim);
  for (Index axis = 0; axis < embedding.dim; ++axis) {
    for (Index k = 0; k < points.cols(); ++k)
      u(k, axis) = embedding.coordinate(points.col(k).data(), axis);
  }
  return u;
}

}  // namespace rbfstream::detail
