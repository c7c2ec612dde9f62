#pragma once

#include "runtime/random.hpp"
#include "solvers/bordered_inverse.hpp"
#include "solvers/system_solver.hpp"

namespace rbfstream::detail {

/// The papers' explicit inverse, with the weights updated in O(N). It is the fastest solver, but
/// not a stable one, so it watches its own residual.
///
/// The watch is a sketch: for a few random vectors g it keeps A g, and g^T (rhs - A w) then costs
/// O(N). When that grows, the weights are refined against the true residual: first at a few points,
/// then at all.
class InverseSolver final : public SystemSolver {
 public:
  struct Limits {
    double tolerance;
    /// Give up once refinement costs more than the factor would.
    bool thrifty;
  };

  InverseSolver(const Nodes& nodes, BorderedInverse inverse, ConstBlock solution, Limits limits);
  /// By pivoted LU, for an indefinite basis. Null if the system is singular.
  static std::unique_ptr<InverseSolver> fit(const Nodes& nodes, const Backend& backend,
                                            Limits limits);

  Solver kind() const override { return Solver::inverse; }
  bool remove(const Indices& rows) override;
  bool append(Index count) override;
  void change_values(const Indices& rows, ConstBlock change) override;
  bool solve_values(Matrix& solution) override;
  Matrix solve(ConstBlock rhs) override;
  Vector inverse_diagonal() override;
  Vector inverse_column(Index row) override;
  void write(Writer& writer) override { inverse_.write(writer); }

 private:
  bool append_block(Index first, Index count);
  Matrix random_probes(Index rows);
  double constraint_weight() const;
  /// True if the estimated root-mean-square residual of every column is within this share of what
  /// is allowed.
  bool sketch_holds(double share = 1);
  Indices system_rows(const Indices& rows) const;

  Limits limits_;
  BorderedInverse inverse_;
  Matrix span_;
  RowTable solution_;
  RowTable probes_;
  RowTable probe_images_;
  Random random_{7};
  Index credit_;
};

}  // namespace rbfstream::detail
