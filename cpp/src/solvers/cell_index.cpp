#include "solvers/cell_index.hpp"

#include <algorithm>
#include <cmath>

namespace rbfstream::detail {

// The used axes are the last of the three, so that the fastest-varying one is always used. Cells
// beyond the key's range merge with the outermost, which costs time but loses no neighbour.
CellIndex::Cell CellIndex::cell_of(const double* point, Index step) const {
  const auto limit = static_cast<double>(Index{1} << (60 / axes_ - 2));
  Cell cell{};
  for (Index axis = 0; axis < axes_; ++axis) {
    cell[3 - axes_ + axis] =
        static_cast<Index>(std::clamp(std::floor(point[axis * step]), -limit, limit));
  }
  return cell;
}

std::uint64_t CellIndex::key_of(const Cell& cell) const {
  const Index bits = 60 / axes_;
  std::uint64_t key = 0;
  for (Index axis = 3 - axes_; axis < 3; ++axis)
    key = (key << bits) + (cell[axis] + (Index{1} << (bits - 1)));
  return key;
}

template <class Visit>
void CellIndex::for_each_run(const Cell& cell, Index cells, const Visit& visit) const {
  const Index outer = axes_ == 3 ? cells : 0;
  const Index middle = axes_ >= 2 ? cells : 0;
  auto first = entries_.begin();
  for (Index a = cell[0] - outer; a <= cell[0] + outer; ++a) {
    for (Index b = cell[1] - middle; b <= cell[1] + middle; ++b) {
      first = std::lower_bound(first, entries_.end(), Entry{key_of({a, b, cell[2] - cells}), 0});
      const std::uint64_t stop = key_of({a, b, cell[2] + cells});
      auto last = first;
      while (last != entries_.end() && last->key <= stop) ++last;
      visit(first - entries_.begin(), last - entries_.begin());
    }
  }
}

void CellIndex::append(ConstBlock points, Index count) {
  axes_ = std::min<Index>(points.cols(), 3);
  for (Index row = points.rows() - count; row < points.rows(); ++row) {
    entries_.push_back({key_of(cell_of(points.data() + row, points.outerStride())), row});
  }
  std::stable_sort(entries_.end() - count, entries_.end());
  std::inplace_merge(entries_.begin(), entries_.end() - count, entries_.end());
}

void CellIndex::erase(const Indices& rows) {
  auto kept = entries_.begin();
  for (const Entry entry : entries_) {
    const auto before = std::lower_bound(rows.begin(), rows.end(), entry.row);
    if (before == rows.end() || *before != entry.row)
      *kept++ = {entry.key, entry.row - (before - rows.begin())};
  }
  entries_.erase(kept, entries_.end());
}

void CellIndex::find(ConstBlock points, const double* query, Neighbours& found) const {
  found.rows.clear();
  found.r2.clear();
  for_each_run(cell_of(query, 1), 1, [&](Index first, Index last) {
    for (Index k = first; k < last; ++k) {
      const Index row = entries_[k].row;
      double r2 = 0;
      for (Index axis = 0; axis < points.cols(); ++axis) {
        const double offset = points(row, axis) - query[axis];
        r2 += offset * offset;
      }
      if (r2 < 1) {
        found.rows.push_back(row);
        found.r2.push_back(r2);
      }
    }
  });
}

Indices CellIndex::surroundings(ConstBlock points, const Indices& seeds, Index cells) const {
  std::vector<Cell> centres;
  centres.reserve(seeds.size());
  for (const Index row : seeds)
    centres.push_back(cell_of(points.data() + row, points.outerStride()));
  std::sort(centres.begin(), centres.end());
  centres.erase(std::unique(centres.begin(), centres.end()), centres.end());
  std::vector<char> marked(entries_.size(), 0);
  for (const Cell& cell : centres) {
    for_each_run(cell, cells, [&](Index first, Index last) {
      std::fill(marked.begin() + first, marked.begin() + last, 1);
    });
  }
  Indices rows;
  for (Index k = 0; k < length(entries_); ++k) {
    if (marked[k] != 0) rows.push_back(entries_[k].row);
  }
  return rows;
}

Indices CellIndex::all() const {
  Indices rows;
  rows.reserve(entries_.size());
  for (const Entry& entry : entries_) rows.push_back(entry.row);
  return rows;
}

}  // namespace rbfstream::detail
