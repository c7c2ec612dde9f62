// The kernels of rbfstream/kernels.inc, for doubles, SIMD packs and CUDA.
#pragma once

#include <cmath>

#include "rbfstream/kernel.hpp"

#ifdef __CUDACC__
#define RBFSTREAM_INLINE __host__ __device__ __forceinline__
#else
#define RBFSTREAM_INLINE inline __attribute__((always_inline))
#endif

namespace rbfstream::detail {

#define RBFSTREAM_KERNEL(name, min_degree, power, max_dim, has_kink, ...) \
  {#name, min_degree, power, max_dim, has_kink},
constexpr KernelInfo kKernels[] = {
#include "rbfstream/kernels.inc"
};
#undef RBFSTREAM_KERNEL
constexpr int kKernelCount = sizeof(kKernels) / sizeof(KernelInfo);
static_assert(static_cast<int>(Kernel::wendland_5_2) == 20, "saved files number the kernels");

namespace formulas {

constexpr double kTiny = 1e-300;

RBFSTREAM_INLINE double at_least(double x, double floor) { return x > floor ? x : floor; }
RBFSTREAM_INLINE double root(double x) { return ::sqrt(x); }
RBFSTREAM_INLINE double positive_root(double x) { return ::sqrt(x); }
RBFSTREAM_INLINE double inverse_root(double x) { return 1.0 / ::sqrt(x); }
RBFSTREAM_INLINE double logarithm(double x) { return ::log(x); }
RBFSTREAM_INLINE double decay(double x) { return ::exp(-x); }

template <class T>
RBFSTREAM_INLINE T inverse_distance(T r2) {
  return inverse_root(at_least(r2, kTiny));
}

template <int Exponent, class T>
RBFSTREAM_INLINE T power(T x) {
  if constexpr (Exponent == 0) {
    return T(1.0);
  } else if constexpr (Exponent == 1) {
    return x;
  } else if constexpr (Exponent % 2 == 0) {
    return power<Exponent / 2>(x * x);
  } else {
    return x * power<Exponent - 1>(x);
  }
}

/// max(1 - r, 0)^Exponent.
template <int Exponent, class T>
RBFSTREAM_INLINE T cutoff(T r) {
  return power<Exponent>(at_least(1.0 - r, 0.0));
}

constexpr double kRoot3 = 1.7320508075688772;
constexpr double kRoot5 = 2.23606797749979;

// value(r2) is phi(r) and slope(r2) is phi'(r) / r. The compiler drops the root where r is unused.
#define RBFSTREAM_KERNEL(name, min_degree, power, max_dim, has_kink, phi, phi_slope)             \
  struct name {                                                                                  \
    static_assert((power) == 0 || (min_degree) == (power) / 2, "r^k needs the degree k / 2");    \
    static_assert((max_dim) == 0 || (min_degree) == -1, "a compact kernel needs no polynomial"); \
    template <class T>                                                                           \
    static RBFSTREAM_INLINE T value(T r2) {                                                      \
      [[maybe_unused]] const T r = root(r2);                                                     \
      return phi;                                                                                \
    }                                                                                            \
    template <class T>                                                                           \
    static RBFSTREAM_INLINE T slope(T r2) {                                                      \
      [[maybe_unused]] const T r = root(r2);                                                     \
      return phi_slope;                                                                          \
    }                                                                                            \
  };
#include "rbfstream/kernels.inc"
#undef RBFSTREAM_KERNEL

}  // namespace formulas

/// Calls the visitor with an object of the kernel's formula.
template <class Visitor>
inline __attribute__((always_inline)) void visit_formula(Kernel kernel, const Visitor& visitor) {
  switch (kernel) {
#define RBFSTREAM_KERNEL(name, ...) \
  case Kernel::name:                \
    return visitor(formulas::name{});
#include "rbfstream/kernels.inc"
#undef RBFSTREAM_KERNEL
  }
}

}  // namespace rbfstream::detail
