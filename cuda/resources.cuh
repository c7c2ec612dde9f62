// Owners of CUDA resources, and checked calls.
#pragma once

#include <cuda_runtime.h>

#include <cstdio>
#include <new>
#include <utility>

#include "runtime/common.hpp"

namespace rbfstream::detail::gpu {

class OutOfDeviceMemory : public std::bad_alloc {
 public:
  const char* what() const noexcept override { return "out of CUDA device memory"; }
};

inline void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // Clears the error, so that the next call does not report it again.
  if (status == cudaErrorMemoryAllocation) throw OutOfDeviceMemory();
  throw DeviceError(message(call, " failed: ", cudaGetErrorString(status)));
}
#define RBFSTREAM_CUDA_CHECK(function, ...) \
  ::rbfstream::detail::gpu::check(function(__VA_ARGS__), #function)

/// For destructors. At exit the runtime may be gone already, which is no fault.
inline void report(cudaError_t status) noexcept {
  if (status == cudaSuccess || status == cudaErrorCudartUnloading) return;
  std::fprintf(stderr, "rbfstream: releasing a CUDA resource failed: %s\n",
               cudaGetErrorString(status));
}

/// Makes a device current, and gives the caller's back afterwards.
class DeviceScope {
 public:
  explicit DeviceScope(int device) {
    RBFSTREAM_CUDA_CHECK(cudaGetDevice, &previous_);
    RBFSTREAM_CUDA_CHECK(cudaSetDevice, device);
  }
  ~DeviceScope() { report(cudaSetDevice(previous_)); }
  DeviceScope(const DeviceScope&) = delete;
  DeviceScope& operator=(const DeviceScope&) = delete;

 private:
  int previous_ = 0;
};

template <class T>
class Buffer {
 public:
  Buffer() = default;
  ~Buffer() {
    if (data_ != nullptr) report(cudaFree(data_));
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

  T* data() const { return data_; }
  void swap(Buffer& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(capacity_, other.capacity_);
  }
  /// Growing loses the contents. If it throws, the buffer is as it was.
  T* reserve(Index count) {
    if (count <= capacity_) return data_;
    void* memory = nullptr;
    RBFSTREAM_CUDA_CHECK(cudaMalloc, &memory, count * sizeof(T));
    Buffer larger;
    larger.data_ = static_cast<T*>(memory);
    larger.capacity_ = count;
    swap(larger);
    return data_;
  }

 private:
  T* data_ = nullptr;
  Index capacity_ = 0;
};

/// A stream of its own on one device, so that our work never blocks the caller's.
class Stream {
 public:
  explicit Stream(int device) : device_(device) {
    const DeviceScope scope(device);
    RBFSTREAM_CUDA_CHECK(cudaStreamCreateWithFlags, &stream_, cudaStreamNonBlocking);
  }
  ~Stream() { report(cudaStreamDestroy(stream_)); }
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;

  int device() const { return device_; }
  void synchronize() const { RBFSTREAM_CUDA_CHECK(cudaStreamSynchronize, stream_); }

  /// Later work waits for what is now queued on `other`.
  void wait_for(cudaStream_t other) const {
    struct Event {
      cudaEvent_t handle = nullptr;
      ~Event() {
        if (handle != nullptr) report(cudaEventDestroy(handle));
      }
    } event;
    RBFSTREAM_CUDA_CHECK(cudaEventCreateWithFlags, &event.handle, cudaEventDisableTiming);
    RBFSTREAM_CUDA_CHECK(cudaEventRecord, event.handle, other);
    RBFSTREAM_CUDA_CHECK(cudaStreamWaitEvent, stream_, event.handle, 0);
  }

  /// Copies `runs` runs of `count` items. Host memory is pageable, so a source may be reused at
  /// once, and a download is complete on return.
  template <class T>
  void copy(T* to, Index to_stride, const T* from, Index from_stride, Index count, Index runs,
            cudaMemcpyKind kind) const {
    if (count == 0 || runs == 0) return;
    if (runs == 1 || (to_stride == count && from_stride == count)) {
      RBFSTREAM_CUDA_CHECK(cudaMemcpyAsync, to, from, count * runs * sizeof(T), kind, stream_);
    } else {
      RBFSTREAM_CUDA_CHECK(cudaMemcpy2DAsync, to, to_stride * sizeof(T), from,
                           from_stride * sizeof(T), count * sizeof(T), runs, kind, stream_);
    }
    if (kind == cudaMemcpyDeviceToHost) synchronize();
  }
  /// Packs the runs into the buffer, and returns it.
  template <class T>
  T* upload(Buffer<T>& to, const T* from, Index count, Index runs = 1,
            Index from_stride = 0) const {
    copy(to.reserve(count * runs), count, from, from_stride, count, runs, cudaMemcpyHostToDevice);
    return to.data();
  }
  void download(double* to, const double* from, Index count) const {
    copy(to, count, from, count, count, 1, cudaMemcpyDeviceToHost);
  }
  void zero(double* at, Index stride, Index count, Index runs) const {
    if (count == 0 || runs == 0) return;
    RBFSTREAM_CUDA_CHECK(cudaMemset2DAsync, at, stride * sizeof(double), 0, count * sizeof(double),
                         runs, stream_);
  }

  template <class... Parameters, class... Arguments>
  void launch(void (*kernel)(Parameters...), dim3 grid, dim3 block, Arguments... arguments) const {
    cudaLaunchConfig_t config{};
    config.gridDim = grid;
    config.blockDim = block;
    config.stream = stream_;
    RBFSTREAM_CUDA_CHECK(cudaLaunchKernelEx, &config, kernel, arguments...);
  }

 private:
  int device_;
  cudaStream_t stream_ = nullptr;
};

/// The most blocks along a grid's second or third axis.
constexpr Index kMaxGridSide = 65535;

inline unsigned blocks_for(Index items, Index per_block) {
  return static_cast<unsigned>(ceil_div(items, per_block));
}

/// Calls reserve(chunk) with ever smaller chunks until the device has room, and returns the chunk.
template <class Reserve>
Index largest_chunk(Index wanted, Index doubles_per_item, const Reserve& reserve) {
  constexpr Index kWorkspaceDoubles = Index{1} << 25;
  Index chunk = std::max<Index>(1, std::min(wanted, kWorkspaceDoubles / doubles_per_item));
  for (;; chunk /= 2) {
    try {
      reserve(chunk);
      return chunk;
    } catch (const OutOfDeviceMemory&) {
      if (chunk == 1) throw;
    }
  }
}

}  // namespace rbfstream::detail::gpu
