#include "models/exact/row_ledger.hpp"

#include <algorithm>
#include <utility>

namespace rbfstream::detail {
namespace {

// For more slots than this, a table is quicker than a search for each.
constexpr Index kSearchedSlots = 16;

/// True if it was there.
bool erase_slot(Slots& slots, Slot slot) {
  const auto end = std::remove(slots.begin(), slots.end(), slot);
  const bool found = end != slots.end();
  slots.erase(end, slots.end());
  return found;
}

}  // namespace

Indices RowLedger::rows_of(const Slots& slots) const {
  Indices rows;
  rows.reserve(slots.size());
  if (length(slots) <= kSearchedSlots) {
    for (const Slot slot : slots)
      rows.push_back(std::find(slots_.begin(), slots_.end(), slot) - slots_.begin());
    return rows;
  }
  Indices row_of_slot(*std::max_element(slots_.begin(), slots_.end()) + 1);
  for (Index row = 0; row < length(slots_); ++row) {
    if (slots_[row] != kNoSlot) row_of_slot[slots_[row]] = row;
  }
  for (const Slot slot : slots) rows.push_back(row_of_slot[slot]);
  return rows;
}

void RowLedger::note(const Delta& delta) {
  Slots in_rows;
  for (const Slot slot : delta.removed) {
    erase_slot(waiting_.revalued, slot);
    if (!erase_slot(waiting_.added, slot)) in_rows.push_back(slot);
  }
  for (const Index row : rows_of(in_rows)) {
    waiting_.leaving.push_back(row);
    slots_[row] = kNoSlot;
  }
  waiting_.added.insert(waiting_.added.end(), delta.added.begin(), delta.added.end());
  waiting_.revalued.insert(waiting_.revalued.end(), delta.revalued.begin(), delta.revalued.end());
}

RowLedger::Changes RowLedger::take() {
  Changes changes = std::exchange(waiting_, {});
  std::sort(changes.leaving.begin(), changes.leaving.end());
  erase_sorted(slots_, changes.leaving);
  slots_.insert(slots_.end(), changes.added.begin(), changes.added.end());
  return changes;
}

}  // namespace rbfstream::detail
