#pragma once

#include "runtime/random.hpp"
#include "solvers/inverse/bordered_inverse.hpp"
#include "solvers/solver.hpp"

namespace rbfstream::detail {

/// The papers' explicit inverse, with the weights updated in O(N). It is the fastest solver, but
/// not a stable one, so it watches its own residual.
///
/// The watch is a sketch: for a few random vectors g it keeps A g, and g^T (rhs - A w) then costs
/// O(N). When that grows, the weights are refined against the true residual: first at a few points,
/// then at all.
class InverseSolver final : public DenseSolver {
 public:
  InverseSolver(const System& system, BorderedInverse inverse, ConstBlock solution,
                const SolverSettings& settings);
  /// By pivoted LU, for an indefinite basis. Null if the system is singular.
  static std::unique_ptr<InverseSolver> fit(const System& system, const SolverSettings& settings);

  Solver kind() const override { return Solver::inverse; }
  bool remove(const Indices& rows) override;
  bool append(Index count) override;
  void change_values(const Indices& rows, ConstBlock change) override;
  bool solve_values(Matrix& solution) override;
  Matrix solve(ConstBlock rhs) override;
  Vector inverse_diagonal() override;
  Vector inverse_column(Index row) override;
  BorderedInverse invert(const Backend&) && override { return std::move(inverse_); }
  void write(Writer& writer) override { inverse_.write(writer); }

 private:
  bool append_block(Index first, Index count);
  Matrix random_probes(Index rows);
  double constraint_weight() const;
  /// True if the estimated root-mean-square residual of every column is within this share of what
  /// is allowed.
  bool sketch_holds(double share = 1);
  Indices system_rows(const Indices& rows) const;

  SolverSettings settings_;
  BorderedInverse inverse_;
  Matrix span_;
  RowTable solution_;
  RowTable probes_;
  RowTable probe_images_;
  Random random_{7};
  Index credit_;
};

}  // namespace rbfstream::detail
