#include "system/basis.hpp"

#include <cctype>

#include "runtime/checks.hpp"

namespace rbfstream {
namespace detail {
namespace {

constexpr Index kMaxDimension = 100000;

const KernelInfo& traits_of(Kernel kernel) {
  const int number = static_cast<int>(kernel);
  require(number >= 0 && number < kKernelCount, "`kernel` is not a known kernel");
  return kKernels[number];
}

int checked_degree(Index dim, KernelOptions& options) {
  require(dim >= 1 && dim <= kMaxDimension, "`dim` must be from 1 to ", kMaxDimension, ", got ",
          dim);
  const int degree = options.degree.value_or(std::max(traits_of(options.kernel).min_degree, 0));
  options.degree = degree;
  return degree;
}

// The Wendland kernel of the nearest smoothness that is definite in `dim` dimensions.
std::string fitting_kernel(const KernelInfo& refused, Index dim) {
  if (dim > 5) return "matern3_2";
  const char smoothness = refused.has_kink ? '0' : std::min(std::string(refused.name).back(), '2');
  return message("wendland_", dim <= 3 ? 3 : 5, "_", smoothness);
}

}  // namespace

Basis::Basis(Index dimension, KernelOptions& options)
    : dim(dimension),
      kernel(options.kernel),
      traits(traits_of(options.kernel)),
      polynomial(dimension, checked_degree(dimension, options)),
      space(dimension, options.epsilon.empty() ? std::vector<double>{1} : options.epsilon) {
  if (compact() && dim > traits.max_dim) {
    throw std::invalid_argument(
        message("`kernel` '", traits.name, "' is positive definite only up to ", traits.max_dim,
                " dimensions, not ", dim, "; use '", fitting_kernel(traits, dim), "'"));
  }
  if (options.epsilon.empty()) {
    require(traits.power > 0, "`epsilon` must be given for the kernel '", traits.name, "'");
    options.epsilon = {1.0};
  }
  require_non_negative(options.smoothing, "smoothing");
}

Basis Basis::with_kernel(Kernel other) const {
  KernelOptions options{other, {1}, {}, 0};
  Basis basis(dim, options);
  basis.space = space;
  return basis;
}

double Basis::phi(double r) const {
  double value = r * r;
  simd().values(kernel, &value, 1, &value);
  return value;
}

void write_kernel_options(Writer& writer, Index dim, const KernelOptions& options) {
  writer.integer(dim);
  writer.choice(options.kernel);
  writer.list(options.epsilon);
  writer.integer(options.degree.value_or(0));
  writer.real(options.smoothing);
}

Index read_kernel_options(Reader& reader, KernelOptions& options) {
  const Index dim = reader.integer(1, kMaxDimension);
  options.kernel = static_cast<Kernel>(reader.integer(0, kKernelCount - 1));
  options.epsilon = reader.real_list();
  options.degree = static_cast<int>(reader.integer(-1, std::numeric_limits<int>::max()));
  options.smoothing = reader.real();
  return dim;
}

}  // namespace detail

Span<KernelInfo> kernel_infos() { return {detail::kKernels, detail::kKernelCount}; }

std::string kernel_name(Kernel kernel) { return detail::traits_of(kernel).name; }

Kernel kernel_from_name(const std::string& name) {
  std::string lowered = name;
  for (char& letter : lowered)
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  std::string known;
  for (int number = 0; number < detail::kKernelCount; ++number) {
    const auto kernel = static_cast<Kernel>(number);
    if (lowered == kernel_name(kernel)) return kernel;
    known += (number > 0 ? ", " : "") + kernel_name(kernel);
  }
  throw std::invalid_argument("`kernel` must be one of " + known + "; got '" + name + "'");
}

}  // namespace rbfstream
