// An exact fit in the file format; docs/file-format.md lists the items.
#include "models/exact_fit.hpp"
#include "solvers/cholesky_solver.hpp"
#include "solvers/sparse_solver.hpp"

namespace rbfstream::detail {

void ExactFit::write(Writer& writer) {
  stats();
  for (const Index count : {refactorizations_, inversions_, Index{warned_ ? 1 : 0}})
    writer.integer(count);
  writer.choice(ready_ ? solver_->kind() : Solver::automatic);
  if (!ready_) return;
  writer.list(rows_by_age());
  nodes_->frame().write(writer);
  writer.real(nugget_level_);
  writer.integer(nodes_->rank());
  writer.reals(nodes_->span().data(), nodes_->full_rank() ? 0 : nodes_->span().size());
  writer.reals(solution_.data(), solution_.size());
  solver_->write(writer);
}

void ExactFit::read(Reader& reader) {
  refactorizations_ = reader.integer();
  inversions_ = reader.integer();
  warned_ = reader.integer(0, 1) == 1;
  const Solver kind = reader.choice(Solver::sparse);
  if (kind == Solver::automatic) return;
  const Index n = last_size_ = size_at_fit_ = store_.size();
  const Indices rows = reader.integer_list(0, n - 1);
  Reader::check(n > 0 && length(rows) == n, "the fit has another size than the samples");
  slots_.assign(n, kNoSlot);
  Slot slot = store_.oldest();
  for (const Index row : rows) {
    Reader::check(slots_[row] == kNoSlot, "two samples share a row");
    slots_[row] = std::exchange(slot, store_.newer(slot));
  }
  nodes_.emplace(basis_, Frame::read(reader, basis_), store_.columns());
  nugget_level_ = reader.real();
  Reader::check(nugget_level_ >= 0, "the regularisation is negative");
  nodes_->nugget = nugget_level_ * nodes_->frame().kernel_scale;
  const Index terms = nodes_->terms();
  const Index rank = reader.integer(std::min<Index>(terms, 1), std::min(terms, n));
  reader.expect(terms, rank < terms ? rank : terms / 4);
  Matrix span = Matrix::Identity(terms, rank);
  reader.reals(span.data(), rank < terms ? span.size() : 0);
  nodes_->append(store_.gather(slots_));
  Reader::check(nodes_->monomials().allFinite() && nodes_->points().allFinite(),
                "a point is outside the frame");
  nodes_->set_span(std::move(span));
  reader.expect(rank + n, store_.columns());
  solution_.resize(rank + n, store_.columns());
  reader.reals(solution_.data(), solution_.size());

  if (kind == Solver::inverse) {
    solver_ = std::make_unique<InverseSolver>(
        *nodes_, BorderedInverse::read(reader, backend_, rank + n), solution_, inverse_limits());
  } else if (kind == Solver::cholesky) {
    Reader::check(basis_.definite(), "the solver does not suit the kernel");
    solver_ = std::make_unique<CholeskySolver>(*nodes_, reader);
  } else {
    Reader::check(basis_.compact(), "the solver does not suit the kernel");
    solver_ = std::make_unique<SparseSolver>(*nodes_, options_.tolerance, reader);
    if (backend_.is_host()) sparse_evaluator_ = solver_->make_evaluator();
  }
  solved_ = true;
}

}  // namespace rbfstream::detail
