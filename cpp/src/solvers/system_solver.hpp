#pragma once

#include <memory>

#include "basis/nodes.hpp"
#include "compute/backend.hpp"
#include "rbfstream/incremental_rbf.hpp"

namespace rbfstream::detail {

/// Follows a `Nodes` problem as it changes, and solves it.
///
/// One update is `remove`, then `append`, then `change_values`. After any of them returns false or
/// throws, the solver may only be destroyed. Rows count points, while vectors have the determined
/// polynomials first.
class SystemSolver {
 public:
  explicit SystemSolver(const Nodes& nodes) : nodes_(nodes) {}
  virtual ~SystemSolver() = default;

  virtual Solver kind() const = 0;
  /// True when a fresh fit is due as a precaution.
  virtual bool worn() const { return false; }

  /// These ascending rows are about to leave the nodes.
  virtual bool remove(const Indices& rows) = 0;
  /// The nodes have gained their last `count` rows. Called with 0 too.
  virtual bool append(Index count) = 0;
  /// The values in these rows have grown by `change`.
  virtual void change_values(const Indices& rows, ConstBlock change) = 0;
  /// The solution for the nodes' values. False if it cannot be had within the tolerance.
  virtual bool solve_values(Matrix& solution) = 0;

  /// A^-1 rhs. Only dense solvers offer this and the next two.
  virtual Matrix solve(ConstBlock rhs) = 0;
  /// The diagonal of A^-1, for the points alone.
  virtual Vector inverse_diagonal() = 0;
  virtual Vector inverse_column(Index row) {
    return solve(unit_columns(nodes_.rank() + nodes_.size(), {nodes_.rank() + row}));
  }

  /// Null unless the solver knows a better way than the back end's.
  virtual std::unique_ptr<Evaluator> make_evaluator() const { return nullptr; }
  virtual void write(Writer& writer) = 0;

 protected:
  const Nodes& nodes_;
};

}  // namespace rbfstream::detail
