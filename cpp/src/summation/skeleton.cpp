#include "summation/skeleton.hpp"

#include "compute/backend.hpp"
#include "runtime/random.hpp"

namespace rbfstream::detail {
namespace {

// For 1-D, 2-D and 3-D. The polyharmonic kernels reach rounding by these ranks, except in 3-D.
constexpr Index kHighestRank[] = {32, 128, 640};
constexpr Index kCandidatesPerRank = 4;
constexpr Index kProbeRows = 48;
// The residual is noise below this many roundings of the scale, and a pivot well below that would
// magnify it.
constexpr double kSkeletonNoise = 32;
constexpr double kLeastSkeletonPivot = 8;

// Denser towards the sides, where interpolation needs it, and partly on them.
Matrix inner_candidates(Index count, Index dim, double half_width, Random& random) {
  Matrix points(count, dim);
  for (Index k = 0; k < points.size(); ++k) {
    points.data()[k] =
        half_width * std::clamp(1.05 * std::sin(M_PI_2 * random.symmetric()), -1.0, 1.0);
  }
  return points;
}

// On the sides of larger cubes. Most are near the least, where the kernel varies most.
Matrix outer_candidates(Index count, Index dim, double nearest, double reach, Random& random) {
  Matrix points(count, dim);
  for (Index k = 0; k < count; ++k) {
    for (Index axis = 0; axis < dim; ++axis) points(k, axis) = random.symmetric();
    const double share = std::abs(random.symmetric());
    const double growth = k % 4 == 0   ? 1
                          : k % 4 == 3 ? std::pow(reach / nearest, share)
                                       : std::pow(std::min(reach / nearest, 3.0), share * share);
    points.row(k) *= growth * nearest / points.row(k).cwiseAbs().maxCoeff();
  }
  return points;
}

Index largest_entry(const Eigen::Ref<const Vector>& numbers) {
  const auto [low, high] = extent_of(numbers);
  const double* last = numbers.data() + numbers.size() - 1;
  return std::find(numbers.data(), last, high > -low ? high : low) - numbers.data();
}

}  // namespace

Matrix kernel_block(Kernel kernel, ConstBlock rows, ConstBlock columns) {
  Matrix block(rows.rows(), columns.rows());
  const Matrix points = columns.transpose();
  cpu_backend().assemble(kernel, centres_of(rows), points.data(), block.cols(), block.data(),
                         block.rows());
  return block;
}

Skeleton::Skeleton(Kernel kernel, Index dim, double half_width, double reach, double scale)
    : kernel_(kernel), scale_(scale) {
  const Index most = kHighestRank[dim - 1];
  const Index count = kCandidatesPerRank * most;
  Random random(3);
  inner_candidates_ = inner_candidates(count, dim, half_width, random);
  outer_candidates_ = outer_candidates(count + kProbeRows, dim, 3 * half_width,
                                       std::max(reach, 7 * half_width), random);
  row_scales_ = kernel_block(kernel, outer_candidates_, Matrix::Zero(1, dim));
  row_scales_ = (row_scales_.cwiseAbs() / scale).cwiseMax(1.0).cwiseInverse();
  probes_ = kernel_block(kernel, inner_candidates_, outer_candidates_.bottomRows(kProbeRows)) *
            row_scales_.tail(kProbeRows).asDiagonal();
  errors_ = {largest_magnitude(probes_)};
  left_.resize(count + kProbeRows, most);
  right_.resize(count, most);
  inner_.resize(most, dim);
  outer_.resize(most, dim);
  lower_.resize(most, most);
  upper_.resize(most, most);
}

Vector Skeleton::residual_row(Index row) const {
  const Index found = length(errors_) - 1;
  Vector entries =
      row_scales_[row] * kernel_block(kernel_, inner_candidates_, outer_candidates_.row(row));
  add_product(entries, -1, right_.leftCols(found), left_.block(row, 0, 1, found), Transpose::right);
  return entries;
}

Vector Skeleton::residual_column(Index column) const {
  const Index found = length(errors_) - 1;
  Vector entries = row_scales_.cwiseProduct(
      kernel_block(kernel_, outer_candidates_, inner_candidates_.row(column)));
  add_product(entries, -1, left_.leftCols(found), right_.block(column, 0, 1, found),
              Transpose::right);
  return entries;
}

// The probes lead to a column, that to its largest row, and that to its largest column.
void Skeleton::add_pivot() {
  const Index k = length(errors_) - 1;
  const Index count = right_.rows();
  const Index first = largest_entry(Eigen::Map<Vector>(probes_.data(), probes_.size())) % count;
  left_.col(k) = residual_column(first);
  const Index row = largest_entry(left_.col(k).head(count));
  right_.col(k) = residual_row(row);
  Index column = largest_entry(right_.col(k));
  if (std::abs(right_(column, k)) > 2 * std::abs(right_(first, k))) {
    left_.col(k) = residual_column(column);
  } else {
    column = first;
  }
  const double pivot = right_(column, k);
  if (!(std::abs(pivot) > kLeastSkeletonPivot * kRoundoff * scale_)) {
    errors_.back() = 0;
    return;
  }
  left_.col(k) /= pivot;
  add_product(probes_, -1, right_.col(k), left_.col(k).tail(kProbeRows), Transpose::right);
  errors_.push_back(largest_magnitude(probes_));
  inner_.row(k) = inner_candidates_.row(column);
  outer_.row(k) = outer_candidates_.row(row);
  lower_.row(k).head(k + 1) = left_.row(row).head(k + 1) / row_scales_[row];
  upper_.row(k).head(k + 1) = right_.row(column).head(k + 1);
}

void Skeleton::aim_at(double error) {
  error = std::max(error, kSkeletonNoise * kRoundoff * scale_);
  while (errors_.back() > error && length(errors_) <= left_.cols()) add_pivot();
  rank_ =
      std::find_if(errors_.begin(), errors_.end() - 1, [&](double left) { return left <= error; }) -
      errors_.begin();
}

void Skeleton::to_inner_weights(Block fields) const {
  solve_lower(lower_.topLeftCorner(rank_, rank_), fields);
  solve_lower_transposed(upper_.topLeftCorner(rank_, rank_), fields);
}

void Skeleton::to_outer_weights(Block fields) const {
  solve_lower(upper_.topLeftCorner(rank_, rank_), fields);
  solve_lower_transposed(lower_.topLeftCorner(rank_, rank_), fields);
}

}  // namespace rbfstream::detail
