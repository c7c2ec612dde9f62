#include "models/samples/repeats.hpp"

#include <algorithm>
#include <array>

namespace rbfstream::detail {
namespace {
// Enough for a steady quantile, at a small share of the cost of an insert.
constexpr Index kSpreadSamples = 32;
// A gap below this comes from rounding in the user's arithmetic, and needs no word.
constexpr double kRoundingGap = 1e-12;
}  // namespace

Repeats::Repeats(SampleStore& store, const Basis& basis, Duplicates policy, double smoothing,
                 double resolution)
    : store_(store),
      basis_(basis),
      policy_(policy),
      // A kink separates close points in the first order, where a smooth kernel does in the second.
      resolution_(basis.traits.has_kink ? kRoundingGap : resolution) {
  require(policy != Duplicates::keep || smoothing > 0,
          "`duplicates` can be 'keep' only with positive `smoothing`: an exact fit cannot pass "
          "through two values at one point");
  store.index_positions(basis.space);
}

double Repeats::spread(FunctionRef<double(const double*)> measure, Span<double> upcoming) const {
  std::array<double, kSpreadSamples> distances{};
  Index count = 0;
  Slot old = store_.oldest();
  Slot young = store_.newest();
  for (; count < std::min(store_.size(), kSpreadSamples); ++count) {
    const Slot slot = count % 2 == 0 ? std::exchange(old, store_.newer(old))
                                     : std::exchange(young, store_.older(young));
    distances[count] = measure(store_.point(slot));
  }
  for (Index k = 0; count < kSpreadSamples && k < upcoming.size(); k += basis_.dim)
    distances[count++] = measure(upcoming.data() + k);
  double* quantile = distances.data() + std::max<Index>(count - 1, 0) * 2 / 3;
  std::nth_element(distances.data(), quantile, distances.data() + count);
  return *quantile;
}

double Repeats::gap(const double* point, const double* other, Span<double> upcoming) const {
  double largest = 0;
  for (Index axis = 0; axis < basis_.dim; ++axis) {
    const auto offset = [&](const double* from) { return std::abs(point[axis] - from[axis]); };
    if (offset(other) > 16 * kRoundoff * std::abs(point[axis]))
      largest = std::max(largest, offset(other) / spread(offset, upcoming));
  }
  return largest;
}

Repeats::Twins Repeats::find_twins(const double* point, double smoothing, Slot self,
                                   Span<double> upcoming) {
  // A spread measured from an outlier must not merge the points that follow it.
  const bool fresh = searches_left_ == 0;
  if (fresh) {
    const double extent =
        spread([&](const double* other) { return basis_.space.distance(point, other); }, upcoming);
    // A decaying kernel cannot see beyond its own length, however far the data spread.
    radius_ = resolution_ * std::min(extent, basis_.traits.min_degree < 0 ? 1.0 : 1e300);
    searches_left_ = store_.size() < kSpreadSamples ? 1 : kSpreadSamples;
  }
  --searches_left_;
  const double needed = store_.positions().width_for(point, radius_);
  const double width = store_.positions().width();
  const bool too_wide = ++searches_since_rehash_ > store_.size() / 64 && width > 64 * needed;
  if (width < needed || too_wide) {
    store_.rehash_positions(4 * needed);
    searches_since_rehash_ = 0;
  }

  Twins twins;
  bool inexact = false;
  store_.positions().visit_near(point, radius_, [&](Slot other) {
    const double apart = basis_.space.distance(point, store_.point(other));
    if (other == self || apart > radius_) return false;
    const double share = gap(point, store_.point(other), upcoming);
    if (share > resolution_) return false;
    inexact = inexact || apart > 0;
    twins.any = other;
    const bool keeps = policy_ == Duplicates::automatic || policy_ == Duplicates::keep;
    if (keeps && (smoothing > 0 || store_.amount(other) > 0)) return smoothing > 0;
    if (twins.blocking == kNoSlot || share < twins.gap) twins = {other, other, share};
    return false;
  });
  if (!inexact || fresh) return twins;
  searches_left_ = 0;
  return find_twins(point, smoothing, self, upcoming);
}

void Repeats::merge(Slot twin, const double* value, double smoothing) {
  std::vector<double> merged(value, value + store_.columns());
  const double count = policy_ == Duplicates::mean ? store_.count(twin) + 1 : 1;
  for (Index c = 0; c < store_.columns() && count > 1; ++c) {
    merged[c] = store_.value(twin)[c] * ((count - 1) / count) + value[c] / count;
  }
  if (smoothing != store_.amount(twin)) {
    const std::vector<double> position(store_.point(twin), store_.point(twin) + basis_.dim);
    twin = store_.replace(twin, position.data(), merged.data(), smoothing);
  }
  store_.assign(twin, merged.data(), count);
  store_.make_newest(twin);
}

Id Repeats::admit(Span<double> batch, Index row, const double* value, double smoothing) {
  const double* point = batch.data() + row * basis_.dim;
  const Span<double> upcoming(point + basis_.dim, batch.size() - (row + 1) * basis_.dim);
  const Twins twins = find_twins(point, smoothing, kNoSlot, upcoming);
  if (twins.any != kNoSlot) store_.count_duplicate();
  if (twins.blocking == kNoSlot) return store_.id(store_.add(point, value, smoothing));
  const Id id = store_.id(twins.blocking);
  require(policy_ != Duplicates::error, "row ", row, " of `points` repeats the point with id ", id,
          ", and `duplicates` is 'error'");
  require(policy_ != Duplicates::keep, "row ", row, " of `points` repeats the point with id ", id,
          ", and keeping both needs positive `smoothing` on one of them");
  if (twins.gap > kRoundingGap) store_.count_near_repeat();
  merge(twins.blocking, value, smoothing);
  return id;
}

void Repeats::require_alone(Slot slot) {
  const Slot twin = find_twins(store_.point(slot), store_.amount(slot), slot, {}).blocking;
  if (twin == kNoSlot) return;
  throw std::invalid_argument(message("`points` would put id ", store_.id(slot), " on top of id ",
                                      store_.id(twin), "; remove one of them first"));
}

}  // namespace rbfstream::detail
