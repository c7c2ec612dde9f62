#include "models/exact/exact_fit.hpp"

#include "solvers/conditioning.hpp"

namespace rbfstream::detail {

ExactFit::ExactFit(const Basis& basis, const IncrementalOptions& options, const SampleStore& store)
    : basis_(basis),
      options_(options),
      store_(store),
      settings_{&find_backend(options.device), options.tolerance,
                basis.definite() && options.solver == Solver::automatic},
      policy_({options, basis.definite(), basis.compact(), backend().is_host(),
               basis.polynomial.size()}),
      evaluator_(backend().make_evaluator()) {}

void ExactFit::discard() noexcept {
  solver_evaluator_.reset();
  solver_.reset();
  policy_.discarded();
  stage_ = Stage::updated;
  warning_.waiting.clear();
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

Index ExactFit::mean_neighbours() const {
  constexpr Index kProbes = 16;
  const Matrix points =
      embed(basis_.space.embedding(), store_.gather(store_.oldest_first()).points);
  Vector r2(points.rows());
  Index neighbours = 0;
  for (Index k = 0; k < kProbes; ++k) {
    const Vector probe = points.row(k * points.rows() / kProbes);
    simd().squared_distances(centres_of(points), probe.data(), r2.data());
    neighbours += (r2.array() < 1).count();
  }
  return neighbours / kProbes;
}

void ExactFit::apply(const Delta& delta, const Progress& /*progress*/) {
  stage_ = Stage::updated;
  const Policy::Change change{store_.size(), length(delta.removed), length(delta.added),
                              length(delta.revalued)};
  if (policy_.should_update(change, solver_ && solver_->needs_refit(),
                            [&] { return mean_neighbours(); })) {
    const bool had_full_rank = system_->full_rank();
    if (!update(delta)) refit(policy_.solver_failed(!had_full_rank || !system_->full_rank()));
  } else if (change.size > 0) {
    refit();
  } else {
    discard();
  }
  last_size_ = change.size;
  if (change.removed + change.added > 0 || change.revalued > Policy::kTrivialSize)
    consider_inverse();
  warning_.deliver();
}

// False only if the solver fails. A frame that no longer suits is renewed here.
bool ExactFit::update(const Delta& delta) {
  Indices leaving = rows_of(delta.removed);
  std::sort(leaving.begin(), leaving.end());
  if (!solver_->remove(leaving)) return false;
  system_->erase(leaving);
  erase_sorted(slots_, leaving);
  if (!delta.added.empty()) system_->append(store_.gather(delta.added));
  slots_.insert(slots_.end(), delta.added.begin(), delta.added.end());
  if (!leaving.empty() || !delta.added.empty()) {
    if (!system_->op().frame().suits(system_->points())) {
      refit();
      return true;
    }
    system_->update_span();
    if (!solver_->append(length(delta.added))) return false;
  }

  if (!delta.revalued.empty()) {
    const Indices rows = rows_of(delta.revalued);
    const Matrix before = select_rows(system_->values(), rows);
    for (const Index row : rows) system_->set_value(row, store_.value(slots_[row]));
    solver_->change_values(rows, select_rows(system_->values(), rows) - before);
  }
  // The inverse has its weights at hand, and must be watched whether or not anyone evaluates.
  return policy_.state() != Policy::State::inverse || solve();
}

bool ExactFit::solve() {
  const bool solved = solver_->solve_values(solution_) && !is_ill_conditioned(*system_, solution_);
  stage_ = solved ? Stage::solved : Stage::updated;
  return solved;
}

void ExactFit::refit(bool regularize) {
  std::string waiting = std::move(warning_.waiting);
  discard();
  warning_.waiting = std::move(waiting);
  slots_ = store_.oldest_first();
  const Batch batch = store_.gather(slots_);
  system_.emplace(Operator::around(basis_, batch.points), batch).update_span();
  Policy::Attempt attempt =
      policy_.first_attempt(store_.size(), regularize, [&] { return mean_neighbours(); });
  // A singular indefinite system leaves no solver, but is no error yet: the next point may mend it.
  while (!try_fit(attempt) && basis_.definite()) {
    require_rescuable(basis_, attempt.nugget);
    attempt = policy_.next_attempt(attempt);
  }
  if (last_size_ >= Policy::kTrivialSize) ++counts_.refactorizations;
  last_size_ = store_.size();
  if (!solver_) return;
  policy_.fitted(attempt, store_.size());
  solver_evaluator_ = solver_->make_evaluator();
  if (attempt.nugget > 0) warning_.note(regularization_warning(basis_));
}

bool ExactFit::try_fit(const Policy::Attempt& attempt) {
  system_->nugget = attempt.nugget * system_->op().kernel_scale();
  solver_ = make_solver(attempt.solver, *system_, settings_);
  if (!solver_ || solve()) return solver_ != nullptr;
  if (basis_.definite() || is_ill_conditioned(*system_, solution_)) {
    solver_.reset();
    return false;
  }
  stage_ = Stage::solved;
  warning_.note(message("the system is too ill-conditioned to meet `tolerance`; raise `degree` to ",
                        basis_.traits.min_degree));
  return true;
}

void ExactFit::consider_inverse() {
  if (!solver_ || !policy_.wants_inverse(system_->full_rank())) return;
  DenseSolver& factor = *solver_->dense();
  if (!policy_.admits_inverse([&] { return factor.smallest_pivot(); })) {
    if (options_.solver != Solver::inverse) return;
    warning_.note(
        "solver='inverse' cannot hold `tolerance` on these points, so a Cholesky factor "
        "stands in for it; use solver='auto' or 'cholesky'");
  } else if (stage_ != Stage::updated || solve()) {  // A failure is left for `prepare` to find.
    solver_ = invert_solver(std::move(factor), *system_, settings_, solution_);
    policy_.inverted();
    ++counts_.inversions;
  }
}

void ExactFit::prepare() {
  if (ready()) return;
  try {
    if (!solver_) {
      refit();
    } else if (stage_ == Stage::updated && !solve()) {
      refit(policy_.solver_failed(!system_->full_rank()));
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
  if (!system_->full_rank()) coefficients_ = system_->expand(solution_);
  evaluator().load(system_->op().expansion(system_->functionals(),
                                           system_->full_rank() ? solution_ : coefficients_));
  warning_.deliver();
  stage_ = Stage::ready;
}

void ExactFit::evaluate(const Queries& queries) const {
  RBFSTREAM_EXPECTS(ready());
  system_->op().frame().evaluate(queries, store_.columns(),
                                 [&](const Queries& part) { evaluator().evaluate(part); });
}

void ExactFit::evaluate_on_device(const Queries& queries, void* stream) const {
  evaluator().evaluate_on_device(queries, system_->op().frame().embedding(), stream);
}

DenseSolver& ExactFit::dense_solver() {
  if (policy_.state() == Policy::State::sparse && policy_.leave_sparse()) discard();
  prepare();
  require(solver_->dense() != nullptr,
          "variance, leave-one-out errors, removal scores and thinning need a dense solver, and "
          "this model uses solver='sparse'; use solver='cholesky' on fewer points");
  return *solver_->dense();
}

double ExactFit::residual() const {
  const Index n = system_->size();
  const Index count = std::min<Index>(n, 32);
  Indices rows(count);
  for (Index k = 0; k < count; ++k) rows[k] = k * n / count;
  Matrix misfit = select_rows(system_->values(), rows);
  add_product(misfit, -1, system_->columns(rows), solution_, Transpose::left);
  misfit += system_->nugget * select_rows(solution_.bottomRows(n), rows);
  double worst = 0;
  for (Index c = 0; c < misfit.cols(); ++c) {
    const double range = system_->value_range(c);
    if (range > 0) worst = std::max(worst, largest_magnitude(misfit.col(c)) / range);
  }
  return worst;
}

IncrementalStats ExactFit::stats() {
  IncrementalStats stats = counts_;
  stats.solver = options_.solver;
  if (stats.solver == Solver::automatic)
    stats.solver = basis_.definite() ? Solver::cholesky : Solver::inverse;
  try {
    if (store_.size() > 0) {
      prepare();
      stats.solver = solver_->kind();
      stats.residual = residual();
      stats.regularization = system_->nugget * system_->op().unit();
    }
  } catch (const SingularError&) {
    stats.residual = kInfinity;
  }
  stats.duplicates = store_.duplicates();
  return stats;
}

}  // namespace rbfstream::detail
