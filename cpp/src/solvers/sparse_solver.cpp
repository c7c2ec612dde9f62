#include "solvers/sparse_solver.hpp"

#include <algorithm>

#include "runtime/checks.hpp"
#include "runtime/thread_pool.hpp"
#include "solvers/sparse_evaluator.hpp"

namespace rbfstream::detail {
namespace {

constexpr const char* kNeedsDense =
    "variance, leave-one-out errors, removal scores and thinning need a dense solver, and this "
    "model uses solver='sparse'; use solver='cholesky' on fewer points";

}  // namespace

SparseSolver::SparseSolver(const Nodes& nodes, double tolerance)
    : SystemSolver(nodes),
      tolerance_(tolerance),
      z_(nodes.terms() + nodes.value_columns()),
      residual_(z_.cols()) {}

SparseSolver::SparseSolver(const Nodes& nodes, double tolerance, Reader& reader)
    : SparseSolver(nodes, tolerance) {
  reader.expect(nodes.size(), z_.cols());
  SparseSolver::append(nodes.size());
  for (Index c = 0; c < z_.cols(); ++c) reader.reals(&z_(0, c), z_.rows());
}

void SparseSolver::write(Writer& writer) {
  for (Index c = 0; c < z_.cols(); ++c) writer.reals(&z_(0, c), z_.rows());
}

void SparseSolver::mark_stale(const Indices& rows) {
  for (const Index row : rows) stale_[row] = 1;
}

bool SparseSolver::remove(const Indices& rows) {
  if (rows.empty()) return true;
  mark_stale(index_.surroundings(nodes_.points(), rows, 1));
  index_.erase(rows);
  z_.erase(rows);
  residual_.erase(rows);
  erase_sorted(stale_, rows);
  whole_.reset();
  return true;
}

bool SparseSolver::append(Index count) {
  if (count == 0) return true;
  index_.append(nodes_.points(), count);
  z_.resize(nodes_.size());
  residual_.resize(nodes_.size());
  stale_.resize(nodes_.size(), 1);
  whole_.reset();
  return true;
}

void SparseSolver::change_values(const Indices& rows, ConstBlock /*change*/) { mark_stale(rows); }

void SparseSolver::refresh_residual() {
  Indices rows;
  for (Index row = 0; row < nodes_.size(); ++row) {
    if (stale_[row] != 0) rows.push_back(row);
  }
  if (length(rows) == nodes_.size()) rows = index_.all();
  parallel_chunks(
      length(rows), 256, 4e3 * static_cast<double>(rows.size()), [&](Index first, Index count) {
        Neighbours near;
        for (Index i = first; i < first + count; ++i) {
          const Index row = rows[i];
          const Vector point = nodes_.points().row(row);
          index_.find(nodes_.points(), point.data(), near);
          std::vector<double>& phi = near.r2;
          simd().values(nodes_.basis().kernel, phi.data(), length(phi), phi.data());
          for (Index c = 0; c < z_.cols(); ++c) {
            double sum = nodes_.shift(row) * z_(row, c);
            double magnitude = std::abs(sum);
            for (Index k = 0; k < length(phi); ++k) {
              const double term = phi[k] * z_(near.rows[k], c);
              sum += term;
              magnitude += std::abs(term);
            }
            // What is below the rounding of the sum cannot be improved.
            const double residual = nodes_.monomials_and_values()(row, c) - sum;
            residual_(row, c) = std::abs(residual) <= 8 * kRoundoff * magnitude ? 0.0 : residual;
          }
          stale_[row] = 0;
        }
      });
}

bool SparseSolver::relax(const Vector& targets) {
  const Index n = nodes_.size();
  Index cells = nodes_.basis().dim <= 2 ? 8 : 2;
  for (int round = 0; round < 12; ++round, cells += cells / 2) {
    refresh_residual();
    Indices open;
    for (Index row = 0; row < n; ++row) {
      bool met = true;
      for (Index c = 0; c < targets.size(); ++c)
        met = met && std::abs(residual_(row, c)) <= targets[c];
      if (!met) open.push_back(row);
    }
    if (open.empty()) return true;

    Indices region;
    if (length(open) < n / 4 && round < 6)
      region = index_.surroundings(nodes_.points(), open, cells);
    std::optional<SparseBlock> part;
    if (!region.empty() && length(region) < n / 2) {
      part.emplace(nodes_, index_, std::move(region));
    } else if (!whole_) {
      whole_.emplace(nodes_, index_, index_.all());
    }
    const SparseBlock& block = part ? *part : *whole_;
    Matrix step = select_rows(residual_.all(), block.rows());
    if (!block.solve(step, targets / 8)) return false;
    mark_stale(part ? index_.surroundings(nodes_.points(), block.rows(), 1) : block.rows());
    for (Index k = 0; k < step.rows(); ++k) z_.all().row(block.rows()[k]) += step.row(k);
  }
  return false;
}

// w = Z_values - Z_P c, with c such that P^T w = 0.
bool SparseSolver::combine(Matrix& solution) const {
  const Matrix p = nodes_.reduce(nodes_.monomials());
  const Matrix z_p = nodes_.reduce(z_.columns(0, nodes_.terms()));
  Matrix gram = product(p, z_p, Transpose::left);
  Indices pivots;
  if (!factor_lu(gram, pivots)) return false;
  solution.setZero(nodes_.rank() + nodes_.size(), nodes_.value_columns());
  auto weights = solution.bottomRows(nodes_.size());
  weights = z_.columns(nodes_.terms(), nodes_.value_columns());
  for (int pass = 0; pass < 2; ++pass) {
    Matrix c = product(p, weights, Transpose::left);
    solve_lu(gram, pivots, c);
    add_product(weights, -1, z_p, c);
    solution.topRows(nodes_.rank()) += c;
  }
  return true;
}

bool SparseSolver::solve_values(Matrix& solution) {
  const Index terms = nodes_.terms();
  const Index columns = nodes_.value_columns();
  Vector allowed(columns);
  for (Index c = 0; c < columns; ++c)
    allowed[c] = std::max(1e-2 * tolerance_ * nodes_.value_range(c), 1e-280);
  Vector targets(terms + columns);
  for (Index c = 0; c < terms; ++c) {
    targets[c] = std::max(1e-3 * tolerance_ * largest_magnitude(nodes_.monomials().col(c)), 1e-280);
  }
  targets.tail(columns) = allowed / 4;
  for (Index c = 0; c < columns; ++c) {
    // Iteration would only ever approach an all-zero answer.
    if (nodes_.value_range(c) > 0) continue;
    z_.columns(terms + c, 1).setZero();
    refresh_residual();
    residual_.columns(terms + c, 1).setZero();
  }
  // The polynomial's residual counts in proportion to its coefficients, known only afterwards.
  for (int attempt = 0; attempt < 4; ++attempt, targets.head(terms) /= 100) {
    if (!relax(targets) || !combine(solution)) return false;
    Matrix residual = residual_.columns(terms, columns);
    add_product(residual, -1, nodes_.reduce(residual_.columns(0, terms)),
                solution.topRows(nodes_.rank()));
    if ((residual.cwiseAbs().colwise().maxCoeff().transpose().array() <= allowed.array()).all())
      return true;
  }
  return false;
}

Matrix SparseSolver::solve(ConstBlock /*rhs*/) { throw std::invalid_argument(kNeedsDense); }
Vector SparseSolver::inverse_diagonal() { throw std::invalid_argument(kNeedsDense); }

std::unique_ptr<Evaluator> SparseSolver::make_evaluator() const {
  return make_sparse_evaluator(index_);
}

}  // namespace rbfstream::detail
