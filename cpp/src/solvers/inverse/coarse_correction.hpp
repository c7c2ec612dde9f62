#pragma once

#include "system/system.hpp"

namespace rbfstream::detail {

/// Removes the smooth part of a solution's residual in O(N), by fitting it at a few spread-out
/// points. That is nearly all of it when the weights suffer only from rounding, because the kernel
/// turns random errors into a smooth field. False if it does not apply, and then nothing changes.
bool correct_coarsely(const System& system, Block solution);

}  // namespace rbfstream::detail
