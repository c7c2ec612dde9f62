#include "models/local/patch.hpp"

#include "solvers/hopeless.hpp"

namespace rbfstream::detail {
namespace {

// Points along one track barely determine the slope across it, and noise would make it huge. A
// polynomial that varies this little over the points, next to the most varied, gets a prior.
constexpr double kThinness = 0.02;

void damp_thin_polynomials(const Nodes& nodes, Matrix& system) {
  const Index count = nodes.rank() - 1;
  if (count < 2) return;
  Matrix centred = system.block(nodes.rank(), 1, nodes.size(), count);
  centred.rowwise() -= centred.colwise().mean().eval();
  const Spectrum spread = symmetric_eigen(product(centred, centred, Transpose::left));
  for (Index k = 0; spread.values[k] < kThinness * kThinness * spread.values[count - 1]; ++k) {
    const auto direction = spread.left.middleCols(k, 1);
    add_product(system.block(1, 1, count, count), -0.25 / nodes.frame().kernel_scale, direction,
                direction, Transpose::right);
  }
}

}  // namespace

Patch::Patch(const Basis& basis, const Nodes::Batch& batch)
    : basis_(&basis), frame_(Frame::around(basis, batch.points)) {
  Nodes nodes(basis, frame_, batch.values.rows());
  nodes.append(batch);
  nodes.update_span();
  Indices pivots;
  for (double level = 0;;
       level = level == 0 ? first_nugget_level(nodes.size()) : next_nugget_level(basis, level)) {
    nodes.nugget = level * frame_.kernel_scale;
    Matrix system = nodes.system_matrix();
    damp_thin_polynomials(nodes, system);
    if (!factor_lu(system, pivots)) continue;
    Matrix solution = nodes.right_hand_side();
    solve_lu(system, pivots, solution);
    if (is_hopeless(nodes, solution)) continue;
    centres_ = nodes.points();
    coefficients_ = nodes.expand(solution);
    regularized_ = level > 0;
    return;
  }
}

Patch::Patch(const Basis& basis, Reader& reader, Index columns)
    : basis_(&basis), frame_(Frame::read(reader, basis)) {
  const Index count = reader.integer(1);
  reader.expect(count, basis.dim);
  reader.expect(count + basis.polynomial.size(), columns);
  centres_.resize(count, basis.dim);
  coefficients_.resize(count + basis.polynomial.size(), columns);
  reader.reals(centres_.data(), centres_.size());
  reader.reals(coefficients_.data(), coefficients_.size());
}

void Patch::write(Writer& writer) const {
  frame_.write(writer);
  writer.integer(centres_.rows());
  writer.reals(centres_.data(), centres_.size());
  writer.reals(coefficients_.data(), coefficients_.size());
}

}  // namespace rbfstream::detail
