#include "system/operator.hpp"

#include "summation/fast_sum.hpp"

namespace rbfstream::detail {

// A tree gains from seeing many queries at once, and takes 34 bytes for each in 3-D: 70 MB.
constexpr Index kTreeBlock = Index{3} << 21;

Batch Batch::select(const Indices& samples) const {
  return {select_columns(points, samples), select_columns(values, samples),
          select_rows(amounts, samples)};
}

Operator::Operator(const Basis& basis, Frame frame)
    : basis_(&basis),
      frame_(std::move(frame)),
      unit_(std::pow(1 / frame_.zoom(), basis.traits.power)) {
  const double reach =
      frame_.half_width() * frame_.zoom() * std::sqrt(static_cast<double>(basis.dim));
  for (const double share : {0.0, 0.5, 1.0, 1.5})
    kernel_scale_ = std::max(kernel_scale_, std::abs(basis.phi(share * reach)));
  require(std::isfinite(kernel_scale_) && std::isfinite(reach * reach),
          "the extent of `points` times `epsilon` overflows double precision");
}

Operator Operator::around(const Basis& basis, const Batch& batch) {
  const int power = basis.traits.power;
  const double blur = power > 0 ? std::pow(median_of(batch.amounts), 1.0 / power) : 0;
  return {basis, Frame::around_bulk(basis.space, batch.points, blur, basis.scale_free())};
}

double Operator::smoothing(double given) const {
  // Long before the cap, the fit is the polynomial alone.
  return given > 0 ? std::min(given / unit_, 1e200) : 0.0;
}

void Operator::block(const Functionals& rows, const Functionals& columns, Block out,
                     const Backend& backend) const {
  RBFSTREAM_EXPECTS(out.rows() == rows.points.rows() && out.cols() == columns.points.rows());
  if (out.size() == 0) return;
  const Matrix row_major = columns.points.transpose();
  backend.assemble(basis_->kernel, centres_of(rows.points), row_major.data(), out.cols(),
                   out.data(), out.outerStride());
}

Matrix Operator::block(const Functionals& rows, const Functionals& columns) const {
  Matrix out(rows.points.rows(), columns.points.rows());
  block(rows, columns, out);
  return out;
}

Vector Operator::magnitudes(const Functionals& rows) const {
  Vector sizes = rows.points.rowwise().squaredNorm();
  simd().values(basis_->kernel, sizes.data(), sizes.size(), sizes.data());
  for (double& size : sizes) size = std::abs(size) > kernel_scale_ ? std::abs(size) : kernel_scale_;
  return sizes;
}

Expansion Operator::expansion(const Functionals& centres, ConstBlock coefficients) const {
  RBFSTREAM_EXPECTS(coefficients.rows() == basis_->polynomial.size() + centres.points.rows());
  return {basis_->kernel,
          centres_of(centres.points),
          basis_->polynomial.monomials(),
          frame_.polynomial_scale(),
          coefficients.data(),
          coefficients.outerStride(),
          coefficients.cols()};
}

Matrix Operator::sum(const Functionals& centres, ConstBlock coefficients, const Functionals& at,
                     const Vector& allowed) const {
  const Matrix queries = at.points.transpose();
  Matrix sums(coefficients.cols(), queries.cols());
  evaluate_within(expansion(centres, coefficients),
                  {queries.data(), queries.cols(), Order::value, sums.data()}, allowed);
  return sums.transpose();
}

void Operator::evaluate(const Functionals& centres, ConstBlock coefficients, const Queries& queries,
                        const Vector& allowed) const {
  const Expansion sum = expansion(centres, coefficients);
  const bool fast =
      allowed.size() > 0 && may_sum_fast(sum.kernel, basis_->dim, sum.centres.count, queries.count);
  frame_.evaluate(queries, sum.columns, fast ? kTreeBlock : kDirectBlock,
                  [&](const Queries& part) { evaluate_within(sum, part, allowed); });
}

}  // namespace rbfstream::detail
