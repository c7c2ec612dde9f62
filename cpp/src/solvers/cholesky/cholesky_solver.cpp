#include "solvers/cholesky/cholesky_solver.hpp"

#include <algorithm>

#include "runtime/limits.hpp"

namespace rbfstream::detail {
namespace {

// Rounding errors add up in a row for as long as it stays: for this many removals per row, which
// a window never reaches, and for some more in a small model, whose refits would be all overhead.
constexpr Index kRemovalsPerRow = 4;
constexpr Index kSpareRemovals = 1024;
// A carried column that has shrunk by this much has lost five bits to its old rounding errors.
constexpr double kSpike = 32;
// Following the inverse's diagonal takes two passes a change, so it stops when nobody reads it.
constexpr Index kUnreadUpdates = 4;
// An entry of the diagonal that fell to this share of its peak has lost two digits, and is redone.
constexpr double kCancelledShare = 1e-2;

}  // namespace

CholeskySolver::CholeskySolver(const System& system)
    : DenseSolver(system),
      anchors_(system.op()),
      features_(anchors_.terms()),
      factor_(system.terms() + system.value_columns()),
      carried_peak_(Vector::Zero(system.terms() + system.value_columns())) {
  if (!system.roughly_flat()) return;
  flat_span_ = system.span();
  flat_coordinates_ = system.span_coordinates();
}

CholeskySolver::CholeskySolver(const System& system, Reader& reader)
    : DenseSolver(system),
      anchors_(Anchors::read(reader, system.op())),
      factor_(TiledFactor::read(reader, system.size(), system.terms() + system.value_columns())),
      carried_peak_(Vector::Constant(system.terms() + system.value_columns(), kInfinity)),
      removals_(reader.integer()),
      removals_at_birth_(system.size(), 0) {
  if (reader.version() >= 2 && reader.integer(0, system.full_rank() ? 0 : 1) == 1) {
    flat_span_ = system.span();
    flat_coordinates_.resize(system.rank(), system.terms());
    reader.reals(flat_coordinates_.data(), flat_coordinates_.size());
  }
  Matrix storage;
  features_.assign(
      anchors_.features(system.functionals(), anchored_monomials(system.size(), storage)));
  sketch_.renew();
}

void CholeskySolver::write(Writer& writer) {
  anchors_.write(writer);
  factor_.write(writer);
  writer.integer(removals_ - removals_at_birth_.front());
  writer.integer(flat_span_.size() > 0 ? 1 : 0);
  writer.reals(flat_coordinates_.data(), flat_coordinates_.size());
}

bool CholeskySolver::needs_refit() const {
  if (flat_span_.size() == 0 ? system_.roughly_flat()
                             : flat_span_.cols() != system_.rank() || flat_span_ != system_.span())
    return true;
  return !removals_at_birth_.empty() &&
         removals_ - removals_at_birth_.front() > kRemovalsPerRow * system_.size() + kSpareRemovals;
}

bool CholeskySolver::remove(const Indices& rows) {
  if (rows.empty()) return true;
  removals_ += length(rows);

  diagonal_valid_ = diagonal_valid_ && length(rows) == 1;
  update_diagonal(rows.front(), -1);
  if (diagonal_valid_) diagonal_.erase(rows);
  note_carried_peak();
  sketch_.remove(rows);
  factor_.remove(rows);
  features_.erase(rows);
  erase_sorted(removals_at_birth_, rows);
  projection_.reset();
  return true;
}

bool CholeskySolver::append(Index count) {
  const Index total = system_.size();
  // The triangle grows a tile at a time, so all of it is asked for first.
  require_memory(4.0 * static_cast<double>(count) * static_cast<double>(2 * total - count),
                 kDenseAdvice);
  projection_.reset();
  for (Index first = total - count; first < total; first += TiledFactor::kBlock) {
    if (!append_block(first, std::min(TiledFactor::kBlock, total - first))) return false;
  }
  factor_.finish_removals();
  removals_at_birth_.resize(total, removals_);
  diagonal_valid_ = diagonal_valid_ && count <= 1 && system_.rank() == diagonal_rank_;
  if (diagonal_valid_ && count == 1) {
    diagonal_.resize(total);
    update_diagonal(total - 1, 1);
  }
  return true;
}

Eigen::Ref<const Matrix> CholeskySolver::anchored_monomials(Index rows, Matrix& storage) const {
  const auto monomials = system_.monomials().topRows(rows);
  if (flat_span_.size() == 0) return monomials.leftCols(anchors_.terms());
  return storage =
             product(monomials, product(flat_span_, flat_coordinates_.leftCols(anchors_.terms())));
}

bool CholeskySolver::append_block(Index first, Index count) {
  const Index total = first + count;
  const Functionals added = system_.functionals(first, count);
  Matrix storage;
  const auto monomials = anchored_monomials(total, storage);
  features_.append(anchors_.features(added, monomials.bottomRows(count)));

  Matrix columns = system_.op().block(system_.functionals(0, total), added);
  for (Index k = 0; k < count; ++k) columns(first + k, k) += system_.shift(first + k);
  sketch_.append(columns);
  add_product(columns, -1, monomials, features_.all().bottomRows(count), Transpose::right);
  add_product(columns, -1, features_.all(), monomials.bottomRows(count), Transpose::right);
  return factor_.append(columns.topRows(first), columns.bottomRows(count),
                        system_.monomials_and_values().middleRows(first, count),
                        kRoundoff * system_.op().kernel_scale() / 4);
}

void CholeskySolver::change_values(const Indices& rows, ConstBlock /*change*/) {
  values_stale_ = values_stale_ || !rows.empty();
}

void CholeskySolver::note_carried_peak() {
  const auto carried = factor_.carried().all();
  for (Index c = 0; c < carried.cols(); ++c) {
    carried_peak_[c] = std::max(carried_peak_[c], largest_magnitude(carried.col(c)));
  }
}

void CholeskySolver::refresh_carried() {
  auto carried = factor_.carried().all();
  Index first = values_stale_ ? system_.terms() : carried.cols();
  for (Index c = 0; c < first; ++c) {
    if (!(carried_peak_[c] <= kSpike * largest_magnitude(carried.col(c)))) first = c;
  }
  const Index count = carried.cols() - first;
  if (count == 0) return;
  Matrix fresh = system_.monomials_and_values().rightCols(count);
  factor_.forward(fresh);
  carried.rightCols(count) = fresh;
  carried_peak_.tail(count).setZero();
  values_stale_ = false;
}

const CholeskySolver::Projection& CholeskySolver::projection() {
  if (projection_) return *projection_;
  refresh_carried();
  Projection made;
  made.basis = system_.reduce(factor_.carried().columns(0, system_.terms()));
  made.lower = orthonormalize(made.basis);
  made.features = Matrix::Zero(system_.size(), system_.terms());
  made.features.leftCols(features_.cols()) = features_.all();
  if (!system_.full_rank()) {
    // P = (P span) B, so M P^T = (M B^T) (P span)^T.
    made.features = product(made.features,
                            flat_span_.size() > 0 ? flat_coordinates_ : system_.span_coordinates(),
                            Transpose::right);
  }
  return projection_.emplace(std::move(made));
}

Matrix CholeskySolver::finish_solve(Matrix whitened, ConstBlock constraints) {
  const Projection& p = projection();
  Matrix solution = Matrix::Zero(system_.rank() + system_.size(), whitened.cols());
  auto polynomial = solution.topRows(system_.rank());
  Matrix target = constraints;
  solve_lower(p.lower, target);
  for (int pass = 0; pass < 2; ++pass) {
    const Matrix excess = product(p.basis, whitened, Transpose::left) - target;
    add_product(whitened, -1, p.basis, excess);
    polynomial += excess;
  }
  solve_lower_transposed(p.lower, polynomial);
  factor_.backward(whitened);
  add_product(polynomial, -1, p.features, whitened, Transpose::left);
  solution.bottomRows(system_.size()) = whitened;
  return solution;
}

bool CholeskySolver::solve_values(Matrix& solution) {
  projection();
  if (values_stale_) refresh_carried();
  const Index columns = system_.value_columns();
  solution = finish_solve(factor_.carried().columns(system_.terms(), columns),
                          Matrix::Zero(system_.rank(), columns));
  return true;
}

Matrix CholeskySolver::solve(ConstBlock rhs) {
  Matrix whitened = rhs.bottomRows(system_.size());
  add_product(whitened, -1, projection().features, rhs.topRows(system_.rank()));
  factor_.forward(whitened);
  return finish_solve(std::move(whitened), rhs.topRows(system_.rank()));
}

// Removing a point subtracts q q^T / q_row from the inverse, and adding it adds the same.
void CholeskySolver::update_diagonal(Index row, double sign) {
  diagonal_valid_ = diagonal_valid_ && ++diagonal_unread_ <= kUnreadUpdates &&
                    ++diagonal_age_ <= 2 * system_.size();
  if (!diagonal_valid_) return;
  const Vector q = inverse_column(row).tail(system_.size());
  // A pivot near zero belongs to a point that the polynomial depends on.
  diagonal_valid_ = q[row] > 1e-10 * diagonal_.columns(0, 1).maxCoeff();
  diagonal_.columns(0, 1) += (sign / q[row]) * q.cwiseAbs2();
  diagonal_.columns(1, 1) = diagonal_.columns(1, 1).cwiseMax(diagonal_.columns(0, 1));
}

void CholeskySolver::recompute_diagonal(const Indices& rows) {
  const Projection& p = projection();
  for (auto first = rows.begin(); first != rows.end();) {
    const Indices block(first, first + std::min(TiledFactor::kBlock, rows.end() - first));
    Matrix whitened = unit_columns(system_.size(), block);
    factor_.forward(whitened, block.front());
    add_product(whitened, -1, p.basis, product(p.basis, whitened, Transpose::left));
    for (Index k = 0; k < length(block); ++k) {
      diagonal_.all().row(block[k]).setConstant(whitened.col(k).squaredNorm());
    }
    first += length(block);
  }
}

Vector CholeskySolver::inverse_diagonal() {
  if (!diagonal_valid_) diagonal_age_ = 0;
  diagonal_.resize(system_.size());
  Indices cancelled;
  for (Index row = 0; row < system_.size(); ++row) {
    if (!diagonal_valid_ || !(diagonal_(row, 0) > kCancelledShare * diagonal_(row, 1)))
      cancelled.push_back(row);
  }
  recompute_diagonal(cancelled);
  diagonal_valid_ = true;
  diagonal_rank_ = system_.rank();
  diagonal_unread_ = 0;
  return diagonal_.columns(0, 1);
}

double CholeskySolver::smallest_pivot() const {
  return formulas::power<2>(factor_.smallest_pivot()) / system_.op().kernel_scale();
}

// The points' block of A^-1 is K^-1 - G G^T with G = L^-T basis. The polynomial's rows are solved
// for, and stored after the points'.
BorderedInverse CholeskySolver::invert(const Backend& backend) && {
  const Index n = system_.size();
  const Index rank = system_.rank();
  const Matrix polynomial_columns = solve(Matrix::Identity(rank + n, rank));
  Matrix g = Matrix::Zero(rank + n, rank);
  g.bottomRows(n) = projection().basis;
  factor_.backward(g.bottomRows(n));

  TiledTriangle lower = std::move(factor_).invert();
  lower.set_strips(ceil_div(n + rank, kTile));
  Indices slots = index_range(n, rank);
  for (Index i = 0; i < n; ++i) slots.push_back(i);
  for (Index k = 0; k < rank; ++k) {
    for (Index i = 0; i < rank + n; ++i) {
      if (slots[i] <= n + k) lower.at(n + k, slots[i]) = polynomial_columns(i, k);
    }
  }
  BorderedInverse inverse(backend, std::move(lower), std::move(slots));
  inverse.add_terms(g, Vector::Constant(rank, -1));
  return inverse;
}

}  // namespace rbfstream::detail
