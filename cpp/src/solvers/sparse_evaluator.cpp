#include "solvers/sparse_evaluator.hpp"

#include "basis/frame.hpp"
#include "compute/cpu_evaluate.hpp"
#include "runtime/thread_pool.hpp"

namespace rbfstream::detail {
namespace {

class SparseEvaluator final : public Evaluator {
 public:
  explicit SparseEvaluator(const CellIndex& index) : index_(index) {}
  void load(const Expansion& expansion) override { whole_ = expansion; }

  void evaluate(const Queries& queries) const override {
    const Index dim = whole_.centres.dim;
    const Index terms = whole_.monomials.count;
    using Mapped = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;
    const Mapped points(whole_.centres.data, whole_.centres.count, dim,
                        Eigen::OuterStride<>(whole_.centres.stride));
    const Mapped all(whole_.coefficients, terms + points.rows(), whole_.columns,
                     Eigen::OuterStride<>(whole_.stride));
    parallel_chunks(queries.count, 256, 4e3 * static_cast<double>(queries.count),
                    [&](Index first, Index count) {
                      Neighbours near;
                      Vector u(dim);
                      for (Index i = first; i < first + count; ++i) {
                        const double* x = queries.points + i * dim;
                        for (Index axis = 0; axis < dim; ++axis)
                          u[axis] = (x[axis] - whole_.origin[axis]) * whole_.factor[axis];
                        near.rows.clear();
                        if (u.allFinite()) index_.find(points, u.data(), near);
                        const Matrix centres = select_rows(points, near.rows);
                        Matrix coefficients(terms + centres.rows(), whole_.columns);
                        coefficients.topRows(terms) = all.topRows(terms);
                        coefficients.bottomRows(centres.rows()) =
                            select_rows(all.bottomRows(points.rows()), near.rows);
                        Expansion local = whole_;
                        local.centres = centres_of(centres);
                        local.coefficients = coefficients.data();
                        local.stride = coefficients.rows();
                        evaluate_serially(local, slice(queries, i, 1, dim, whole_.columns));
                      }
                    });
  }

 private:
  const CellIndex& index_;
  Expansion whole_{};
};

}  // namespace

std::unique_ptr<Evaluator> make_sparse_evaluator(const CellIndex& index) {
  return std::make_unique<SparseEvaluator>(index);
}

}  // namespace rbfstream::detail
