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
    next_.resize(buckets);
    heads_.swap(heads);
  }
  void add(std::uint64_t hash, Slot slot) noexcept {
    Slot& head = heads_[hash & (heads_.size() - 1)];
    next_[slot] = head;
    head = slot;
  }
  void remove(std::uint64_t hash, Slot slot) noexcept {
    Slot* link = &heads_[hash & (heads_.size() - 1)];
    while (*link != slot) link = &next_[*link];
    *link = next_[slot];
  }

  Slot first(std::uint64_t hash) const {
    return heads_.empty() ? kNoSlot : heads_[hash & (heads_.size() - 1)];
  }
  Slot next(Slot slot) const { return next_[slot]; }

 private:
  Slots heads_;
  Slots next_;
};

}  // namespace rbfstream::detail
