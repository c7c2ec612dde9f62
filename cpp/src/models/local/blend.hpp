#pragma once

#include "models/local/cell_tree.hpp"

namespace rbfstream::detail {

/// Evaluates the weighted mean of the patches whose supports hold each query. The weights are
/// twice differentiable, and those of the outermost leaves go on for ever.
void blend_patches(const CellTree& tree, const Basis& basis, Index columns, const Queries& queries);

}  // namespace rbfstream::detail
