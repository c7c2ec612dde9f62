#include <cmath>
#include <cstdio>
#include <rbfstream/rbfstream.hpp>

int main() try {
  rbfstream::IncrementalOptions options;
  options.window = 200;
  rbfstream::IncrementalRBF model(2, options);
  for (int step = 0; step < 1000; ++step) {
    const double x = std::sin(0.37 * step);
    const double y = std::cos(0.91 * step);
    model.insert({x, y}, {x * y});
  }
  const double estimate = model.evaluate({0.5, 0.4})[0];
  std::printf("f(0.5, 0.4) = %.4f with %s\n", estimate, rbfstream::build_info().simd.c_str());

  try {
    model.remove({0});  // It left the window long ago.
  } catch (const rbfstream::UnknownIdError&) {
    return std::abs(estimate - 0.2) < 1e-3 ? 0 : 1;
  }
  return 1;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
