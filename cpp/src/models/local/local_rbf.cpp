#include "rbfstream/local_rbf.hpp"

#include "models/local/blend.hpp"
#include "models/local/patch_fitter.hpp"
#include "models/repeats.hpp"
#include "models/sample_core.hpp"
#include "runtime/checks.hpp"
#include "runtime/thread_pool.hpp"
#include "solvers/hopeless.hpp"

namespace rbfstream {
namespace detail {
namespace {

// Patches are far smaller than the data, so they tell much closer points apart than one fit does.
constexpr double kLocalResolution = 1e-9;
constexpr double kLargestCoordinate = 1e140;
constexpr Index kDeepestCell = 4096;

Index sites_per_patch(const Basis& basis) {
  require(basis.dim <= kMaxLocalDim, "`dim` must be at most ", kMaxLocalDim, " for LocalRBF, got ",
          basis.dim);
  require(basis.definite(), "LocalRBF needs a `degree` of at least ", basis.traits.min_degree,
          " with the kernel '", basis.traits.name, "'");
  constexpr std::array<Index, kMaxLocalDim> kSites = {32, 80, 112, 192};
  return std::max(kSites[basis.dim - 1], 6 * basis.polynomial.size());
}

class LocalCore final : public SampleCore {
 public:
  LocalCore(Index dim, LocalOptions options)
      : SampleCore(dim),
        options_(std::move(options)),
        basis_(dim, options_),
        repeats_(store_, basis_, options_.duplicates, options_.smoothing, kLocalResolution),
        tree_(dim, sites_per_patch(basis_)),
        fitter_(basis_, store_, tree_) {
    require_window(options_.window);
  }

  ModelKind kind() const override { return ModelKind::local_rbf; }
  const LocalOptions& options() const { return options_; }

  LocalStats stats() {
    const auto guard = writing();
    if (store_.size() > 0 && !ready()) prepare();
    LocalStats stats{0, patch_fits_, store_.duplicates()};
    for (const Cell& root : tree_.roots()) {
      walk_cells(root, [&](const Cell& cell) {
        stats.patches += cell.is_leaf() ? 1 : 0;
        return true;
      });
    }
    return stats;
  }

  std::vector<Id> insert(Span<double> points, const Values& values, Span<double> smoothing,
                         const LocalRBF::Progress& progress) {
    return insert_rows(points, values, smoothing, "smoothing", options_.smoothing,
                       [&](const double* point, const double* value, double amount, Index row) {
                         require(magnitude(point) < kLargestCoordinate,
                                 "`points` times `epsilon` exceeds ", kLargestCoordinate,
                                 " in row ", row);
                         if (row == 0) progress_ = progress;
                         const Id id = repeats_.admit(points, row, value, amount);
                         if (overflows(options_.window)) store_.erase(store_.oldest());
                         return id;
                       });
  }

  void write(Writer& writer) override {
    if (store_.size() > 0 && !ready()) prepare();
    write_kernel_options(writer, basis_.dim, options_);
    write_window(writer, options_.window);
    writer.choice(options_.duplicates);
    store_.write(writer);
    writer.integer(patch_fits_);
    writer.integer(warned_ ? 1 : 0);
    if (store_.size() == 0) return;
    writer.integer(std::ilogb(tree_.half_width()));
    for (const Cell& root : tree_.roots()) {
      walk_cells(root, [&](const Cell& cell) {
        writer.choice(!cell.is_leaf()                 ? Saved::branch
                      : cell.patch.basis() == &basis_ ? Saved::patch
                                                      : Saved::bounded_patch);
        if (cell.is_leaf()) cell.patch.write(writer);
        return true;
      });
    }
  }

  static CorePointer read(Reader& reader) {
    LocalOptions options;
    const Index dim = read_kernel_options(reader, options);
    options.window = read_window(reader);
    options.duplicates = reader.choice(Duplicates::error);
    auto core = std::make_unique<LocalCore>(dim, options);
    core->read_store(reader, options.window);
    core->patch_fits_ = reader.integer();
    core->warned_ = reader.integer(0, 1) == 1;
    if (core->store_.size() > 0) core->read_tree(reader);
    return core;
  }

 private:
  enum class Saved { branch, patch, bounded_patch };

  double magnitude(const double* point) const {
    const Point placed = fitter_.place(point);
    return std::max(*std::max_element(placed.begin(), placed.end()),
                    -*std::min_element(placed.begin(), placed.end()));
  }

  // With room to spare, so that every root's support holds all the data while they are few.
  double room_for(const Slots& slots) const {
    double largest = 1e-130;
    for (const Slot slot : slots) largest = std::max(largest, magnitude(store_.point(slot)));
    return 4 * largest;
  }

