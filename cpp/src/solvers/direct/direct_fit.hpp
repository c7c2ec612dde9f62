#pragma once

#include "system/system.hpp"

namespace rbfstream::detail {

/// An interpolant that is solved once and never updated.
class DirectFit {
 public:
  DirectFit(const Basis& basis, const Batch& batch);

  const System& system() const { return system_; }
  /// Throws SingularError if there is no solution. False if there is only an ill-conditioned one.
  bool solve();
  void evaluate(const Queries& queries) const {
    system_.op().evaluate(system_.functionals(), coefficients_, queries);
  }

 private:
  System system_;
  Matrix coefficients_;
};

}  // namespace rbfstream::detail
