#include <map>
#include <mutex>

#include "compute/tiled_triangle.hpp"
#include "device_parts.hpp"
#include "resources.cuh"

namespace rbfstream::detail {
namespace {

class CudaBackend final : public Backend {
 public:
  explicit CudaBackend(int device) : device_(device) {}

  std::string name() const override { return message("cuda:", device_); }
  bool is_host() const override { return false; }

  std::unique_ptr<SymmetricMatrix> make_symmetric(TiledTriangle&& lower,
                                                  Index size) const override {
    const TiledTriangle host = std::move(lower);
    return gpu::make_symmetric(device_, size, [&](Index first, Index count, double* out) {
      for (Index i = first; i < first + count; ++i) {
        for (Index j = 0; j < size; ++j) *out++ = host.at(std::max(i, j), std::min(i, j));
      }
    });
  }
  std::unique_ptr<Evaluator> make_evaluator() const override {
    return gpu::make_evaluator(device_);
  }
  std::shared_ptr<double> allocate(Index count) const override {
    const gpu::DeviceScope scope(device_);
    const auto buffer = std::make_shared<gpu::Buffer<double>>();
    return {buffer, buffer->reserve(count)};
  }
  void assemble(Kernel kernel, const Centres& centres, const double* points, Index count,
                double* out, Index stride) const override {
    gpu::assemble(device_, kernel, centres, points, count, out, stride);
  }

 private:
  int device_;
};

}  // namespace

bool cuda_compiled() { return true; }

const Backend& cuda_backend(int ordinal) {
  int devices = 0;
  const cudaError_t status = cudaGetDeviceCount(&devices);
  if (status != cudaSuccess) {
    cudaGetLastError();
    const char* hint =
        status == cudaErrorInsufficientDriver ? " (the NVIDIA driver is missing or too old)" : "";
    throw DeviceError(message("no CUDA device can be used: ", cudaGetErrorString(status), hint));
  }
  if (ordinal >= devices)
    throw DeviceError(message("there is no device cuda:", ordinal, "; this machine has ", devices));
  static std::mutex mutex;
  static auto& backends = *new std::map<int, CudaBackend>;
  const std::lock_guard<std::mutex> lock(mutex);
  return backends.try_emplace(ordinal, ordinal).first->second;
}

}  // namespace rbfstream::detail
