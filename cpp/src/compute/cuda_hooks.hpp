// Defined by cuda/, or by no_cuda.cpp in a build without it.
#pragma once

#include <memory>

#include "compute/backend.hpp"

namespace rbfstream::detail {

bool cuda_compiled();
/// Throws DeviceError, with the reason, unless the device can be used.
const Backend& cuda_backend(int ordinal);
std::shared_ptr<double> allocate_on_device(const std::string& device, Index count);

}  // namespace rbfstream::detail
