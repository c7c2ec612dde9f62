#include "models/local/patch_fitter.hpp"

namespace rbfstream::detail {
namespace {

// More probes surround a cell in more dimensions, so each brings fewer sites.
constexpr std::array<Index, kMaxLocalDim> kSitesPerProbe = {6, 6, 4, 3};

std::vector<Point> make_lattice(Index dim, const std::vector<double>& steps) {
  std::vector<Point> points{Point{}};
  for (Index axis = 0; axis < dim; ++axis) {
    std::vector<Point> longer;
    for (Point point : points) {
      for (const double step : steps) {
        point[axis] = step;
        longer.push_back(point);
      }
    }
    points = std::move(longer);
  }
  return points;
}

}  // namespace

PatchFitter::PatchFitter(const Basis& basis, const SampleStore& store, const CellTree& tree,
                         const Stations& stations)
    : basis_(basis),
      store_(store),
      tree_(tree),
      stations_(stations),
      bounded_(basis.with_kernel(Kernel::linear)),
      ring_(make_lattice(basis.dim, {-1.4, 1.4})),
      lattice_(basis.dim <= 2 ? make_lattice(basis.dim, {-3, -1.5, 0, 1.5, 3})
                              : make_lattice(basis.dim, {-2, 0, 2})) {
  for (Index axis = 0; axis < basis.dim; ++axis) {
    for (const double step : {-1.7, 1.7}) ring_.emplace_back(Point{})[axis] = step;
  }
}

// True if the middle of the leaf lies within the sites' spread, and the leaf is not much larger.
bool PatchFitter::surround(const std::vector<const Site*>& sites, const Cell& leaf) const {
  const Index dim = basis_.dim;
  Matrix offsets(length(sites), dim);
  for (Index axis = 0; axis < dim; ++axis) {
    const double low = leaf.box.low[axis];
    const double high = leaf.box.high[axis];
    for (Index k = 0; k < length(sites); ++k)
      offsets(k, axis) = (2 * sites[k]->point[axis] - low - high) / (high - low);
  }
  Vector mean = offsets.colwise().mean();
  offsets.rowwise() -= mean.transpose();
  Matrix spread = product(offsets, offsets, Transpose::left) / static_cast<double>(sites.size());
  if (!factor_cholesky(spread, 0.25)) return false;
  solve_lower(spread, mean);
  return mean.squaredNorm() < 4;
}

// Context is thinned to the leaf's own scale: the slope between two close sites says little about
// a wide gap.
void PatchFitter::add_context(Cell& leaf, const std::vector<Point>& pattern, Index per_probe,
                              double separation, Index inside,
                              std::vector<const Site*>& sites) const {
  const double least =
      formulas::power<2>(separation * (leaf.box.high[leaf.axis] - leaf.box.low[leaf.axis]));
  std::vector<std::pair<double, const Site*>> found;
  leaf.probes.reserve(leaf.probes.size() + pattern.size());
  for (Point probe : pattern) {
    for (Index axis = 0; axis < basis_.dim; ++axis) {
      probe[axis] =
          leaf.box.low[axis] + (probe[axis] + 1) / 2 * (leaf.box.high[axis] - leaf.box.low[axis]);
    }
    tree_.nearest(probe, per_probe, found);
    leaf.probes.push_back({probe, length(found) == per_probe ? found.back().first : kInfinity,
                           found.back().second->point});
    for (const auto& near : found) {
      const auto crowds = [&](const Site* chosen) {
        return squared_distance(chosen->point, near.second->point) <= least;
      };
      if (!leaf.support.contains(near.second->point) &&
          std::none_of(sites.begin() + inside, sites.end(), crowds)) {
        sites.push_back(near.second);
      }
    }
  }
}

std::vector<const Site*> PatchFitter::choose_sites(Cell& leaf, bool& surrounded) const {
  std::vector<const Site*> sites;
  tree_.sites_in(leaf.support, sites);
  const Index inside = length(sites);
  leaf.probes.clear();
  if (inside > 0) add_context(leaf, ring_, kSitesPerProbe[basis_.dim - 1], 1.0 / 16, inside, sites);
  // A leaf in a gap, or at the edge of the data, looks farther afield.
  if (inside == 0 || !surround(sites, leaf)) add_context(leaf, lattice_, 1, 1.0 / 4, inside, sites);
  surrounded = inside > 0 || surround(sites, leaf);
  return sites;
}

void PatchFitter::fit(Cell& leaf) const {
  bool surrounded = true;
  const std::vector<const Site*> sites = choose_sites(leaf, surrounded);
  Slots slots;
  slots.reserve(sites.size());
  for (const Site* site : sites) slots.push_back(site->slot);
  Batch batch = store_.gather(slots);
  for (Index k = 0; k < length(sites); ++k) {
    if (!sites[k]->several) continue;
    const double* mean = stations_.find(sites[k]->point)->mean();
    batch.amounts[k] = mean[0];
    std::copy_n(mean + 1, store_.columns(), &batch.values(0, k));
  }
  if (!surrounded) batch.amounts.setZero();
  leaf.patch = Patch(surrounded ? basis_ : bounded_, batch);
}

}  // namespace rbfstream::detail
