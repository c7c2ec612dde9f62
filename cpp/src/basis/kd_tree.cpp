#include "basis/kd_tree.hpp"

#include <algorithm>

#include "runtime/thread_pool.hpp"

namespace rbfstream::detail {
namespace {
constexpr Index kLeafPoints = 32;
}

KdTree::KdTree(ConstBlock points)
    : order_(index_range(0, points.cols())),
      points_(points.rows(), points.cols()),
      splits_(4 * points.cols() / kLeafPoints + 2) {
  build(points, 1, 0, points.cols());
  for (Index k = 0; k < points.cols(); ++k) points_.col(k) = points.col(order_[k]);
}

void KdTree::build(ConstBlock points, Index node, Index first, Index last) {
  if (last - first <= kLeafPoints) return;
  Vector low = points.col(order_[first]);
  Vector high = low;
  for (Index k = first; k < last; k += (last - first) / kLeafPoints) {
    low = low.cwiseMin(points.col(order_[k]));
    high = high.cwiseMax(points.col(order_[k]));
  }
  Index axis = 0;
  (high - low).maxCoeff(&axis);
  const Index middle = (first + last) / 2;
  std::nth_element(order_.begin() + first, order_.begin() + middle, order_.begin() + last,
                   [&](Index a, Index b) { return points(axis, a) < points(axis, b); });
  splits_[node] = {axis, points(axis, order_[middle])};
  parallel_for(2, 100.0 * static_cast<double>(last - first), [&](Index side) {
    build(points, 2 * node + side, side == 0 ? first : middle, side == 0 ? middle : last);
  });
}

Index KdTree::locate(const double* query) const {
  Index first = 0;
  for (Index node = 1, last = points_.cols(); last - first > kLeafPoints;) {
    const bool upper = query[splits_[node].axis] >= splits_[node].at;
    (upper ? first : last) = (first + last) / 2;
    node = 2 * node + (upper ? 1 : 0);
  }
  return first;
}

void KdTree::search(Index node, Index first, Index last, const double* query, Index count,
                    Heap& heap) const {
  if (last - first <= kLeafPoints) {
    for (Index k = first; k < last; ++k) {
      double r2 = 0;
      for (Index axis = 0; axis < points_.rows(); ++axis)
        r2 += (points_(axis, k) - query[axis]) * (points_(axis, k) - query[axis]);
      if (length(heap) == count) {
        if (r2 >= heap.front().first) continue;
        std::pop_heap(heap.begin(), heap.end());
        heap.pop_back();
      }
      heap.emplace_back(r2, k);
      std::push_heap(heap.begin(), heap.end());
    }
    return;
  }
  const Index middle = (first + last) / 2;
  const double offset = query[splits_[node].axis] - splits_[node].at;
  for (const bool own_side : {true, false}) {
    if (!own_side && length(heap) == count && offset * offset >= heap.front().first) return;
    if ((offset >= 0) == own_side) {
      search(2 * node + 1, middle, last, query, count, heap);
    } else {
      search(2 * node, first, middle, query, count, heap);
    }
  }
}

Indices KdTree::nearest(const double* query, Index count) const {
  Heap heap;
  heap.reserve(count);
  search(1, 0, points_.cols(), query, count, heap);
  Indices places(heap.size());
  for (Index k = 0; k < length(heap); ++k) places[k] = heap[k].second;
  std::sort(places.begin(), places.end());
  return places;
}

}  // namespace rbfstream::detail
