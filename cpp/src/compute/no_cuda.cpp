#include "compute/backend.hpp"
#include "rbfstream/errors.hpp"

namespace rbfstream::detail {

bool cuda_compiled() { return false; }

const Backend& cuda_backend(int /*ordinal*/) {
  throw DeviceError(
      "this build of rbfstream has no CUDA support; rebuild it where nvcc is installed");
}

}  // namespace rbfstream::detail
