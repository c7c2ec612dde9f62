// Apart from dense.cpp because these two templates dominate the time to compile.
#include <Eigen/Eigenvalues>
#include <Eigen/SVD>

#include "compute/dense.hpp"

namespace rbfstream::detail {

Spectrum symmetric_eigen(ConstBlock matrix) {
  const Eigen::SelfAdjointEigenSolver<Matrix> eigen{Matrix(matrix)};
  return {eigen.eigenvalues(), eigen.eigenvectors(), {}};
}

Spectrum singular_values(ConstBlock matrix) {
  const Matrix copy = matrix;
  constexpr unsigned kThin = Eigen::ComputeThinU | Eigen::ComputeThinV;
  const Eigen::BDCSVD<Matrix> fast(copy, kThin);
  // Divide and conquer can fail on clustered singular values, so its result is checked.
  Matrix misfit = copy;
  const Matrix scaled = fast.matrixU() * fast.singularValues().asDiagonal();
  add_product(misfit, -1, scaled, fast.matrixV(), Transpose::right);
  if (largest_magnitude(misfit) <= 1e-12 * fast.singularValues()[0]) {
    return {fast.singularValues(), fast.matrixU(), fast.matrixV()};
  }
  const Eigen::JacobiSVD<Matrix> sure(copy, kThin);
  return {sure.singularValues(), sure.matrixU(), sure.matrixV()};
}

}  // namespace rbfstream::detail
