#pragma once

#include "compute/backend.hpp"
#include "compute/cpu_evaluate.hpp"
#include "geometry/kd_tree.hpp"
#include "runtime/thread_pool.hpp"

namespace rbfstream::detail {

/// Evaluates each query against the centres within reach alone. It borrows their index.
class SparseEvaluator final : public Evaluator {
 public:
  explicit SparseEvaluator(const KdTree& index) : index_(index) {}
  void load(const Expansion& expansion) override { whole_ = expansion; }

  void evaluate(const Queries& queries) const override {
    const double flops = 4e3 * static_cast<double>(queries.count);
    parallel_chunks(queries.count, 256, flops, [&](Index first, Index count) {
      Neighbours near;
      for (Index i = first; i < first + count; ++i)
        evaluate_one(queries.slice(i, 1, whole_.centres.dim, whole_.columns), near);
    });
  }

 private:
  void evaluate_one(const Queries& query, Neighbours& near) const {
    using Mapped = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;
    const auto [data, count, dim, stride] = whole_.centres;
    const Index terms = whole_.monomials.count;
    index_.within(query.points, 1, near);
    Indices rows = index_range(0, terms);
    for (const Index row : near.rows) rows.push_back(terms + row);
    const Matrix centres = select_rows(Mapped(data, count, dim, stride), near.rows);
    const Matrix coefficients = select_rows(
        Mapped(whole_.coefficients, terms + count, whole_.columns, whole_.stride), rows);
    Expansion local = whole_;
    local.centres = centres_of(centres);
    local.coefficients = coefficients.data();
    local.stride = coefficients.rows();
    evaluate_directly(local, query);
  }

  const KdTree& index_;
  Expansion whole_{};
};

}  // namespace rbfstream::detail
