#pragma once

#include "compute/backend.hpp"
#include "geometry/frame.hpp"
#include "system/basis.hpp"

namespace rbfstream::detail {

/// Samples in the user's units, one in each column.
struct Batch {
  Batch select(const Indices& samples) const;

  Matrix points;
  Matrix values;
  Vector amounts;  ///< Of smoothing, or the weights of least squares.
};

/// What some rows or columns of a system measure: each, the value at an embedded point. Borrowed.
struct Functionals {
  Eigen::Ref<const Matrix> points;  ///< In rows.
};

/// The share of a model's tolerance that a fast sum may use up.
constexpr double kSummationShare = 0.25;

/// The kernel and the polynomial in one frame: the source of every block and every product.
///
/// Zooming multiplies a polyharmonic kernel by 1 / `unit`, which smoothing and weights must follow.
class Operator {
 public:
  Operator() = default;
  Operator(const Basis& basis, Frame frame);
  /// For the bulk of the samples, and no finer than their smoothing lets the fit be.
  static Operator around(const Basis& basis, const Batch& batch);
  /// For all of them. Strays can be too far for any fit, unless the frame brings them near.
  static Operator around_all(const Basis& basis, ConstBlock points) {
    return {basis, Frame::around(basis.space, points, basis.scale_free())};
  }
  static Operator read(Reader& reader, const Basis& basis) {
    return {basis, Frame::read(reader, basis.space, basis.scale_free())};
  }

  const Basis& basis() const { return *basis_; }
  const Frame& frame() const { return frame_; }
  double unit() const { return unit_; }
  /// The typical largest entry of a block.
  double kernel_scale() const { return kernel_scale_; }
  /// The user's smoothing in the units of a block.
  double smoothing(double given) const;

  void block(const Functionals& rows, const Functionals& columns, Block out,
             const Backend& backend = cpu_backend()) const;
  Matrix block(const Functionals& rows, const Functionals& columns) const;
  /// Turns the squared distances between pairs into their entries of a block.
  void entries(std::vector<double>& r2) const {
    simd().values(basis_->kernel, r2.data(), length(r2), r2.data());
  }
  /// For each row, the size of its entries against the points inside the frame: `kernel_scale`,
  /// or more for a point outside.
  Vector magnitudes(const Functionals& rows) const;
  /// One column for each monomial.
  Matrix monomials(const Functionals& rows) const {
    return basis_->polynomial.evaluate(rows.points, frame_.polynomial_scale());
  }

  /// `coefficients` has the polynomial's rows, then one row per centre. Both are borrowed.
  Expansion expansion(const Functionals& centres, ConstBlock coefficients) const;
  /// That expansion at embedded points, one in each row. See `evaluate_within` for `allowed`.
  Matrix sum(const Functionals& centres, ConstBlock coefficients, const Functionals& at,
             const Vector& allowed = {}) const;
  /// The same at the user's queries.
  void evaluate(const Functionals& centres, ConstBlock coefficients, const Queries& queries,
                const Vector& allowed = {}) const;

 private:
  const Basis* basis_ = nullptr;
  Frame frame_;
  double unit_ = 1;
  double kernel_scale_ = 0;
};

}  // namespace rbfstream::detail
