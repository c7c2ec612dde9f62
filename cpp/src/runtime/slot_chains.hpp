#pragma once

#include <cstdint>
#include <vector>

#include "runtime/common.hpp"

namespace rbfstream::detail {

/// Where a sample is stored. It stays put for as long as the sample is in the store.
using Slot = std::int32_t;
using Slots = std::vector<Slot>;
constexpr Slot kNoSlot = -1;

/// A hash table of slots, chained through an array, so that only `reset` allocates.
class SlotChains {
 public:
  Index capacity() const { return length(next_); }

  /// Empties the table and makes room for this many slots.
  void reset(Index slots) {
    Index buckets = 16;
    while (buckets < slots) buckets *= 2;
    Slots heads(buckets, kNoSlot);
    previous_.resize(buckets);
    next_.resize(buckets);
    heads_.swap(heads);
  }
  void add(std::uint64_t hash, Slot slot) noexcept {
    Slot& head = heads_[hash & (heads_.size() - 1)];
    next_[slot] = head;
    previous_[slot] = kNoSlot;
    if (head != kNoSlot) previous_[head] = slot;
    head = slot;
  }
  void remove(std::uint64_t hash, Slot slot) noexcept {
    const Slot before = previous_[slot];
    (before == kNoSlot ? heads_[hash & (heads_.size() - 1)] : next_[before]) = next_[slot];
    if (next_[slot] != kNoSlot) previous_[next_[slot]] = before;
  }

  Slot first(std::uint64_t hash) const {
    return heads_.empty() ? kNoSlot : heads_[hash & (heads_.size() - 1)];
  }
  Slot next(Slot slot) const { return next_[slot]; }

 private:
  Slots heads_;
  Slots next_;
  Slots previous_;  ///< So that removal is O(1) even where many slots share a hash.
};

}  // namespace rbfstream::detail
