#pragma once

#include "models/local/cell_tree.hpp"
#include "models/local/stations.hpp"

namespace rbfstream::detail {

/// Chooses the samples of a leaf's patch and fits it.
///
/// A patch has every site in the leaf's support, which makes the blend exact, and the sites nearest
/// to probes around it, which give it context on all sides even beside a track or a gap.
class PatchFitter {
 public:
  PatchFitter(const Basis& basis, const SampleStore& store, const CellTree& tree,
              const Stations& stations);

  /// For a leaf far from its sites: the linear kernel with a constant, which levels off where the
  /// model's own kernel would run away.
  const Basis& bounded_basis() const { return bounded_; }
  Point place(const double* point) const { return detail::place(basis_.space, point); }

  /// Sets the leaf's probes, and returns its sites. `surrounded` is false for a far leaf.
  std::vector<const Site*> choose_sites(Cell& leaf, bool& surrounded) const;
  /// Safe to call for different leaves at once.
  void fit(Cell& leaf) const;

 private:
  /// Adds the sites nearest to each probe, no closer together than `separation` widths of the leaf.
  void add_context(Cell& leaf, const std::vector<Point>& pattern, Index per_probe,
                   double separation, Index inside, std::vector<const Site*>& sites) const;
  bool surround(const std::vector<const Site*>& sites, const Cell& leaf) const;

  const Basis& basis_;
  const SampleStore& store_;
  const CellTree& tree_;
  const Stations& stations_;
  Basis bounded_;
  // Probe positions, in half-widths from the middle of a cell.
  std::vector<Point> ring_;
  std::vector<Point> lattice_;
};

}  // namespace rbfstream::detail
