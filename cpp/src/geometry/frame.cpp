#include "geometry/frame.hpp"

#include <cstring>

#include "runtime/checks.hpp"
#include "runtime/thread_pool.hpp"

namespace rbfstream::detail {
namespace {

// An axis this far off centre, next to its extent, has lost three digits of its polynomial.
constexpr double kOffsetPerWidth = 1e3;
constexpr Index kEmbeddedChunk = 8192;
// A stray is this many times as far from the middle as most points. Tracks and clusters of real
// surveys stay below it.
constexpr double kStrayDistance = 100;

Indices rows_without_strays(ConstBlock points, double blur = 0) {
  Vector distances = Vector::Zero(points.rows());
  for (Index axis = 0; axis < points.cols(); ++axis) {
    const double middle = median_of(points.col(axis));
    for (Index i = 0; i < points.rows(); ++i)
      distances[i] = std::max(distances[i], std::abs(points(i, axis) - middle));
  }
  const double reach = kStrayDistance * std::max(median_of(distances), blur);
  Indices rows;
  for (Index i = 0; i < points.rows(); ++i) {
    if (reach == 0 || !(distances[i] > reach)) rows.push_back(i);
  }
  return rows;
}

}  // namespace

Frame::Frame(const Space& space, Vector origin, double half_width, bool rescale)
    : space_(&space), origin_(std::move(origin)), half_width_(half_width) {
  (rescale ? zoom_ : polynomial_scale_) =
      std::ldexp(1.0, -std::clamp(std::ilogb(half_width * 1.4), -1000, 1000));
  require(std::isfinite(half_width) && std::isfinite(zoom_ / space.unit_steps().minCoeff()),
          "the extent of `points` times `epsilon` overflows double precision");
}

Frame Frame::around(const Space& space, ConstBlock points, bool rescale) {
  RBFSTREAM_EXPECTS(points.cols() > 0);
  const Vector low = points.rowwise().minCoeff();
  const Vector high = points.rowwise().maxCoeff();
  const double half_width = space.half_width(low, high);
  return {space, low / 2 + high / 2, half_width > 0 ? half_width : 1.0, rescale};
}

Frame Frame::around_bulk(const Space& space, ConstBlock points, double blur, bool rescale) {
  const Indices rows = rows_without_strays(detail::embed(space.embedding(), points), blur);
  Frame bulk = around(space, select_columns(points, rows), rescale);
  if (length(rows) == points.cols() || bulk.half_width_ >= blur) return bulk;
  return {space, std::move(bulk.origin_), blur, rescale};
}

Frame Frame::without_offsets(const Space& space, ConstBlock points) {
  Frame frame = around(space, points, false);
  const Vector near = 4 * frame.half_width_ * space.unit_steps();
  for (Index axis = 0; axis < space.dim(); ++axis) {
    if (std::abs(frame.origin_[axis]) <= near[axis]) frame.origin_[axis] = 0;
  }
  return frame;
}

Frame Frame::read(Reader& reader, const Space& space, bool rescale) {
  Vector origin(space.dim());
  reader.reals(origin.data(), space.dim());
  const double half_width = reader.real();
  Reader::check(half_width > 0, "a frame has no extent");
  return {space, std::move(origin), half_width, rescale};
}

void Frame::write(Writer& writer) const {
  writer.reals(origin_.data(), origin_.size());
  writer.real(half_width_);
}

Matrix Frame::seen_from(const Frame& other, ConstBlock embedded) const {
  return ((other.zoom_ / zoom_) * embedded).rowwise() + other.embed(origin_).row(0);
}

void Frame::evaluate(const Queries& queries, Index columns, Index coordinates,
                     FunctionRef<void(const Queries&)> sum) const {
  const Embedding map = embedding();
  const Index width = queries.width(map.dim, columns);
  if (queries.count == 0) return;
  const Index block = ceil_div(queries.count, ceil_div(queries.count * map.dim, coordinates));
  Matrix u(map.dim, block);
  for (Index first = 0; first < queries.count; first += block) {
    const Queries part =
        queries.slice(first, std::min(block, queries.count - first), map.dim, columns);
    std::atomic<bool> finite{true};
    const double flops = 20.0 * static_cast<double>(part.count * map.dim);
    parallel_chunks(part.count, kEmbeddedChunk, flops, [&](Index start, Index rows) {
      for (Index axis = 0; axis < map.dim; ++axis) {
        for (Index i = start; i < start + rows; ++i)
          u(axis, i) = map.coordinate(part.points + i * map.dim, axis);
      }
      const auto [low, high] = simd().extent(part.points + start * map.dim, rows * map.dim);
      if (!std::isfinite(low) || !std::isfinite(high)) finite = false;
    });
    sum({u.data(), part.count, part.order, part.out});
    if (finite && part.order == Order::value) continue;
    for (Index i = 0; i < part.count; ++i) {
      double* out = part.out + i * width;
      if (!all_finite(part.points + i * map.dim, map.dim)) std::fill_n(out, width, kNan);
      for (Index c = 0; part.order == Order::gradient && c < columns; ++c)
        map.pull_back(out + c * map.dim);
    }
  }
}

Vector Frame::rounding() const {
  return kRoundoff * detail::embed(space_->embedding(nullptr, zoom_), origin_).row(0).cwiseAbs();
}

void Frame::single_rounding(ConstBlock points, Block out) const {
  constexpr std::uint64_t kLastSingleBit = std::uint64_t{1} << 29U;
  for (Index axis = 0; axis < points.rows(); ++axis) {
    for (Index k = 0; k < points.cols(); ++k) {
      std::uint64_t bits = 0;
      std::memcpy(&bits, points.col(k).data() + axis, sizeof(bits));
      out(k, axis) = 0;
      if (bits % (2 * kLastSingleBit) != kLastSingleBit) continue;
      const double half_ulp = std::ldexp(1.0, std::ilogb(points(axis, k)) - 24);
      out(k, axis) = half_ulp * zoom_ / space_->unit_step(axis);
    }
  }
}

bool Frame::suits(ConstBlock embedded, Leeway leeway) const {
  return fits(embedded, leeway) ||
         (embedded.allFinite() &&
          fits(select_rows(embedded, rows_without_strays(embedded)), leeway));
}

bool Frame::fits(ConstBlock embedded, Leeway leeway) const {
  const double radius = half_width_ * zoom_;
  double widest = 0;
  for (Index axis = 0; axis < embedded.cols(); ++axis) {
    const auto [low, high] = extent_of(embedded.col(axis));
    const double offset = std::max(-low, high);
    if (!(offset <= leeway.reach * radius)) return false;
    if (high > low && offset > kOffsetPerWidth * (high - low)) return false;
    widest = std::max(widest, (high - low) / 2);
  }
  // Without any extent, only the very origin tells coincident points from ones lost to rounding.
  return widest > 0 ? widest >= leeway.extent * radius
                    : largest_magnitude(embedded.topRows(1)) == 0;
}

}  // namespace rbfstream::detail
