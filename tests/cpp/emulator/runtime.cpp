// Memory, streams and events of two emulated devices.
#include <cuda_runtime.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <deque>
#include <limits>
#include <map>
#include <memory>
#include <mutex>
#include <utility>

struct Queue {
  std::deque<std::function<void()>> waiting;
  std::size_t done = 0;

  std::size_t mark() const { return done + waiting.size(); }
  void run_until(std::size_t target) {
    while (done < target) {
      const auto work = std::move(waiting.front());
      waiting.pop_front();
      ++done;
      work();
    }
  }
};
struct EmulatedStream {
  std::shared_ptr<Queue> queue;
  int device;
};
struct EmulatedEvent {
  std::shared_ptr<Queue> queue;
  std::size_t mark = 0;
};

namespace {

constexpr int kDevices = 2;

struct Allocation {
  char* pages;
  std::size_t page_bytes;
  std::size_t bytes;
  int device;
};

struct Machine {
  std::mutex mutex;
  std::map<const char*, Allocation> allocations;
  std::vector<std::shared_ptr<Queue>> queues{std::make_shared<Queue>()};
  std::size_t allocated = 0;
  std::size_t limit = std::numeric_limits<std::size_t>::max();
  std::size_t copied = 0;
  std::size_t largest_grid = 0;
};

Machine& machine() {
  static auto* const instance = new Machine;
  return *instance;
}
using Lock = std::lock_guard<std::mutex>;
thread_local int current_device = 0;

// The handles 0, 1 and 2 name the default streams.
bool is_default(cudaStream_t stream) { return reinterpret_cast<std::uintptr_t>(stream) <= 2; }
std::shared_ptr<Queue> queue_of(cudaStream_t stream) {
  return is_default(stream) ? machine().queues[0] : stream->queue;
}

const Allocation* allocation_of(const void* pointer, std::size_t bytes) {
  const auto* start = static_cast<const char*>(pointer);
  auto found = machine().allocations.upper_bound(start);
  if (found == machine().allocations.begin()) return nullptr;
  --found;
  return start + bytes <= found->first + found->second.bytes ? &found->second : nullptr;
}

void protect_all(int protection) {
  for (const auto& [start, allocation] : machine().allocations)
    mprotect(allocation.pages, allocation.page_bytes, protection);
}

void drain(Queue& queue) {
  if (queue.waiting.empty()) return;
  protect_all(PROT_READ | PROT_WRITE);
  queue.run_until(queue.mark());
  protect_all(PROT_NONE);
}

void copy_rows(void* to, std::size_t to_pitch, const void* from, std::size_t from_pitch,
               std::size_t width, std::size_t height) {
  for (std::size_t row = 0; row < height; ++row) {
    std::memcpy(static_cast<char*>(to) + row * to_pitch,
                static_cast<const char*>(from) + row * from_pitch, width);
  }
}

}  // namespace

const char* cudaGetErrorString(cudaError_t status) {
  return status == cudaErrorInvalidConfiguration ? "invalid configuration" : "invalid argument";
}
cudaError_t cudaGetLastError() { return cudaSuccess; }

cudaError_t cudaGetDeviceCount(int* count) {
  *count = kDevices;
  return cudaSuccess;
}

cudaError_t cudaGetDevice(int* device) {
  *device = current_device;
  return cudaSuccess;
}

cudaError_t cudaSetDevice(int device) {
  if (device < 0 || device >= kDevices) return cudaErrorInvalidDevice;
  current_device = device;
  return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr /*attribute*/, int /*device*/) {
  *value = 2;
  return cudaSuccess;
}

