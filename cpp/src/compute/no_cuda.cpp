#include "compute/cuda_hooks.hpp"
#include "rbfstream/errors.hpp"

namespace rbfstream::detail {
namespace {
constexpr const char* kNotBuilt =
    "this build of rbfstream has no CUDA support; rebuild it where nvcc is installed";
}

bool cuda_compiled() { return false; }
const Backend& cuda_backend(int /*ordinal*/) { throw DeviceError(kNotBuilt); }
std::shared_ptr<double> allocate_on_device(const std::string& /*device*/, Index /*count*/) {
  throw DeviceError(kNotBuilt);
}

}  // namespace rbfstream::detail
