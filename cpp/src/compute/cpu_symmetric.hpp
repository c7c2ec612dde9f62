#pragma once

#include "compute/backend.hpp"
#include "compute/tiled_triangle.hpp"

namespace rbfstream::detail {

std::unique_ptr<SymmetricMatrix> make_cpu_symmetric(TiledTriangle&& lower, Index size);

}  // namespace rbfstream::detail
