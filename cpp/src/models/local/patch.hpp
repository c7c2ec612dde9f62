#pragma once

#include "basis/nodes.hpp"

namespace rbfstream::detail {

/// One small interpolant of a LocalRBF.
class Patch {
 public:
  Patch() = default;
  Patch(const Basis& basis, const Nodes::Batch& batch);
  Patch(const Basis& basis, Reader& reader, Index columns);
  void write(Writer& writer) const;

  const Basis* basis() const { return basis_; }
  bool regularized() const { return regularized_; }
  Expansion expansion() const { return frame_.expansion(*basis_, centres_, coefficients_); }

 private:
  const Basis* basis_ = nullptr;
  Frame frame_;
  Matrix centres_;
  Matrix coefficients_;
  bool regularized_ = false;
};

}  // namespace rbfstream::detail
