// The threads of a block, as fibres that yield at each barrier.
#include <cuda_runtime.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <random>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(...)
#define __sanitizer_finish_switch_fiber(...)
#endif

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace {

constexpr std::size_t kStackBytes = std::size_t{32} * 1024;

// A fibre is made once with ucontext, and lives for good. After that, switching uses the compiler's
// own setjmp, which needs no system call.
struct Context {
  void* jump[5] = {};
  const void* stack = nullptr;
  std::size_t stack_bytes = 0;
};
struct Fibre {
  Context context;
  bool started = false;
  bool finished = false;
};

Context scheduler;
Fibre* running = nullptr;
const std::function<void()>* kernel_body = nullptr;

__attribute__((noinline, no_sanitize("address"))) void jump_to(Context& target) {
  __builtin_longjmp(target.jump, 1);
}

__attribute__((noinline, no_sanitize("address"))) void switch_context(Context& from, Context& to,
                                                                      ucontext_t* first_entry) {
  [[maybe_unused]] void* fake_stack = nullptr;
  __sanitizer_start_switch_fiber(&fake_stack, to.stack, to.stack_bytes);
  if (__builtin_setjmp(from.jump) == 0) {
    if (first_entry != nullptr) setcontext(first_entry);
    jump_to(to);
  }
  __sanitizer_finish_switch_fiber(fake_stack, &from == &scheduler ? nullptr : &scheduler.stack,
                                  &from == &scheduler ? nullptr : &scheduler.stack_bytes);
}

void fibre_main() {
  __sanitizer_finish_switch_fiber(nullptr, &scheduler.stack, &scheduler.stack_bytes);
  for (;;) {
    (*kernel_body)();
    running->finished = true;
    __syncthreads();
  }
}

void resume(Fibre& fibre) {
  running = &fibre;
  if (fibre.started) {
    switch_context(scheduler, fibre.context, nullptr);
    return;
  }
  static ucontext_t entry;
  getcontext(&entry);
  fibre.context.stack = entry.uc_stack.ss_sp = std::malloc(kStackBytes);
  fibre.context.stack_bytes = entry.uc_stack.ss_size = kStackBytes;
  makecontext(&entry, fibre_main, 0);
  fibre.started = true;
  switch_context(scheduler, fibre.context, &entry);
}

void run_block(std::vector<unsigned>& order, std::minstd_rand& random) {
  static Fibre fibres[1024];
  for (const unsigned thread : order) fibres[thread].finished = false;
  for (std::size_t finished = 0; finished < order.size();) {
    std::shuffle(order.begin(), order.end(), random);
    for (const unsigned thread : order) {
      threadIdx = dim3(thread % blockDim.x, thread / blockDim.x % blockDim.y,
                       thread / blockDim.x / blockDim.y);
      resume(fibres[thread]);
      finished += fibres[thread].finished ? 1 : 0;
    }
    if (finished != 0 && finished != order.size()) {
      std::fputs("emulated CUDA: some threads left the block while others wait at a barrier\n",
                 stderr);
      std::abort();
    }
  }
}

}  // namespace

void __syncthreads() { switch_context(running->context, scheduler, nullptr); }

void emulator::run_grid(dim3 grid, dim3 block, const std::function<void()>& body) {
  static std::minstd_rand random(1);
  gridDim = grid;
  blockDim = block;
  kernel_body = &body;
  std::vector<unsigned> threads(std::size_t{block.x} * block.y * block.z);
  std::vector<unsigned> blocks(std::size_t{grid.x} * grid.y * grid.z);
  std::iota(threads.begin(), threads.end(), 0);
  std::iota(blocks.begin(), blocks.end(), 0);
  std::shuffle(blocks.begin(), blocks.end(), random);
  for (const unsigned number : blocks) {
    blockIdx = dim3(number % grid.x, number / grid.x % grid.y, number / grid.x / grid.y);
    run_block(threads, random);
  }
}
