#include "solvers/cholesky_solver.hpp"

#include <unistd.h>

#include <algorithm>

namespace rbfstream::detail {
namespace {

class TooManyPoints : public std::bad_alloc {
 public:
  const char* what() const noexcept override {
    return "a dense model of this many points exceeds the machine's memory; use a `window` or "
           "LocalRBF";
  }
};

// The triangle grows a tile at a time, so the system would kill the process and refuse nothing.
void require_memory_for(Index points) {
  static const double memory =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  if (memory > 0 && 4 * formulas::power<2>(static_cast<double>(points)) > memory)
    throw TooManyPoints();
}

}  // namespace

CholeskySolver::CholeskySolver(const Nodes& nodes)
    : SystemSolver(nodes),
      anchors_(nodes.basis(), nodes.frame()),
      features_(anchors_.terms()),
      factor_(nodes.terms() + nodes.value_columns()),
      carried_peak_(Vector::Zero(nodes.terms() + nodes.value_columns())) {}

CholeskySolver::CholeskySolver(const Nodes& nodes, Reader& reader)
    : SystemSolver(nodes),
      anchors_(Anchors::read(reader, nodes.basis(), nodes.frame())),
      factor_(TiledFactor::read(reader, nodes.size(), nodes.terms() + nodes.value_columns())),
      carried_peak_(Vector::Constant(nodes.terms() + nodes.value_columns(), kInfinity)),
      removals_(reader.integer()),
      removals_at_birth_(nodes.size(), 0) {
  features_.assign(anchors_.features(nodes.points(), nodes.monomials()));
}

void CholeskySolver::write(Writer& writer) {
  anchors_.write(writer);
  factor_.write(writer);
  writer.integer(removals_ - removals_at_birth_.front());
}

// Rounding errors add up in a row for as long as it stays. A window never gets this far.
bool CholeskySolver::worn() const {
  return removals_ - removals_at_birth_.front() > 4 * nodes_.size() + 1024;
}

bool CholeskySolver::remove(const Indices& rows) {
  if (rows.empty()) return true;
  removals_ += length(rows);

  diagonal_valid_ = diagonal_valid_ && length(rows) == 1;
  update_diagonal(rows.front(), -1);
  if (diagonal_valid_) diagonal_.erase(rows);
  note_carried_peak();
  factor_.remove(rows);
  features_.erase(rows);
  erase_sorted(removals_at_birth_, rows);
  projection_.reset();
  return true;
}

bool CholeskySolver::append(Index count) {
  const Index total = nodes_.size();
  require_memory_for(total);
  projection_.reset();
  for (Index first = total - count; first < total; first += TiledFactor::kBlock) {
    if (!append_block(first, std::min(TiledFactor::kBlock, total - first))) return false;
  }
  factor_.finish_removals();
  removals_at_birth_.resize(total, removals_);
  diagonal_valid_ = diagonal_valid_ && count <= 1 && nodes_.full_rank();
  if (diagonal_valid_ && count == 1) {
    diagonal_.resize(total);
    update_diagonal(total - 1, 1);
  }
  return true;
}

bool CholeskySolver::append_block(Index first, Index count) {
  const Index total = first + count;
  const auto points = nodes_.points().topRows(total);
  const auto monomials = nodes_.monomials().topLeftCorner(total, anchors_.terms());
  features_.append(anchors_.features(points.bottomRows(count), monomials.bottomRows(count)));

  Matrix columns = assemble_kernel(nodes_.basis().kernel, points, points.bottomRows(count));
  add_product(columns, -1, monomials, features_.all().bottomRows(count), Transpose::right);
  add_product(columns, -1, features_.all(), monomials.bottomRows(count), Transpose::right);
  for (Index k = 0; k < count; ++k) columns(first + k, k) += nodes_.shift(first + k);
  return factor_.append(columns.topRows(first), columns.bottomRows(count),
                        nodes_.monomials_and_values().middleRows(first, count),
                        kRoundoff * nodes_.frame().kernel_scale / 4);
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
  constexpr double kSpike = 32;
  auto carried = factor_.carried().all();
  Index first = values_stale_ ? nodes_.terms() : carried.cols();
  for (Index c = 0; c < first; ++c) {
    if (!(carried_peak_[c] <= kSpike * largest_magnitude(carried.col(c)))) first = c;
  }
  const Index count = carried.cols() - first;
  if (count == 0) return;
  Matrix fresh = nodes_.monomials_and_values().rightCols(count);
  factor_.forward(fresh);
  carried.rightCols(count) = fresh;
  carried_peak_.tail(count).setZero();
  values_stale_ = false;
}

const CholeskySolver::Projection& CholeskySolver::projection() {
  if (projection_) return *projection_;
  refresh_carried();
  Projection made;
  made.basis = nodes_.reduce(factor_.carried().columns(0, nodes_.terms()));
  made.lower = orthonormalize(made.basis);
  made.features = Matrix::Zero(nodes_.size(), nodes_.terms());
  made.features.leftCols(features_.cols()) = features_.all();
  if (!nodes_.full_rank()) {
    // P = (P span) B, so M P^T = (M B^T) (P span)^T.
    made.features = product(made.features, nodes_.span_coordinates(), Transpose::right);
  }
  return projection_.emplace(std::move(made));
}

Matrix CholeskySolver::finish_solve(Matrix whitened, ConstBlock constraints) {
  const Projection& p = projection();
  Matrix solution = Matrix::Zero(nodes_.rank() + nodes_.size(), whitened.cols());
  auto polynomial = solution.topRows(nodes_.rank());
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
  solution.bottomRows(nodes_.size()) = whitened;
  return solution;
}

bool CholeskySolver::solve_values(Matrix& solution) {
  projection();
  if (values_stale_) refresh_carried();
  const Index columns = nodes_.value_columns();
  solution = finish_solve(factor_.carried().columns(nodes_.terms(), columns),
                          Matrix::Zero(nodes_.rank(), columns));
  return true;
}

Matrix CholeskySolver::solve(ConstBlock rhs) {
  Matrix whitened = rhs.bottomRows(nodes_.size());
  add_product(whitened, -1, projection().features, rhs.topRows(nodes_.rank()));
  factor_.forward(whitened);
  return finish_solve(std::move(whitened), rhs.topRows(nodes_.rank()));
}

// Removing a point subtracts q q^T / q_row from the inverse, and adding it adds the same.
void CholeskySolver::update_diagonal(Index row, double sign) {
  diagonal_valid_ = diagonal_valid_ && nodes_.full_rank() && ++diagonal_unread_ <= 4 &&
                    ++diagonal_age_ <= 2 * nodes_.size();
  if (!diagonal_valid_) return;
  const Vector q = inverse_column(row).tail(nodes_.size());
  // A pivot near zero belongs to a point that the polynomial depends on.
  diagonal_valid_ = q[row] > 1e-10 * diagonal_.columns(0, 1).maxCoeff();
  diagonal_.columns(0, 1) += (sign / q[row]) * q.cwiseAbs2();
  diagonal_.columns(1, 1) = diagonal_.columns(1, 1).cwiseMax(diagonal_.columns(0, 1));
}

void CholeskySolver::recompute_diagonal(const Indices& rows) {
  const Projection& p = projection();
  for (auto first = rows.begin(); first != rows.end();) {
    const Indices block(first, first + std::min(TiledFactor::kBlock, rows.end() - first));
    Matrix whitened = unit_columns(nodes_.size(), block);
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
  diagonal_.resize(nodes_.size());
  Indices cancelled;
  for (Index row = 0; row < nodes_.size(); ++row) {
    if (!diagonal_valid_ || !(diagonal_(row, 0) > 1e-2 * diagonal_(row, 1)))
      cancelled.push_back(row);
  }
  recompute_diagonal(cancelled);
  diagonal_valid_ = true;
  diagonal_unread_ = 0;
  return diagonal_.columns(0, 1);
}

double CholeskySolver::smallest_pivot() const {
  return formulas::power<2>(factor_.smallest_pivot()) / nodes_.frame().kernel_scale;
}

// The points' block of A^-1 is K^-1 - G G^T with G = L^-T basis. The polynomial's rows are solved
// for, and stored after the points'.
BorderedInverse CholeskySolver::invert(const Backend& backend) && {
  const Index n = nodes_.size();
  const Index rank = nodes_.rank();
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
