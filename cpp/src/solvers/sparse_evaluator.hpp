#pragma once

#include "compute/backend.hpp"
#include "solvers/cell_index.hpp"

namespace rbfstream::detail {

/// Evaluates each query against the centres within reach alone. It borrows their index.
std::unique_ptr<Evaluator> make_sparse_evaluator(const CellIndex& index);

}  // namespace rbfstream::detail
