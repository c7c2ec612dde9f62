// Every kernel, once: `Kernel`, the names, the SIMD loops and the CUDA kernels all come from this
// list. Its order is part of the file format, so add at the end. It is not for users to include.
//
// RBFSTREAM_KERNEL(name, min_degree, power, max_dim, has_kink, phi(r), phi'(r) / r)
//
// `KernelInfo` explains the traits. The expressions may use r, its square r2, and the functions of
// compute/formulas.hpp. At r = 0 a slope must be finite, so a kink adds nothing to the gradient.
RBFSTREAM_KERNEL(linear, 0, 1, 0, true,
    -r,
    -inverse_distance(r2))
RBFSTREAM_KERNEL(thin_plate_spline, 1, 2, 0, false,
    0.5 * r2 * logarithm(at_least(r2, kTiny)),
    logarithm(at_least(r2, kTiny)) + 1.0)
RBFSTREAM_KERNEL(cubic, 1, 3, 0, false,
    r2 * r,
    3.0 * r)
RBFSTREAM_KERNEL(quintic, 2, 5, 0, false,
    -(r2 * r2 * r),
    -5.0 * r2 * r)
RBFSTREAM_KERNEL(gaussian, -1, 0, 0, false,
    decay(r2),
    -2.0 * decay(r2))
RBFSTREAM_KERNEL(multiquadric, 0, 0, 0, false,
    -positive_root(1.0 + r2),
    -inverse_root(1.0 + r2))
RBFSTREAM_KERNEL(inverse_multiquadric, -1, 0, 0, false,
    inverse_root(1.0 + r2),
    -power<3>(inverse_root(1.0 + r2)))
RBFSTREAM_KERNEL(inverse_quadratic, -1, 0, 0, false,
    1.0 / (1.0 + r2),
    -2.0 / power<2>(1.0 + r2))
RBFSTREAM_KERNEL(matern1_2, -1, 0, 0, true,
    decay(r),
    -decay(r) * inverse_distance(r2))
RBFSTREAM_KERNEL(matern3_2, -1, 0, 0, false,
    (1.0 + kRoot3 * r) * decay(kRoot3 * r),
    -3.0 * decay(kRoot3 * r))
RBFSTREAM_KERNEL(matern5_2, -1, 0, 0, false,
    (1.0 + kRoot5 * r + (5.0 / 3.0) * r2) * decay(kRoot5 * r),
    (-5.0 / 3.0) * (1.0 + kRoot5 * r) * decay(kRoot5 * r))
RBFSTREAM_KERNEL(wendland_1_0, -1, 0, 1, true,
    cutoff<1>(r),
    -cutoff<1>(r) / at_least(1.0 - r, kTiny) * inverse_distance(r2))
RBFSTREAM_KERNEL(wendland_1_1, -1, 0, 1, false,
    cutoff<3>(r) * (3.0 * r + 1.0),
    -12.0 * cutoff<2>(r))
RBFSTREAM_KERNEL(wendland_1_2, -1, 0, 1, false,
    cutoff<5>(r) * (8.0 * r2 + 5.0 * r + 1.0),
    -14.0 * cutoff<4>(r) * (4.0 * r + 1.0))
RBFSTREAM_KERNEL(wendland_3_0, -1, 0, 3, true,
    cutoff<2>(r),
    -2.0 * cutoff<1>(r) * inverse_distance(r2))
RBFSTREAM_KERNEL(wendland_3_1, -1, 0, 3, false,
    cutoff<4>(r) * (4.0 * r + 1.0),
    -20.0 * cutoff<3>(r))
RBFSTREAM_KERNEL(wendland_3_2, -1, 0, 3, false,
    cutoff<6>(r) * (35.0 * r2 + 18.0 * r + 3.0),
    -56.0 * cutoff<5>(r) * (5.0 * r + 1.0))
RBFSTREAM_KERNEL(wendland_3_3, -1, 0, 3, false,
    cutoff<8>(r) * ((32.0 * r + 25.0) * r2 + 8.0 * r + 1.0),
    -22.0 * cutoff<7>(r) * (16.0 * r2 + 7.0 * r + 1.0))
RBFSTREAM_KERNEL(wendland_5_0, -1, 0, 5, true,
    cutoff<3>(r),
    -3.0 * cutoff<2>(r) * inverse_distance(r2))
RBFSTREAM_KERNEL(wendland_5_1, -1, 0, 5, false,
    cutoff<5>(r) * (5.0 * r + 1.0),
    -30.0 * cutoff<4>(r))
RBFSTREAM_KERNEL(wendland_5_2, -1, 0, 5, false,
    cutoff<7>(r) * (16.0 * r2 + 7.0 * r + 1.0),
    -24.0 * cutoff<6>(r) * (6.0 * r + 1.0))
RBFSTREAM_KERNEL(spherical, -1, 0, 3, true,
    cutoff<2>(r) * (1.0 + 0.5 * r),
    -1.5 * cutoff<1>(r) * (1.0 + r) * inverse_distance(r2))
