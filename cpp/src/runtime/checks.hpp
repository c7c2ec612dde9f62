// Argument checks shared by the models. Each message names the argument and the first bad row.
#pragma once

#include <cmath>

#include "runtime/common.hpp"

namespace rbfstream::detail {

inline Index count_rows(Span<double> table, Index width, const char* name) {
  require(table.size() % width == 0, "`", name, "` holds ", table.size(),
          " numbers, which is not a multiple of ", width);
  return table.size() / width;
}

inline bool all_finite(const double* numbers, Index count) {
  for (Index i = 0; i < count; ++i) {
    if (!std::isfinite(numbers[i])) return false;
  }
  return true;
}

inline Index count_finite_rows(Span<double> table, Index width, const char* name) {
  const Index rows = count_rows(table, width, name);
  for (Index row = 0; row < rows; ++row) {
    require(all_finite(table.data() + row * width, width), "`", name,
            "` has NaN or infinity in row ", row);
  }
  return rows;
}

inline void require_non_negative(double number, const char* name) {
  require(std::isfinite(number) && number >= 0, "`", name,
          "` must be finite and not negative, got ", number);
}

/// For an optional argument that is one number or one per point.
inline void require_per_point(Span<double> numbers, Index points, const char* name) {
  require(numbers.size() <= 1 || numbers.size() == points, "`", name,
          "` must be one number or one per point (", points, "), got ", numbers.size());
  for (Index row = 0; row < numbers.size(); ++row) {
    require(std::isfinite(numbers[row]) && numbers[row] >= 0, "`", name,
            "` must be finite and not negative, got ", numbers[row], " in row ", row);
  }
}

/// `given`, or else the one number `fallback`, which is borrowed.
inline Span<double> or_default(Span<double> given, const double& fallback) {
  return given.empty() ? Span<double>(&fallback, 1) : given;
}

inline void require_box(const Box& box, Index dim, const char* name) {
  require(length(box.low) == dim && length(box.high) == dim, "`", name,
          "` needs a low and a high corner of ", dim, " numbers each");
  for (Index axis = 0; axis < dim; ++axis) {
    require(std::isfinite(box.high[axis] - box.low[axis]) && box.low[axis] <= box.high[axis], "`",
            name, "` must be finite with low <= high, which fails on axis ", axis);
  }
}

}  // namespace rbfstream::detail
