// What only the stand-in runtime can observe: traffic, launches, memory limits and streams.
#include <cuda_runtime.h>

#include <limits>

#include "support.hpp"

using namespace rbfstream;
using namespace support;

namespace {

IncrementalRBF filled_window(Index size, const std::string& device,
                             Solver solver = Solver::automatic) {
  IncrementalOptions options;
  options.kernel = Kernel::linear;
  options.window = size;
  options.device = device;
  options.solver = solver;
  IncrementalRBF model(2, options);
  const Numbers points = random_numbers(2 * size, 1);
  model.insert(points, smooth_values(points, 2));
  return model;
}

struct MemoryLimit {
  explicit MemoryLimit(std::size_t spare) {
    emulator_set_memory_limit(emulator_bytes_allocated() + spare);
  }
  ~MemoryLimit() { emulator_set_memory_limit(std::numeric_limits<std::size_t>::max()); }
};

}  // namespace

TEST(Emulator, a_window_step_moves_a_few_vectors) {
  constexpr Index kSteps = 24;
  for (const Index size : {101, 403}) {
    IncrementalRBF model = filled_window(size, "cuda:1");
    const std::size_t before = emulator_bytes_copied();
    for (Index step = 0; step < kSteps; ++step) {
      const Numbers point = random_numbers(2, 10 + step);
      model.insert(point, smooth_values(point, 2));
      model.evaluate(point);
    }
    const std::size_t doubles_per_point =
        (emulator_bytes_copied() - before) / sizeof(double) / kSteps / size;
    EXPECT_EQ(model.stats().solver, Solver::inverse);
    EXPECT_GE(doubles_per_point, 4U);
    EXPECT_LE(doubles_per_point, 12U);
  }
  int current = -1;
  EXPECT_EQ(cudaGetDevice(&current), cudaSuccess);
  EXPECT_EQ(current, 0);
  EXPECT_EQ(emulator_bytes_allocated(), 0U);
  EXPECT_THROW(filled_window(1, "cuda:2"), DeviceError);
}

TEST(Emulator, one_query_is_spread_over_many_blocks) {
  const IncrementalRBF model = filled_window(900, "cuda", Solver::cholesky);
  emulator_take_largest_grid();
  model.evaluate({0.5, 0.5});
  EXPECT_EQ(emulator_take_largest_grid(), 8U);
}

TEST(Emulator, queries_are_chunked_to_fit_the_device) {
  const IncrementalRBF model = filled_window(50, "cuda");
  const Numbers queries = random_numbers(3002, 2);
  const MemoryLimit limit(16000);
  EXPECT_LT(distance(model.gradient(queries), filled_window(50, "cpu").gradient(queries)), 1e-9);
  EXPECT_LT(
      distance(kernel_matrix(1, rows_of(queries, 1, 0, 90), {0, 1, 2}, Kernel::linear, {}, "cuda"),
               kernel_matrix(1, rows_of(queries, 1, 0, 90), {0, 1, 2}, Kernel::linear)),
      1e-14);
}

TEST(Emulator, running_out_of_device_memory_leaves_the_models_usable) {
  IncrementalOptions options;
  options.device = "cuda";
  IncrementalRBF model(2, options);
  IncrementalInverse inverse({2.0}, "cuda");
  const Numbers points = random_numbers(400, 3);
  model.insert(rows_of(points, 2, 0, 40), smooth_values(rows_of(points, 2, 0, 40), 2));
  const Numbers before = model.evaluate({0.5, 0.5});
  {
    const MemoryLimit limit(0);
    EXPECT_THROW(model.insert(points, smooth_values(points, 2)), std::bad_alloc);
    EXPECT_EQ(model.size(), 40);
    EXPECT_LT(distance(model.evaluate({0.5, 0.5}), before), 1e-10);
    EXPECT_THROW(
        inverse.append(Numbers(200, 0.0), kernel_matrix(2, points, points, Kernel::linear)),
        std::bad_alloc);
  }
  EXPECT_EQ(distance(inverse.inverse(), {0.5}), 0);
  model.insert(points, smooth_values(points, 2));
  EXPECT_EQ(model.size(), 200);
  EXPECT_EQ(model.stats().solver, Solver::inverse);
}

TEST(Emulator, resident_queries_wait_for_their_stream) {
  const IncrementalRBF model = filled_window(30, "cuda");
  const Numbers queries = random_numbers(10, 4);
  cudaStream_t producer = nullptr;
  void* memory = nullptr;
  EXPECT_EQ(cudaStreamCreateWithFlags(&producer, cudaStreamNonBlocking), cudaSuccess);
  EXPECT_EQ(cudaMalloc(&memory, 160), cudaSuccess);
  auto* x = static_cast<double*>(memory);
  model.gradient(queries);
  EXPECT_EQ(cudaMemcpyAsync(x, queries.data(), 80, cudaMemcpyHostToDevice, producer), cudaSuccess);
  model.gradient_on_device({x, 10}, x + 10, producer);
  Numbers results(10);
  EXPECT_EQ(cudaMemcpyAsync(results.data(), x + 10, 80, cudaMemcpyDeviceToHost, nullptr),
            cudaSuccess);
  EXPECT_EQ(cudaStreamSynchronize(nullptr), cudaSuccess);
  EXPECT_EQ(distance(results, model.gradient(queries)), 0);
  EXPECT_THROW(model.evaluate_on_device(queries, x), std::invalid_argument);
  EXPECT_EQ(cudaFree(memory), cudaSuccess);
  EXPECT_EQ(cudaStreamDestroy(producer), cudaSuccess);
}
