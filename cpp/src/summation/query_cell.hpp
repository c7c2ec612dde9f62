#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "runtime/common.hpp"

namespace rbfstream::detail {

/// The fast sums serve up to this many axes.
constexpr Index kCellAxes = 3;

/// A box of queries. It has no extent along the axes that they do not vary on, or do not have.
struct QueryCell {
  Index longest_axis() const { return std::max_element(half.begin(), half.end()) - half.begin(); }
  double longest() const { return half[longest_axis()]; }
  double radius() const {
    return std::sqrt(half[0] * half[0] + half[1] * half[1] + half[2] * half[2]);
  }
  /// The lower (0) or upper (1) half along the longest axis.
  QueryCell child(Index side) const {
    QueryCell part = *this;
    const Index axis = longest_axis();
    part.half[axis] /= 2;
    part.middle[axis] += side == 0 ? -part.half[axis] : part.half[axis];
    return part;
  }

  std::array<double, kCellAxes> middle{};
  std::array<double, kCellAxes> half{};
};

}  // namespace rbfstream::detail