  /// The sites that now stand at the positions of these samples, alive or not.
  std::vector<Site> sites_at(const Slots& slots) const {
    std::vector<Site> sites;
    sites.reserve(slots.size());
    for (const Slot slot : slots) {
      const Point point = fitter_.place(store_.point(slot));
      if (store_.duplicates() == 0) {
        if (store_.alive(slot)) sites.push_back({point, slot, false});
      } else if (const Slots here = fitter_.samples_at(store_.point(slot)); !here.empty()) {
        sites.push_back({point, here.front(), here.size() > 1});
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

  void apply(const Delta& delta) override {
    Slots moved = delta.removed;
    moved.insert(moved.end(), delta.added.begin(), delta.added.end());
    if (tree_.size() <= tree_.capacity() || length(moved) > store_.size()) {
      discard_fit();
      if (store_.size() > 0) prepare();
      return;
    }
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
    fit_stale_leaves();
  }

  void prepare() override {
    try {
      const Slots slots = store_.oldest_first();
      tree_.cover(room_for(slots));
      tree_.add(sites_at(slots));
      fit_stale_leaves();
    } catch (...) {
      discard_fit();
      throw;
    }
  }

  void fit_stale_leaves() {
    constexpr Index kReportEvery = 2048;
    const std::vector<Cell*> leaves = tree_.reshape();
    for (Index first = 0; first < length(leaves); first += kReportEvery) {
      const Index count = std::min(kReportEvery, length(leaves) - first);
      parallel_chunks(count, count > 64 ? 8 : 1, 3e5 * static_cast<double>(count),
                      [&](Index start, Index run) {
                        for (Index k = first + start; k < first + start + run; ++k)
                          fitter_.fit(*leaves[k]);
                      });
      if (progress_) progress_(first + count, length(leaves));
    }
    tree_.finish();
    patch_fits_ += length(leaves);
    if (!warned_ && std::any_of(leaves.begin(), leaves.end(),
                                [](const Cell* leaf) { return leaf->patch.regularized(); })) {
      warn_accuracy(regularization_warning(basis_));
      warned_ = true;
    }
  }

  void read_cell(Reader& reader, Cell& cell, Index depth) {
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

  void read_tree(Reader& reader) {
    const Slots slots = store_.oldest_first();
    tree_.cover(std::ldexp(1.0, static_cast<int>(reader.integer(-440, 470))));
    Reader::check(room_for(slots) <= tree_.half_width(), "a point is outside the cells");
    for (Cell& root : tree_.roots()) read_cell(reader, root, 0);
    tree_.add(sites_at(slots), true);
    // The probes say which changes affect a patch. They take a search, but no solve.
    std::vector<Cell*> leaves;
    for (Cell& root : tree_.roots()) {
      walk_cells(root, [&](Cell& cell) {
        if (cell.is_leaf()) leaves.push_back(&cell);
        return true;
      });
    }
    parallel_for(length(leaves), 1e5 * static_cast<double>(leaves.size()), [&](Index k) {
      bool surrounded = true;
      fitter_.choose_sites(*leaves[k], surrounded);
    });
    tree_.finish();
  }

  void discard_fit() noexcept override { tree_.clear(); }
  void end_change() noexcept override { progress_ = nullptr; }
  bool ready() const override { return !tree_.roots().empty(); }
  void evaluate_prepared(const Queries& queries) const override {
    blend_patches(tree_, basis_, store_.columns(), queries);
  }

  LocalOptions options_;
  Basis basis_;
  Repeats repeats_;
  CellTree tree_;
  PatchFitter fitter_;
  LocalRBF::Progress progress_;  ///< Of the insert under way.
  Index patch_fits_ = 0;
  bool warned_ = false;
};

LocalCore& local(const Model& model) { return Access::core<LocalCore>(model); }

}  // namespace

CorePointer read_local_rbf(Reader& reader) { return LocalCore::read(reader); }

}  // namespace detail

LocalRBF::LocalRBF(Index dim, const LocalOptions& options)
    : SampleModel(std::make_unique<detail::LocalCore>(dim, options)) {}

LocalRBF LocalRBF::load(const std::string& path) {
  return detail::Access::wrap<LocalRBF>(
      detail::load_core(path, "cpu", detail::ModelKind::local_rbf));
}

LocalRBF LocalRBF::deserialize(std::string_view bytes) {
  return detail::Access::wrap<LocalRBF>(
      detail::deserialize_core(bytes, "cpu", detail::ModelKind::local_rbf));
}

const LocalOptions& LocalRBF::options() const { return detail::local(*this).options(); }
LocalStats LocalRBF::stats() const { return detail::local(*this).stats(); }

std::vector<Id> LocalRBF::insert(Span<double> points, const Values& values, Span<double> smoothing,
                                 const Progress& progress) {
  return detail::local(*this).insert(points, values, smoothing, progress);
}

}  // namespace rbfstream
