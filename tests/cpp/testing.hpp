// A small test harness, so that the C++ tests need nothing but the compiler.
#pragma once

#include <cmath>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "rbfstream/rbfstream.hpp"

namespace testing {

using rbfstream::Index;
using Numbers = std::vector<double>;

/// A test that takes a device runs on the CPU, and on CUDA where it is available.
bool add_test(const char* name, void (*body)(const std::string& device), bool on_every_device);

#define RBFSTREAM_TEST(name, on_every_device)                                       \
  static void name(const std::string& device);                                      \
  static const bool name##_added = testing::add_test(#name, name, on_every_device); \
  static void name([[maybe_unused]] const std::string& device)
#define TEST(name) RBFSTREAM_TEST(name, false)
#define DEVICE_TEST(name) RBFSTREAM_TEST(name, true)

struct Failure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline void check(bool condition, const char* text, const char* file, int line) {
  if (!condition) throw Failure(std::string(file) + ":" + std::to_string(line) + ": " + text);
}
#define CHECK(...) testing::check((__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)

template <class Error, class Call>
bool throws(const Call& call) {
  try {
    call();
  } catch (const Error&) {
    return true;
  }
  return false;
}

/// The largest difference; infinite if the sizes differ or anything is NaN.
double distance(const Numbers& a, const Numbers& b);
/// Uniform in [0, 1).
Numbers random_numbers(Index count, unsigned seed);
/// Smooth functions of the points, one for each column.
Numbers smooth_values(const Numbers& points, Index dim, Index columns = 1);
Numbers rows_of(const Numbers& table, Index width, Index first, Index count = 1);
/// Gaussian elimination in long double. Both tables are row-major.
Numbers solve_directly(const Numbers& matrix, const Numbers& rhs);
/// The cubic interpolant with a linear tail, by `solve_directly`.
Numbers cubic_reference(const rbfstream::SampleModel& model, const Numbers& queries);

}  // namespace testing
