// Every kernel, written once for doubles, SIMD packs and CUDA. To add one, write its struct, list
// it in `AllFormulas`, and give it the same place in the public `Kernel` enum.
//
// value(r2) is phi(r) and slope(r2) is phi'(r) / r, both of the squared distance. At r = 0 a slope
// is finite, so a kernel with a kink there adds nothing to the gradient.
#pragma once

#include <cmath>

#include "rbfstream/kernel.hpp"

#ifdef __CUDACC__
#define RBFSTREAM_INLINE __host__ __device__ __forceinline__
#else
#define RBFSTREAM_INLINE inline __attribute__((always_inline))
#endif

namespace rbfstream::detail {

struct KernelTraits {
  const char* name;
  int min_degree;  ///< The lowest polynomial degree that makes the system definite.
  int power;       ///< k where phi(s r) ~ s^k phi(r); 0 if the kernel has a length scale.
  int max_dim;     ///< Of a compact kernel; 0 for the others.
  bool has_kink;   ///< phi'(0) is not zero.
};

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

// The expressions may use r2 and r. The compiler drops the root where r is not used.
#define RBFSTREAM_FORMULA(Name, label, min_degree, power, max_dim, has_kink, phi, phi_slope) \
  struct Name {                                                                              \
    static constexpr KernelTraits kTraits{label, min_degree, power, max_dim, has_kink};      \
    template <class T>                                                                       \
    static RBFSTREAM_INLINE T value(T r2) {                                                  \
      [[maybe_unused]] const T r = root(r2);                                                 \
      return phi;                                                                            \
    }                                                                                        \
    template <class T>                                                                       \
    static RBFSTREAM_INLINE T slope(T r2) {                                                  \
      [[maybe_unused]] const T r = root(r2);                                                 \
      return phi_slope;                                                                      \
    }                                                                                        \
  }

constexpr double kRoot3 = 1.7320508075688772;
constexpr double kRoot5 = 2.23606797749979;

// clang-format off
RBFSTREAM_FORMULA(Linear, "linear", 0, 1, 0, true,
    -r,
    -inverse_distance(r2));
RBFSTREAM_FORMULA(ThinPlate, "thin_plate_spline", 1, 2, 0, false,
    0.5 * r2 * logarithm(at_least(r2, kTiny)),
    logarithm(at_least(r2, kTiny)) + 1.0);
RBFSTREAM_FORMULA(Cubic, "cubic", 1, 3, 0, false,
    r2 * r,
    3.0 * r);
RBFSTREAM_FORMULA(Quintic, "quintic", 2, 5, 0, false,
    -(r2 * r2 * r),
    -5.0 * r2 * r);
RBFSTREAM_FORMULA(Gaussian, "gaussian", -1, 0, 0, false,
    decay(r2),
    -2.0 * decay(r2));
RBFSTREAM_FORMULA(Multiquadric, "multiquadric", 0, 0, 0, false,
    -positive_root(1.0 + r2),
    -inverse_root(1.0 + r2));
RBFSTREAM_FORMULA(InverseMultiquadric, "inverse_multiquadric", -1, 0, 0, false,
    inverse_root(1.0 + r2),
    -power<3>(inverse_root(1.0 + r2)));
RBFSTREAM_FORMULA(InverseQuadratic, "inverse_quadratic", -1, 0, 0, false,
    1.0 / (1.0 + r2),
    -2.0 / power<2>(1.0 + r2));
RBFSTREAM_FORMULA(Matern12, "matern1_2", -1, 0, 0, true,
    decay(r),
    -decay(r) * inverse_distance(r2));
RBFSTREAM_FORMULA(Matern32, "matern3_2", -1, 0, 0, false,
    (1.0 + kRoot3 * r) * decay(kRoot3 * r),
    -3.0 * decay(kRoot3 * r));
RBFSTREAM_FORMULA(Matern52, "matern5_2", -1, 0, 0, false,
    (1.0 + kRoot5 * r + (5.0 / 3.0) * r2) * decay(kRoot5 * r),
    (-5.0 / 3.0) * (1.0 + kRoot5 * r) * decay(kRoot5 * r));
RBFSTREAM_FORMULA(Wendland10, "wendland_1_0", -1, 0, 1, true,
    cutoff<1>(r),
    -cutoff<1>(r) / at_least(1.0 - r, kTiny) * inverse_distance(r2));
RBFSTREAM_FORMULA(Wendland11, "wendland_1_1", -1, 0, 1, false,
    cutoff<3>(r) * (3.0 * r + 1.0),
    -12.0 * cutoff<2>(r));
RBFSTREAM_FORMULA(Wendland12, "wendland_1_2", -1, 0, 1, false,
    cutoff<5>(r) * (8.0 * r2 + 5.0 * r + 1.0),
    -14.0 * cutoff<4>(r) * (4.0 * r + 1.0));
RBFSTREAM_FORMULA(Wendland30, "wendland_3_0", -1, 0, 3, true,
    cutoff<2>(r),
    -2.0 * cutoff<1>(r) * inverse_distance(r2));
RBFSTREAM_FORMULA(Wendland31, "wendland_3_1", -1, 0, 3, false,
    cutoff<4>(r) * (4.0 * r + 1.0),
    -20.0 * cutoff<3>(r));
RBFSTREAM_FORMULA(Wendland32, "wendland_3_2", -1, 0, 3, false,
    cutoff<6>(r) * (35.0 * r2 + 18.0 * r + 3.0),
    -56.0 * cutoff<5>(r) * (5.0 * r + 1.0));
RBFSTREAM_FORMULA(Wendland33, "wendland_3_3", -1, 0, 3, false,
    cutoff<8>(r) * ((32.0 * r + 25.0) * r2 + 8.0 * r + 1.0),
    -22.0 * cutoff<7>(r) * (16.0 * r2 + 7.0 * r + 1.0));
RBFSTREAM_FORMULA(Wendland50, "wendland_5_0", -1, 0, 5, true,
    cutoff<3>(r),
    -3.0 * cutoff<2>(r) * inverse_distance(r2));
RBFSTREAM_FORMULA(Wendland51, "wendland_5_1", -1, 0, 5, false,
    cutoff<5>(r) * (5.0 * r + 1.0),
    -30.0 * cutoff<4>(r));
RBFSTREAM_FORMULA(Wendland52, "wendland_5_2", -1, 0, 5, false,
    cutoff<7>(r) * (16.0 * r2 + 7.0 * r + 1.0),
    -24.0 * cutoff<6>(r) * (6.0 * r + 1.0));
// clang-format on
#undef RBFSTREAM_FORMULA

template <class... Formula>
struct FormulaList {
  static constexpr int kCount = sizeof...(Formula);

  /// Calls visitor(Formula{}) for the kernel's formula.
  template <class Visitor>
  static inline __attribute__((always_inline)) void visit(Kernel kernel, const Visitor& visitor) {
    int place = 0;
    ((place++ == static_cast<int>(kernel) ? visitor(Formula{}) : void()), ...);
  }
};

}  // namespace formulas

namespace f = formulas;
using AllFormulas =
    f::FormulaList<f::Linear, f::ThinPlate, f::Cubic, f::Quintic, f::Gaussian, f::Multiquadric,
                   f::InverseMultiquadric, f::InverseQuadratic, f::Matern12, f::Matern32,
                   f::Matern52, f::Wendland10, f::Wendland11, f::Wendland12, f::Wendland30,
                   f::Wendland31, f::Wendland32, f::Wendland33, f::Wendland50, f::Wendland51,
                   f::Wendland52>;

}  // namespace rbfstream::detail
