#pragma once

#include "basis/nodes.hpp"

namespace rbfstream::detail {

/// An interpolant that is solved once and never updated.
class DirectFit {
 public:
  DirectFit(const Basis& basis, const Nodes::Batch& batch);

  const Nodes& nodes() const { return nodes_; }
  /// Throws SingularError if there is no solution. False if there is only a hopeless one.
  bool solve();
  void evaluate(const Queries& queries) const;

 private:
  Nodes nodes_;
  Matrix coefficients_;
};

}  // namespace rbfstream::detail
