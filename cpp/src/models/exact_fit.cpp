#include "models/exact_fit.hpp"

#include <algorithm>

#include "compute/cpu_evaluate.hpp"
#include "runtime/operation.hpp"
#include "solvers/cholesky_solver.hpp"
#include "solvers/hopeless.hpp"
#include "solvers/sparse_solver.hpp"

namespace rbfstream::detail {
namespace {

// Smaller fits cost less than the bookkeeping of an update, and are not counted.
constexpr Index kTrivialSize = 16;
constexpr Index kDenseLimit = 30000;

// Such a change is like a window step: it takes the factor two passes, and the inverse one.
bool revalues_many(const Delta& delta) { return length(delta.revalued) > kTrivialSize; }

}  // namespace

ExactFit::ExactFit(const Basis& basis, const IncrementalOptions& options, const SampleStore& store)
    : basis_(basis),
      options_(options),
      store_(store),
      backend_(find_backend(options.device)),
      evaluator_(backend_.make_evaluator()),
      dense_wanted_(options.evict.has_value()) {}

InverseSolver::Limits ExactFit::inverse_limits() const {
  return {options_.tolerance, basis_.definite() && options_.solver == Solver::automatic};
}

void ExactFit::discard() noexcept {
  sparse_evaluator_.reset();
  solver_.reset();
  solved_ = ready_ = false;
  warning_.clear();
}

Indices ExactFit::rows_of(const Slots& slots) const {
  Indices rows;
  rows.reserve(slots.size());
  if (slots.size() <= 16) {
    for (const Slot slot : slots)
      rows.push_back(std::find(slots_.begin(), slots_.end(), slot) - slots_.begin());
    return rows;
  }
  Indices row_of_slot(*std::max_element(slots_.begin(), slots_.end()) + 1);
  for (Index row = 0; row < length(slots_); ++row) row_of_slot[slots_[row]] = row;
  for (const Slot slot : slots) rows.push_back(row_of_slot[slot]);
  return rows;
}

Indices ExactFit::rows_by_age() const { return rows_of(store_.oldest_first()); }

void ExactFit::apply(const Delta& delta) {
  solved_ = ready_ = false;
  const Index changes = length(delta.removed) + length(delta.added);
  clock_ += changes;
  if (store_.size() == 0) {
    discard();
    last_size_ = 0;
    nugget_level_ = 0;
    return;
  }
  if (!update_pays(delta)) {
    refit(false);
  } else if (const bool had_full_rank = nodes_->full_rank(); !update(delta)) {
    recover(had_full_rank);
  }
  last_size_ = store_.size();
  if (changes > 0 || revalues_many(delta)) consider_inverse();
  deliver_warning();
}

bool ExactFit::update_pays(const Delta& delta) {
  const Index old = length(slots_);
  const Index removed = length(delta.removed);
  if (!solver_ || removed == old || solver_->worn()) return false;
  // Whatever called for regularisation may have left.
  if (nugget_level_ > 0 && clock_ - fitted_at_ > old) {
    nugget_level_ = 0;
    return false;
  }
  if (uses(Solver::sparse)) return true;
  if (store_.size() > size_at_fit_ + size_at_fit_ / 4) {
    size_at_fit_ = store_.size();
    if (sparse_pays()) return false;
  }
  if (uses(Solver::inverse))
    return removed <= 256 && length(delta.added) <= std::max<Index>(256, old / 2);
  return removed <= std::max<Index>(128, old / 4);
}

// False only if the solver fails. A frame that no longer fits is renewed here.
bool ExactFit::update(const Delta& delta) {
  Indices leaving = rows_of(delta.removed);
  std::sort(leaving.begin(), leaving.end());
  if (!solver_->remove(leaving)) return false;
  nodes_->erase(leaving);
  erase_sorted(slots_, leaving);
  if (!delta.added.empty()) nodes_->append(store_.gather(delta.added));
  slots_.insert(slots_.end(), delta.added.begin(), delta.added.end());
  if (!leaving.empty() || !delta.added.empty()) {
    if (!nodes_->fits_frame()) {
      refit(false);
      return true;
    }
    nodes_->update_span();
    if (!solver_->append(length(delta.added))) return false;
    ++updates_since_fit_;
  }

  if (!delta.revalued.empty()) {
    const Indices rows = rows_of(delta.revalued);
    const Matrix before = select_rows(nodes_->values(), rows);
    for (const Index row : rows) nodes_->set_value(row, store_.value(slots_[row]));
    solver_->change_values(rows, select_rows(nodes_->values(), rows) - before);
    if (revalues_many(delta)) ++updates_since_fit_;
  }
  // The inverse has its weights at hand, and must be watched whether or not anyone evaluates.
  return !uses(Solver::inverse) || solve();
}

bool ExactFit::solve() {
  solved_ = solver_->solve_values(solution_) && !is_hopeless(*nodes_, solution_);
  return solved_;
}

void ExactFit::recover(bool had_full_rank) {
  const Index n = store_.size();
  const bool again = n >= kTrivialSize && failed_at_ >= 0 && clock_ - failed_at_ < n / 2;
  const bool inverse_failed = uses(Solver::inverse);
  // A factor that keeps failing where a fresh one passes is at the edge of precision.
  refit(again && uses(Solver::cholesky));
  // A change of rank stops the inverse, but says nothing about its accuracy.
  if (inverse_failed && (!had_full_rank || !nodes_->full_rank())) return;
  failed_at_ = clock_;
  const bool retry = options_.solver == Solver::inverse && (!again || n < 4 * kTrivialSize);
  if (!inverse_failed || retry || !basis_.definite()) return;
  failed_at_ = -1;
  inverse_allowed_at_ = clock_ + (2 * n << std::min<Index>(inverse_failures_++, 5));
}

void ExactFit::refit(bool regularize) {
  std::string waiting = std::move(warning_);
  discard();
  warning_ = std::move(waiting);
  slots_ = store_.oldest_first();
  const Nodes::Batch batch = store_.gather(slots_);
  nodes_.emplace(basis_, Frame::around(basis_, batch.points), store_.columns());
  nodes_->append(batch);
  nodes_->update_span();
  if (basis_.definite()) {
    fit_definite(regularize);
  } else {
    fit_indefinite();
  }
  if (last_size_ >= kTrivialSize) ++refactorizations_;
  last_size_ = size_at_fit_ = store_.size();
  fitted_at_ = clock_;
  updates_since_fit_ = 0;
}

// A singular system leaves no solver, but is no error yet: the next point may mend it.
void ExactFit::fit_indefinite() {
  solver_ = InverseSolver::fit(*nodes_, backend_, inverse_limits());
  if (!solver_ || solve()) return;
  solved_ = !is_hopeless(*nodes_, solution_);
  if (solved_) {
    note_warning(
        message("the system is too ill-conditioned to meet `tolerance`; raise `degree` to ",
                basis_.traits.min_degree));
  } else {
    solver_.reset();
  }
}

void ExactFit::fit_definite(bool regularize) {
  const Index n = nodes_->size();
  bool sparse = options_.solver == Solver::sparse || sparse_pays();
  const double first_level = std::max(nugget_level_, first_nugget_level(sparse ? 1000 : n));
  for (double level = regularize ? first_level : 0;;) {
    solver_.reset();
    nodes_->nugget = level * nodes_->frame().kernel_scale;
    if (sparse) {
      solver_ = std::make_unique<SparseSolver>(*nodes_, options_.tolerance);
    } else {
      solver_ = std::make_unique<CholeskySolver>(*nodes_);
    }
    if (solver_->append(n) && solve()) {
      nugget_level_ = level;
      break;
    }
    if (sparse && options_.solver == Solver::automatic && n <= kDenseLimit) {
      sparse = false;
      dense_wanted_ = true;
    } else {
      level = level == 0 ? first_level : next_nugget_level(basis_, level);
    }
  }
  sparse_evaluator_ = solver_->make_evaluator();
  if (nugget_level_ > 0) note_warning(regularization_warning(basis_));
}

bool ExactFit::sparse_pays() const {
  const Index n = store_.size();
  if (options_.solver != Solver::automatic || !basis_.compact() || !backend_.is_host() ||
      dense_wanted_)
    return false;
  // Below these sizes a dense fit, or a dense window step, is the quicker.
  if (n < 4096 || options_.window.value_or(kDenseLimit) < 12000) return false;
  constexpr Index kProbes = 16;
  const Matrix points = basis_.epsilon.asDiagonal() * store_.gather(store_.oldest_first()).points;
  Index neighbours = 0;
  for (Index k = 0; k < kProbes; ++k) {
    neighbours +=
        ((points.colwise() - points.col(k * n / kProbes)).colwise().squaredNorm().array() < 1)
            .count();
  }
  return neighbours / kProbes < n / 40;
}

void ExactFit::consider_inverse() {
  const bool forced = options_.solver == Solver::inverse;
  if (!uses(Solver::cholesky) || (!forced && options_.solver != Solver::automatic)) return;
  const Index n = store_.size();
  if (!forced) {
    // Inverting costs what n / 16 steps save, so it waits until that many have come.
    const bool streaming = !backend_.is_host() || updates_since_fit_ >= n / 16;
    if (!streaming || n < 2 * nodes_->terms() + kTrivialSize || !nodes_->full_rank()) return;
  }
  auto& factor = static_cast<CholeskySolver&>(*solver_);
  bool usable = clock_ >= inverse_allowed_at_;
  if (usable && (nugget_level_ > 0 || factor.smallest_pivot() < (forced ? 1e-13 : 1e-10))) {
    inverse_allowed_at_ = clock_ + n / 2;
    usable = false;
  }
  if (!usable) {
    if (forced) {
      note_warning(
          "solver='inverse' cannot hold `tolerance` on these points, so a Cholesky factor "
          "stands in for it; use solver='auto' or 'cholesky'");
    }
    return;
  }
  // A hopeless solution is left for `prepare` to find.
  if (!solved_ && !solve()) return;
  BorderedInverse inverse = std::move(factor).invert(backend_);
  solver_ =
      std::make_unique<InverseSolver>(*nodes_, std::move(inverse), solution_, inverse_limits());
  ++inversions_;
}

void ExactFit::prepare() {
  if (ready_) return;
  try {
    if (!solver_) {
      refit(false);
    } else if (!solved_ && !solve()) {
      recover(nodes_->full_rank());
    }
  } catch (...) {
    discard();
    throw;
  }
  if (!solver_) {
    throw SingularError(message("the system is singular; with the kernel '", basis_.traits.name,
                                "', a `degree` below ", basis_.traits.min_degree,
                                " need not have a solution"));
  }
  if (!nodes_->full_rank()) coefficients_ = nodes_->expand(solution_);
  (sparse_evaluator_ ? sparse_evaluator_ : evaluator_)
      ->load(nodes_->frame().expansion(basis_, nodes_->points(),
                                       nodes_->full_rank() ? solution_ : coefficients_));
  deliver_warning();
  ready_ = true;
}

SystemSolver& ExactFit::dense_solver() {
  if (uses(Solver::sparse) && options_.solver == Solver::automatic &&
      store_.size() <= kDenseLimit) {
    dense_wanted_ = true;
    discard();
  }
  prepare();
  return *solver_;
}

void ExactFit::note_warning(std::string text) {
  if (!warned_ && warning_.empty()) warning_ = std::move(text);
}

void ExactFit::deliver_warning() {
  if (warning_.empty()) return;
  warn_accuracy(warning_);
  warning_.clear();
  warned_ = true;
}

double ExactFit::residual() const {
  const Index n = nodes_->size();
  const Index count = std::min<Index>(n, 32);
  Indices rows(count);
  for (Index k = 0; k < count; ++k) rows[k] = k * n / count;
  Matrix misfit = select_rows(nodes_->values(), rows);
  add_product(misfit, -1, nodes_->system_columns(rows), solution_, Transpose::left);
  misfit += nodes_->nugget * select_rows(solution_.bottomRows(n), rows);
  double worst = 0;
  for (Index c = 0; c < misfit.cols(); ++c) {
    const double range = nodes_->value_range(c);
    if (range > 0) worst = std::max(worst, largest_magnitude(misfit.col(c)) / range);
  }
  return worst;
}

IncrementalStats ExactFit::stats() {
  IncrementalStats stats;
  stats.solver = options_.solver;
  if (stats.solver == Solver::automatic)
    stats.solver = basis_.definite() ? Solver::cholesky : Solver::inverse;
  try {
    if (store_.size() > 0) {
      prepare();
      stats.solver = solver_->kind();
      stats.residual = residual();
      stats.regularization = nodes_->nugget * nodes_->frame().unit;
    }
  } catch (const SingularError&) {
    stats.residual = kInfinity;
  }
  stats.refactorizations = refactorizations_;
  stats.inversions = inversions_;
  stats.duplicates = store_.duplicates();
  return stats;
}

}  // namespace rbfstream::detail
