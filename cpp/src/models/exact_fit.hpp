#pragma once

#include "models/sample_store.hpp"
#include "solvers/inverse_solver.hpp"

namespace rbfstream::detail {

/// The exact interpolant of a store. It chooses the solver, and decides when to update, when to
/// fit afresh and when to regularise; docs/accuracy.md gives the rules.
class ExactFit {
 public:
  ExactFit(const Basis& basis, const IncrementalOptions& options, const SampleStore& store);
  void read(Reader& reader);
  void write(Writer& writer);

  const Backend& backend() const { return backend_; }
  void apply(const Delta& delta);
  void discard() noexcept;
  bool ready() const { return ready_; }
  /// Solves for the weights. The store must not be empty.
  void prepare();
  IncrementalStats stats();

  // These need `ready()`.
  const Evaluator& evaluator() const {
    return sparse_evaluator_ ? *sparse_evaluator_ : *evaluator_;
  }
  const Nodes& nodes() const { return *nodes_; }
  /// The determined polynomials' coefficients, then the weights, in the frame's units.
  const Matrix& solution() const { return solution_; }
  const Slots& slots() const { return slots_; }
  /// The rows of the nodes, oldest sample first.
  Indices rows_by_age() const;
  /// Leaves the sparse solver if it was only chosen for speed. That refits, so call it first.
  SystemSolver& dense_solver();

 private:
  bool uses(Solver kind) const { return solver_ && solver_->kind() == kind; }
  InverseSolver::Limits inverse_limits() const;
  Indices rows_of(const Slots& slots) const;
  bool update_pays(const Delta& delta);
  bool update(const Delta& delta);
  bool solve();
  void recover(bool had_full_rank);
  void refit(bool regularize);
  void fit_indefinite();
  void fit_definite(bool regularize);
  bool sparse_pays() const;
  void consider_inverse();
  double residual() const;
  void note_warning(std::string text);
  void deliver_warning();

  const Basis& basis_;
  const IncrementalOptions& options_;
  const SampleStore& store_;
  const Backend& backend_;

  std::optional<Nodes> nodes_;
  Slots slots_;  ///< The sample in each row of the nodes.
  std::unique_ptr<SystemSolver> solver_;
  Matrix solution_;
  Matrix coefficients_;
  std::unique_ptr<Evaluator> evaluator_;
  std::unique_ptr<Evaluator> sparse_evaluator_;
  bool solved_ = false;
  bool ready_ = false;

  // The clock counts points that came or went.
  Index clock_ = 0;
  Index fitted_at_ = 0;
  Index failed_at_ = -1;
  Index inverse_allowed_at_ = 0;
  Index inverse_failures_ = 0;
  Index updates_since_fit_ = 0;
  Index size_at_fit_ = 0;
  Index last_size_ = 0;
  double nugget_level_ = 0;  ///< Relative to the kernel's scale.
  bool dense_wanted_ = false;

  Index refactorizations_ = 0;
  Index inversions_ = 0;
  bool warned_ = false;
  std::string warning_;
};

}  // namespace rbfstream::detail
