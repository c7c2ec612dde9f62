#pragma once

#include <map>
#include <unordered_map>

#include "models/local/bounds.hpp"
#include "models/samples/sample_store.hpp"

namespace rbfstream::detail {

/// Smoothed samples at one position. They act as their weighted mean, with the weights added.
///
/// It keeps a binary tree of partial means, so a change is O(log n) and leaves no rounding behind.
class Station {
 public:
  /// Follows a sample that has come, gone or changed its value.
  void update(const SampleStore& store, Slot slot);
  const Slots& members() const { return members_; }
  /// The smoothing of the mean, then its value.
  const double* mean() const { return nodes_.col(1).data(); }

 private:
  void refresh(const SampleStore& store, Index place);

  Slots members_;
  std::unordered_map<Slot, Index> places_;
  Matrix nodes_;  ///< Column k merges 2k and 2k + 1. The members are the second half.
};

/// The positions that hold, or have held, more than one sample.
class Stations {
 public:
  Stations(const Space& space, const SampleStore& store) : space_(space), store_(store) {}

  void clear() noexcept { stations_.clear(); }
  void update(const Slots& changed);
  /// Null if there is none.
  const Station* find(const Point& point) const;
  /// The samples at exactly the position of this one, alive or not.
  Slots samples_at(Slot slot) const;

 private:
  const Space& space_;
  const SampleStore& store_;
  std::map<Point, Station> stations_;
};

}  // namespace rbfstream::detail
