#include "models/local/local_fit.hpp"

#include "runtime/limits.hpp"
#include "runtime/thread_pool.hpp"
#include "solvers/conditioning.hpp"

namespace rbfstream::detail {
namespace {

// Halving from the largest coordinate to the smallest, on four axes, goes no deeper.
constexpr Index kDeepestCell = 4096;

// The roots reach this far beyond the data, so that each one's support holds them all while they
// are few. They are never so small that squared distances underflow.
constexpr double kRoomToSpare = 4;
constexpr double kSmallestRoot = 1e-130;
// Looking at a cell that a change touches takes about as long as this many operations of a fit.
constexpr double kCellFlops = 5e3;

double largest_coordinate(const Point& point) {
  return std::max(*std::max_element(point.begin(), point.end()),
                  -*std::min_element(point.begin(), point.end()));
}

Index sites_per_patch(const Basis& basis) {
  require(basis.dim <= kMaxLocalDim, "`dim` must be at most ", kMaxLocalDim, " for LocalRBF, got ",
          basis.dim);
  require(basis.definite(), "LocalRBF needs a `degree` of at least ", basis.traits.min_degree,
          " with the kernel '", basis.traits.name, "'");
  constexpr std::array<Index, kMaxLocalDim> kSites = {32, 80, 112, 192};
  return std::max(kSites[basis.dim - 1], 6 * basis.polynomial.size());
}

}  // namespace

LocalFit::LocalFit(const Basis& basis, const SampleStore& store)
    : basis_(basis),
      store_(store),
      tree_(basis.dim, sites_per_patch(basis)),
      stations_(basis.space, store),
      fitter_(basis, store, tree_, stations_) {}

std::vector<Cell*> LocalFit::leaves() {
  std::vector<Cell*> found;
  for (Cell& root : tree_.roots()) {
    walk_cells(root, [&](Cell& cell) {
      if (cell.is_leaf()) found.push_back(&cell);
      return true;
    });
  }
  return found;
}

LocalStats LocalFit::stats() {
  if (store_.size() > 0 && !ready()) prepare();
  return {length(leaves()), patch_fits_, store_.duplicates()};
}

double LocalFit::magnitude(const double* point) const {
  return largest_coordinate(fitter_.place(point));
}

double LocalFit::room_for(const Slots& slots) const {
  double largest = kSmallestRoot;
  for (const Slot slot : slots) largest = std::max(largest, magnitude(store_.point(slot)));
  return kRoomToSpare * largest;
}

double LocalFit::room_for_sites() const {
  double largest = kSmallestRoot;
  for (const Cell& root : tree_.roots()) {
    if (root.count > 0)
      largest = std::max(
          {largest, largest_coordinate(root.occupied.low), largest_coordinate(root.occupied.high)});
  }
  return kRoomToSpare * largest;
}

/// The sites that now stand at the positions of these samples, alive or not.
std::vector<Site> LocalFit::sites_at(const Slots& slots) const {
  std::vector<Site> sites;
  sites.reserve(slots.size());
  for (const Slot slot : slots) {
    const Point point = fitter_.place(store_.point(slot));
    if (store_.duplicates() == 0) {
      if (store_.alive(slot)) sites.push_back({point, slot, false});
    } else if (const Station* station = stations_.find(point)) {
      sites.push_back({point, station->members().front(), true});
    } else if (const Slots here = stations_.samples_at(slot); !here.empty()) {
      sites.push_back({point, here.front(), false});
    }
  }
  if (store_.duplicates() == 0) return sites;
  std::sort(sites.begin(), sites.end(),
            [](const Site& a, const Site& b) { return a.slot < b.slot; });
  sites.erase(std::unique(sites.begin(), sites.end(),
                          [](const Site& a, const Site& b) { return a.slot == b.slot; }),
              sites.end());
  return sites;
}

void LocalFit::apply(const Delta& delta, const Progress& progress) {
  Slots moved = delta.removed;
  moved.insert(moved.end(), delta.added.begin(), delta.added.end());
  if (!ready() || store_.size() == 0 || length(moved) > store_.size()) {
    discard();
    if (store_.size() > 0) build(progress);
    return;
  }
  stations_.update(moved);
  stations_.update(delta.revalued);
  tree_.cover(room_for(delta.added));
  if (length(moved) + length(delta.revalued) > store_.size() / 8) {
    tree_.touch_all();
  } else {
    for (const Slot slot : moved) tree_.touch(fitter_.place(store_.point(slot)));
    for (const Slot slot : delta.revalued) tree_.touch(fitter_.place(store_.point(slot)));
  }
  for (const Slot slot : store_.duplicates() == 0 ? delta.removed : moved)
    tree_.remove(fitter_.place(store_.point(slot)));
  tree_.add(sites_at(moved));
  tree_.shrink(room_for_sites());
  fit_stale_leaves(progress);
}

void LocalFit::build(const Progress& progress) {
  try {
    const Slots slots = store_.oldest_first();
    stations_.update(slots);
    tree_.cover(room_for(slots));
    tree_.add(sites_at(slots));
    fit_stale_leaves(progress);
  } catch (...) {
    discard();
    throw;
  }
}

void LocalFit::fit_stale_leaves(const Progress& progress) {
  constexpr Index kReportEvery = 2048;
  const std::vector<Cell*> leaves = tree_.reshape();
  for (Index first = 0; first < length(leaves); first += kReportEvery) {
    const Index count = std::min(kReportEvery, length(leaves) - first);
    require_memory(
        8.0 * static_cast<double>(count * tree_.capacity() * (basis_.dim + store_.columns())),
        "use a `window`, or rbfstream.dask");
    parallel_chunks(count, count > 64 ? 8 : 1, 3e5 * static_cast<double>(count),
                    [&](Index start, Index run) {
                      for (Index k = first + start; k < first + start + run; ++k)
                        fitter_.fit(*leaves[k]);
                    });
    if (progress) progress(first + count, length(leaves));
  }
  const Index touched = tree_.finish();
  costs_.earn(2.0 * static_cast<double>(length(leaves)) *
              formulas::power<3>(static_cast<double>(tree_.capacity())));
  if (costs_.spend(kCellFlops * static_cast<double>(touched - 2 * length(leaves)))) {
    speed_warning_.give(
        "each update must look at thousands of empty cells, because some coordinates are huge next "
        "to the spacing of the points; remove stray points and fill values, or subtract the "
        "offset");
  }
  patch_fits_ += length(leaves);
  Index regularized = 0;
  Index strays = 0;
  for (const Cell* leaf : leaves) {
    if (leaf->patch.regularized()) regularized += std::max<Index>(leaf->count, 1);
    strays = std::max(strays, leaf->patch.strays());
  }
  if (regularized > 0)
    warning_.give(regularization_warning(basis_, std::min(regularized, store_.size())));
  if (strays > 0 && regularized == 0) stray_warning_.give(stray_warning(strays));
}

void LocalFit::read_cell(Reader& reader, Cell& cell, Index depth) {
  const Saved saved = reader.choice(Saved::bounded_patch);
  if (saved != Saved::branch) {
    cell.patch =
        Patch(saved == Saved::patch ? basis_ : fitter_.bounded_basis(), reader, store_.columns());
    return;
  }
  Reader::check(depth < kDeepestCell && tree_.can_split(cell), "the cells are nested too deeply");
  tree_.split(cell);
  for (Cell& child : *cell.children) read_cell(reader, child, depth + 1);
}

void LocalFit::read(Reader& reader) {
  patch_fits_ = reader.integer();
  warning_.given = reader.integer(0, 1) == 1;
  if (store_.size() == 0) return;
  const Slots slots = store_.oldest_first();
  tree_.cover(std::ldexp(1.0, static_cast<int>(reader.integer(-440, 470))));
  Reader::check(room_for(slots) <= tree_.half_width(), "a point is outside the cells");
  for (Cell& root : tree_.roots()) read_cell(reader, root, 0);
  stations_.update(slots);
  tree_.add(sites_at(slots), true);
  // The probes say which changes affect a patch. They take a search, but no solve.
  const std::vector<Cell*> leaves = this->leaves();
  parallel_for(length(leaves), 1e5 * static_cast<double>(leaves.size()), [&](Index k) {
    bool surrounded = true;
    fitter_.choose_sites(*leaves[k], surrounded);
  });
  tree_.finish();
}

void LocalFit::write(Writer& writer) {
  if (store_.size() > 0 && !ready()) prepare();
  writer.integer(patch_fits_);
  writer.integer(warning_.given ? 1 : 0);
  if (store_.size() == 0) return;
  writer.integer(std::ilogb(tree_.half_width()));
  for (const Cell& root : tree_.roots()) {
    walk_cells(root, [&](const Cell& cell) {
      writer.choice(!cell.is_leaf()                  ? Saved::branch
                    : &cell.patch.basis() == &basis_ ? Saved::patch
                                                     : Saved::bounded_patch);
      if (cell.is_leaf()) cell.patch.write(writer);
      return true;
    });
  }
}

}  // namespace rbfstream::detail
