#include "solvers/audit.hpp"

#include "runtime/thread_pool.hpp"
#include "solvers/conditioning.hpp"

namespace rbfstream::detail {
namespace {

// The probes see only some of the field, and the error may grow a little before the next audit.
constexpr double kToleranceShare = 0.05;
// Per root of the number of rows. On real streams SciPy's LU leaves up to about this many times the
// highest floor, and at some rows this many times their own. Ours is typically a quarter of that.
constexpr double kHighestFloors = 4;
constexpr double kOwnFloors = 64;
// Rows of this many times the kernel's scale are far. SciPy meets those within a few floors.
constexpr double kFarMagnitude = 1e3;
constexpr double kFarFloors = 16;
// Their errors go together, so a few stand for all.
constexpr Index kFarProbes = 4;
// A nugget that moves a row by less than this many floors does no more than rounding.
constexpr double kBiasFloors = 32;
// The few rows beside one close pair have a far lower floor than all others. They are held only to
// the floor that this share of the rows is below.
constexpr double kLowestShare = 0.05;
constexpr Index kFieldProbes = 128;
// Each refinement gains at least a digit, or will not converge.
constexpr int kRefinements = 8;
// A new frame costs a fresh fit.
constexpr double kLeastFocusGain = 8;

// For each row, its largest weight as a share of that column's range.
Vector weight_sizes(const System& system, ConstBlock solution) {
  Vector sizes = Vector::Zero(system.size());
  for (Index c = 0; c < solution.cols(); ++c) {
    if (const double range = system.value_range(c); range > 0)
      sizes = sizes.cwiseMax(solution.col(c).tail(system.size()).cwiseAbs() / range);
  }
  return sizes;
}

// B weights, beside (B with its entries squared) squares, for B = Phi + diag(shift). Each pair's
// kernel is made once, so lanes of columns add to results of their own.
Matrix kernel_sums(const System& system, ConstBlock weights, ConstBlock squares) {
  constexpr Index kWidth = 16;
  constexpr Index kHeight = 192;
  const Index n = system.size();
  const Index columns = weights.cols();
  const Index lanes = std::clamp<Index>(n / (16 * columns), 2, 16);
  std::vector<Matrix> sums(lanes);
  parallel_for(lanes, 10.0 * static_cast<double>(n * n), [&](Index lane) {
    sums[lane].setZero(n, 2 * columns);
    Matrix storage(kHeight, kWidth);
    for (Index left = lane * kWidth; left < n; left += lanes * kWidth) {
      const Index width = std::min(kWidth, n - left);
      for (Index top = left; top < n; top += kHeight) {
        const Index height = std::min(kHeight, n - top);
        const Index corner = top == left ? width : 0;
        auto block = storage.topLeftCorner(height, width);
        system.op().block(system.functionals(top, height), system.functionals(left, width), block);
        for (Index k = 0; k < corner; ++k) block(k, k) += system.shift(left + k);
        const auto add = [&](ConstBlock x, Block out) {
          add_product(out.middleRows(left, width), 1, block, x.middleRows(top, height),
                      Transpose::left);
          add_product(out.middleRows(top + corner, height - corner), 1,
                      block.bottomRows(height - corner), x.middleRows(left, width));
        };
        add(weights, sums[lane].leftCols(columns));
        block = block.cwiseAbs2();
        add(squares, sums[lane].rightCols(columns));
      }
    }
  });
  for (Index lane = 1; lane < lanes; ++lane) sums[0] += sums[lane];
  return sums[0];
}

}  // namespace

bool has_far_rows(const System& system) { return system.grading() > kFarMagnitude; }

bool Audit::is_far(Index row) const {
  return system_.magnitudes()(row, 0) > kFarMagnitude * system_.op().kernel_scale();
}

bool Audit::far_rows_hold(ConstBlock solution) const {
  Indices far;
  for (Index row = 0; row < system_.size() && has_far_rows(system_); ++row) {
    if (is_far(row)) far.push_back(row);
  }
  for (Index k = 0; k < length(far); k += ceil_div(length(far), kFarProbes)) {
    const Vector column = system_.columns({far[k]});
    for (Index c = 0; c < solution.cols(); ++c) {
      const Vector terms = column.cwiseProduct(solution.col(c));
      const double allowed = std::max(kToleranceShare * tolerance_ * system_.value_range(c),
                                      kFarFloors * kRoundoff * norm_of(terms));
      if (!(std::abs(system_.values()(far[k], c) - terms.sum()) <= allowed)) return false;
    }
  }
  return true;
}

void Audit::measure(ConstBlock solution) {
  const Index n = system_.size();
  const Index rank = system_.rank();
  const auto weights = solution.bottomRows(n);
  const Matrix monomials = system_.reduce(system_.monomials());
  residual_ = system_.right_hand_side();
  add_product(residual_.topRows(rank), -1, monomials, weights, Transpose::left);
  add_product(residual_.bottomRows(n), -1, monomials, solution.topRows(rank));
  // The floor is the root of the sum of the squared terms, here in units of the range.
  Matrix squares = solution;
  for (Index c = 0; c < solution.cols(); ++c) {
    const double range = system_.value_range(c);
    for (double& entry : squares.col(c)) entry = range > 0 ? formulas::power<2>(entry / range) : 0;
  }
  floor_ = product(monomials.cwiseAbs2(), squares.topRows(rank));
  const Matrix sums = kernel_sums(system_, weights, squares.bottomRows(n));
  residual_.bottomRows(n) -= sums.leftCols(solution.cols());
  floor_ += sums.rightCols(solution.cols());
  floor_ = kRoundoff * floor_.cwiseSqrt();
}

// Between pairs of samples, and at the mixed coordinates of others, which fill the samples' box.
Vector largest_between_samples(const System& system, ConstBlock solution) {
  Random random(9);
  const auto points = system.points();
  Matrix probes(kFieldProbes, points.cols());
  for (Index k = 0; k < kFieldProbes; ++k) {
    const Index from = random.below(points.rows());
    Index to = random.below(points.rows());
    for (Index axis = 0; axis < points.cols(); ++axis) {
      probes(k, axis) = k % 2 == 0 ? (points(from, axis) + points(to, axis)) / 2 : points(to, axis);
      if (k % 2 == 1) to = random.below(points.rows());
    }
  }
  const Matrix field = system.op().sum(system.functionals(), system.expand(solution), {probes});
  return field.cwiseAbs().colwise().maxCoeff();
}

double Audit::examine(ConstBlock solution) {
  measure(solution);
  const Index n = system_.size();
  const double root_n = std::sqrt(std::max<Index>(n, 16));
  const double target = kToleranceShare * tolerance_;
  Matrix excess = Matrix::Zero(residual_.rows(), residual_.cols());
  Vector allowed_between(solution.cols());
  double worst = 0;
  biased_rows_ = noisy_rows_ = missed_rows_ = 0;
  for (Index c = 0; c < solution.cols(); ++c) {
    const double range = system_.value_range(c);
    const double highest = kHighestFloors * root_n * largest_magnitude(floor_.col(c));
    allowed_between[c] = std::max(target, highest) * range;
    if (range == 0) continue;
    Vector sorted = floor_.col(c);
    const auto lowest = sorted.data() + static_cast<Index>(kLowestShare * static_cast<double>(n));
    std::nth_element(sorted.data(), lowest, sorted.data() + n);
    Index biased = 0;
    for (Index row = 0; row < n; ++row) {
      const Index at = system_.rank() + row;
      const double floor =
          is_far(row) ? kFarFloors * floor_(row, c)
                      : std::min(highest, kOwnFloors * root_n * std::max(floor_(row, c), *lowest));
      const double residual = std::abs(residual_(at, c)) / range;
      if (!(residual <= floor)) excess(at, c) = residual_(at, c);
      const double share = residual / std::max(target, floor);
      if (!(share <= worst)) worst = std::isnan(share) ? kInfinity : share;
      const double bias = system_.nugget * system_.magnitudes()(row, 0) * solution(at, c);
      biased += std::abs(bias) / range > kBiasFloors * floor_(row, c) ? 1 : 0;
    }
    missed_rows_ = std::max<Index>(missed_rows_, (excess.col(c).array() != 0).count());
    biased_rows_ = std::max(biased_rows_, biased);
    const auto misses = residual_.col(c).tail(n).array().abs() / range;
    noisy_rows_ = std::max<Index>(
        noisy_rows_,
        (floor_.col(c).array() > kVisibleShare || misses > 10 * kVisibleShare).count());
  }
  if (worst > 1 || largest_magnitude(excess) == 0) return worst;

  // Among close points, even a tiny residual is a large slope, which the field carries far.
  const Vector between = largest_between_samples(system_, solver_.solve(excess));
  for (Index c = 0; c < solution.cols(); ++c) {
    if (allowed_between[c] > 0) worst = std::max(worst, between[c] / allowed_between[c]);
  }
  return worst;
}

double Audit::refine(Matrix& solution) {
  double best = kInfinity;
  Matrix trial = solution;
  for (int pass = 0; pass < kRefinements && best > 1; ++pass) {
    trial += solver_.solve(residual_);
    const double error = examine(trial);
    if (!(error < best)) return examine(solution);
    best = error;
    solution = trial;
  }
  return best;
}

double lowest_floor(const System& system, ConstBlock solution) {
  const Vector sizes = weight_sizes(system, solution);
  const Index heaviest = std::max_element(sizes.data(), sizes.data() + sizes.size()) - sizes.data();
  Matrix terms = system.op().block(system.functionals(), system.functionals(heaviest, 1));
  terms.array() *= sizes.array();
  return kRoundoff * norm_of(terms);
}

std::optional<Operator> focus_on_weights(const System& system, ConstBlock solution,
                                         ConstBlock points) {
  const Basis& basis = system.basis();
  if (basis.traits.min_degree < 0) return {};
  const Vector sizes = weight_sizes(system, solution);
  Index heaviest = 0;
  sizes.maxCoeff(&heaviest);
  const double growth = std::max(basis.traits.power, 1);
  const double width = system.op().frame().half_width();
  Vector reaches = sizes;
  for (Index row = 0; row < system.size(); ++row) {
    reaches[row] *= std::pow(
        basis.space.distance(points.col(row).data(), points.col(heaviest).data()) / width, growth);
  }
  const double half_width = width * std::pow(norm_of(reaches) / norm_of(sizes), 1 / growth);
  if (!std::isnormal(half_width)) return {};
  Operator focused(basis, Frame(basis.space, points.col(heaviest), half_width, basis.scale_free()));
  const double gain = system.magnitudes()(heaviest, 0) / focused.kernel_scale() *
                      (system.op().unit() / focused.unit());
  if (!(gain >= kLeastFocusGain)) return {};
  return focused;
}

}  // namespace rbfstream::detail
