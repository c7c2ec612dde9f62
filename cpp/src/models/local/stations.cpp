#include "models/local/stations.hpp"

namespace rbfstream::detail {

// An empty node has infinite smoothing, and so no weight.
void Station::refresh(const SampleStore& store, Index place) {
  const Index columns = store.columns();
  Index node = nodes_.cols() / 2 + place;
  nodes_(0, node) = kInfinity;
  if (place < length(members_)) {
    nodes_(0, node) = store.amount(members_[place]);
    std::copy_n(store.value(members_[place]), columns, &nodes_(1, node));
  }
  for (node /= 2; node > 0; node /= 2) {
    const Index heavy = 2 * node + (nodes_(0, 2 * node + 1) < nodes_(0, 2 * node) ? 1 : 0);
    const Index light = heavy ^ 1;
    const double ratio = nodes_(0, light) == kInfinity ? 0
                         : nodes_(0, light) == 0       ? 1
                                                       : nodes_(0, heavy) / nodes_(0, light);
    nodes_(0, node) = nodes_(0, heavy) / (1 + ratio);
    for (Index c = 1; c <= columns; ++c)
      nodes_(c, node) = nodes_(c, heavy) / (1 + ratio) + nodes_(c, light) * (ratio / (1 + ratio));
  }
}

void Station::update(const SampleStore& store, Slot slot) {
  const auto [entry, is_new] = places_.try_emplace(slot, length(members_));
  const Index place = entry->second;
  if (is_new) members_.push_back(slot);
  if (2 * length(members_) > nodes_.cols()) {
    nodes_.setZero(1 + store.columns(), std::max<Index>(4, 2 * nodes_.cols()));
    nodes_.row(0).setConstant(kInfinity);
    for (Index k = 0; k < length(members_); ++k) refresh(store, k);
  }
  if (!store.alive(slot)) {
    places_[members_[place] = members_.back()] = place;
    members_.pop_back();
    places_.erase(slot);
    refresh(store, length(members_));
  }
  refresh(store, place);
}

void Stations::update(const Slots& changed) {
  if (store_.duplicates() == 0) return;
  for (const Slot slot : changed) {
    const Point point = place(space_, store_.point(slot));
    if (const auto known = stations_.find(point); known != stations_.end()) {
      known->second.update(store_, slot);
      if (known->second.members().empty()) stations_.erase(known);
    } else if (const Slots here = samples_at(slot); here.size() > 1) {
      Station& station = stations_[point];
      for (const Slot member : here) station.update(store_, member);
    }
  }
}

const Station* Stations::find(const Point& point) const {
  const auto found = stations_.find(point);
  return found != stations_.end() ? &found->second : nullptr;
}

Slots Stations::samples_at(Slot slot) const {
  Slots slots;
  const Point wanted = place(space_, store_.point(slot));
  store_.positions().visit_near(store_.point(slot), 0, [&](Slot other) {
    if (place(space_, store_.point(other)) == wanted) slots.push_back(other);
    return false;
  });
  std::sort(slots.begin(), slots.end());
  slots.erase(std::unique(slots.begin(), slots.end()), slots.end());
  return slots;
}

}  // namespace rbfstream::detail
