#pragma once

#include "models/network/objective.hpp"

namespace rbfstream::detail {

/// Trains `count` units, and reports the best fitness at the start and after each iteration.
Units train_units(const NetworkOptions& options, Index count, const Dataset& training,
                  const Dataset* validation, FunctionRef<void(double)> report);

}  // namespace rbfstream::detail
