#pragma once

#include <map>
#include <mutex>

#include "compute/expansion.hpp"
#include "summation/chebyshev.hpp"

namespace rbfstream::detail {

/// How many Chebyshev terms a kernel needs in a cell, by its centre's distance. It is measured on
/// the kernel itself, once for each shape of cell, so no kernel needs a bound of its own.
class OrderTable {
 public:
  struct Errors {
    /// Above `kMostChebyshevOrder` if none is enough, and 0 if the kernel is negligible.
    Orders orders_for(double demand) const;

    /// For each axis and order, the error of a kernel with the weight 1.
    double tails[kCellAxes][kMostChebyshevOrder + 1];
  };

  OrderTable(Kernel kernel, Order order) : kernel_(kernel), order_(order) {}

  /// Gaps between a centre and a cell fall into bands, four to an octave.
  static int band_of(double squared_gap);
  /// The result lives as long as the table. May run on many threads at once.
  const Errors& errors(const QueryCell& cell, int band);

 private:
  Errors measure(const QueryCell& cell, int band) const;

  Kernel kernel_;
  Order order_;
  std::mutex mutex_;
  std::map<std::array<double, kCellAxes + 1>, Errors> known_;
};

}  // namespace rbfstream::detail