cudaError_t cudaMalloc(void** memory, std::size_t bytes) {
  const Lock lock(machine().mutex);
  if (machine().allocated + bytes > machine().limit) return cudaErrorMemoryAllocation;
  const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  const std::size_t page_bytes = (bytes + page - 1) / page * page;
  auto* pages = static_cast<char*>(
      mmap(nullptr, page_bytes + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  std::memset(pages, 0xff, page_bytes);  // NaN, so that reading unwritten memory shows.
  mprotect(pages, page_bytes + page, PROT_NONE);
  char* start = pages + page_bytes - bytes;
  machine().allocations[start] = {pages, page_bytes, bytes, current_device};
  machine().allocated += bytes;
  *memory = start;
  return cudaSuccess;
}

cudaError_t cudaFree(void* memory) {
  const Lock lock(machine().mutex);
  for (const auto& queue : machine().queues) drain(*queue);
  const auto found = machine().allocations.find(static_cast<char*>(memory));
  if (found == machine().allocations.end()) return cudaErrorInvalidValue;
  munmap(found->second.pages, found->second.page_bytes + sysconf(_SC_PAGESIZE));
  machine().allocated -= found->second.bytes;
  machine().allocations.erase(found);
  return cudaSuccess;
}

cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* attributes, const void* pointer) {
  const Lock lock(machine().mutex);
  const Allocation* owner = allocation_of(pointer, 1);
  *attributes = {owner != nullptr ? cudaMemoryTypeDevice : cudaMemoryTypeUnregistered,
                 owner != nullptr ? owner->device : -1};
  return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned /*flags*/) {
  const Lock lock(machine().mutex);
  *stream =
      new EmulatedStream{machine().queues.emplace_back(std::make_shared<Queue>()), current_device};
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const Lock lock(machine().mutex);
  drain(*stream->queue);
  machine().queues.erase(
      std::find(machine().queues.begin(), machine().queues.end(), stream->queue));
  delete stream;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const Lock lock(machine().mutex);
  drain(*queue_of(stream));
  return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned /*flags*/) {
  *event = new EmulatedEvent;
  return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  delete event;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  const Lock lock(machine().mutex);
  *event = {queue_of(stream), queue_of(stream)->mark()};
  return cudaSuccess;
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned /*flags*/) {
  const Lock lock(machine().mutex);
  queue_of(stream)->waiting.emplace_back(
      [recorded = *event] { recorded.queue->run_until(recorded.mark); });
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  return cudaMemcpy2DAsync(to, bytes, from, bytes, bytes, 1, kind, stream);
}

cudaError_t cudaMemcpy2DAsync(void* to, std::size_t to_pitch, const void* from,
                              std::size_t from_pitch, std::size_t width, std::size_t height,
                              cudaMemcpyKind kind, cudaStream_t stream) {
  const Lock lock(machine().mutex);
  const bool to_device = allocation_of(to, (height - 1) * to_pitch + width) != nullptr;
  const bool from_device = allocation_of(from, (height - 1) * from_pitch + width) != nullptr;
  if (width > std::min(to_pitch, from_pitch) || to_device == (kind == cudaMemcpyDeviceToHost) ||
      from_device == (kind == cudaMemcpyHostToDevice)) {
    return cudaErrorInvalidValue;
  }
  if (kind != cudaMemcpyDeviceToDevice) machine().copied += width * height;
  // Pageable host memory is staged before the call returns.
  std::vector<char> staged(from_device ? 0 : width * height);
  if (!from_device) copy_rows(staged.data(), width, from, from_pitch, width, height);
  queue_of(stream)->waiting.emplace_back([=, staged = std::move(staged)] {
    copy_rows(to, to_pitch, from_device ? from : staged.data(), from_device ? from_pitch : width,
              width, height);
  });
  return cudaSuccess;
}

cudaError_t cudaMemset2DAsync(void* at, std::size_t pitch, int byte, std::size_t width,
                              std::size_t height, cudaStream_t stream) {
  const Lock lock(machine().mutex);
  if (width > pitch || allocation_of(at, (height - 1) * pitch + width) == nullptr)
    return cudaErrorInvalidValue;
  queue_of(stream)->waiting.emplace_back([=] {
    for (std::size_t row = 0; row < height; ++row)
      std::memset(static_cast<char*>(at) + row * pitch, byte, width);
  });
  return cudaSuccess;
}

cudaError_t emulator::launch(const cudaLaunchConfig_t& config,
                             const std::vector<const void*>& pointers, std::function<void()> body) {
  const Lock lock(machine().mutex);
  const dim3 grid = config.gridDim;
  const dim3 block = config.blockDim;
  const std::size_t threads = std::size_t{block.x} * block.y * block.z;
  const std::size_t blocks = std::size_t{grid.x} * grid.y * grid.z;
  if (threads == 0 || threads > 1024 || block.z > 64 || blocks == 0 || grid.x > 0x7fffffffU ||
      grid.y > 65535 || grid.z > 65535) {
    return cudaErrorInvalidConfiguration;
  }
  if (!is_default(config.stream) && config.stream->device != current_device)
    return cudaErrorInvalidResourceHandle;
  for (const void* pointer : pointers) {
    const Allocation* owner = allocation_of(pointer, 1);
    if (owner == nullptr || owner->device != current_device) return cudaErrorInvalidValue;
  }
  machine().largest_grid = std::max(machine().largest_grid, blocks);
  queue_of(config.stream)->waiting.emplace_back([=, body = std::move(body)] {
    run_grid(grid, block, body);
  });
  return cudaSuccess;
}

std::size_t emulator_bytes_copied() { return machine().copied; }
std::size_t emulator_bytes_allocated() { return machine().allocated; }
void emulator_set_memory_limit(std::size_t bytes) { machine().limit = bytes; }
std::size_t emulator_take_largest_grid() { return std::exchange(machine().largest_grid, 0); }
