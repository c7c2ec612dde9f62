// The back-end interface, on every device, at sizes that are no multiple of a tile or a block.
#include "compute/backend.hpp"

#include "compute/tiled_triangle.hpp"
#include "support.hpp"

using namespace rbfstream;
using namespace support;

namespace {

/// Plain loops over the scalar formulas.
Numbers sum_directly(const detail::Expansion& f, const Numbers& x, detail::Order order) {
  const bool gradient = order == detail::Order::gradient;
  const Index dim = f.centres.dim;
  const Index width = gradient ? dim : 1;
  Numbers out(x.size() / dim * f.columns * width, 0.0);
  for (Index k = 0; k < static_cast<Index>(out.size()); ++k) {
    const Index along = k % width;
    const double* coefficients = f.coefficients + k / width % f.columns * f.stride;
    const auto u = [&](Index axis) { return x[k / width / f.columns * dim + axis]; };
    // The tail is c0 + c1 (scale u0).
    out[k] = gradient ? (along == 0 ? coefficients[1] * f.polynomial_scale : 0)
                      : coefficients[0] + coefficients[1] * f.polynomial_scale * u(0);
    for (Index j = 0; j < f.centres.count; ++j) {
      const auto offset = [&](Index axis) {
        return u(axis) - f.centres.data[axis * f.centres.stride + j];
      };
      double r2 = 0;
      for (Index axis = 0; axis < dim; ++axis) r2 += offset(axis) * offset(axis);
      detail::visit_formula(f.kernel, [&](auto formula) {
        out[k] += coefficients[2 + j] *
                  (gradient ? formula.slope(r2) * offset(along) : formula.value(r2));
      });
    }
  }
  return out;
}

void check_evaluation(const std::string& device, Kernel kernel, Index dim, Index centres,
                      Index count, Index columns) {
  const Numbers positions = random_numbers((centres + 3) * dim, 1);
  const Numbers coefficients = random_numbers((centres + 5) * columns, 2);
  const Numbers x = random_numbers(count * dim, 3);
  const int links[] = {0, 0};
  const detail::Expansion f{kernel,
                            {positions.data(), centres, dim, centres + 3},
                            {links, links, 2},
                            0.5,
                            coefficients.data(),
                            centres + 5,
                            columns};
  const auto evaluator = detail::find_backend(device).make_evaluator();
  evaluator->load(f);
  for (const auto order : {detail::Order::value, detail::Order::gradient}) {
    const Numbers expected = sum_directly(f, x, order);
    Numbers out(expected.size());
    evaluator->evaluate({x.data(), count, order, out.data()});
    EXPECT_LT(distance(out, expected), 1e-10);
  }
}

}  // namespace

TEST_P(OnDevice, evaluation_of_every_kernel) {
  const std::string& device = GetParam();
  for (int kernel = 0; kernel < detail::kKernelCount; ++kernel) {
    for (const Index dim : {1, 2, 3})
      check_evaluation(device, static_cast<Kernel>(kernel), dim, 37, 7, 1);
  }
}

TEST_P(OnDevice, evaluation_of_every_shape) {
  const std::string& device = GetParam();
  check_evaluation(device, Kernel::thin_plate_spline, 2, 2311, 1, 1);
  check_evaluation(device, Kernel::thin_plate_spline, 3, 301, 261, 2);
  check_evaluation(device, Kernel::cubic, 2, 530, 131, 9);
  check_evaluation(device, Kernel::multiquadric, 2, 1, 9, 37);
  check_evaluation(device, Kernel::matern3_2, 21, 203, 5, 3);
  check_evaluation(device, Kernel::linear, 2050, 2, 1, 1);
}

TEST_P(OnDevice, assembly) {
  const std::string& device = GetParam();
  for (const Index dim : {1, 2, 19}) {
    const Numbers x = random_numbers(45 * dim, 1);
    const Numbers y = random_numbers(71 * dim, 2);
    Numbers expected;
    for (Index k = 0; k < Index{45} * 71; ++k) {
      double r2 = 0;
      for (Index axis = 0; axis < dim; ++axis)
        r2 += std::pow(0.7 * (x[k / 71 * dim + axis] - y[k % 71 * dim + axis]), 2);
      expected.push_back(std::exp(-r2));
    }
    EXPECT_LT(distance(kernel_matrix(dim, x, y, Kernel::gaussian, {0.7}, device), expected), 1e-14);
  }
}

TEST_P(OnDevice, symmetric_matrix_follows_a_plain_one) {
  const std::string& device = GetParam();
  constexpr Index kMost = 530;
  const auto matrix = detail::find_backend(device).make_symmetric({}, 0);
  Numbers plain(kMost * kMost, 0.0);
  const std::pair<Index, Index> changes[] = {{5, 3},   {67, 2},  {40, 1},
                                             {45, 35}, {275, 3}, {530, 2}};
  for (const auto& [n, terms] : changes) {
    matrix->resize(n);
    const Numbers u = random_numbers((n + 2) * terms, n);
    const Numbers entries = random_numbers(n, 1);
    Numbers signs(terms, 1.0);
    signs.back() = -1;
    Numbers image(n);
    const bool fused = matrix->try_add_outer_and_multiply(u.data(), n + 2, signs.data(), terms,
                                                          entries.data(), image.data());
    EXPECT_EQ(fused, (device == "cpu" && terms <= 2));
    if (fused) {
      Numbers afterwards(n);
      matrix->multiply(entries.data(), 1, afterwards.data());
      EXPECT_LT(distance(image, afterwards), 1e-12);
    } else {
      matrix->add_outer(u.data(), n + 2, signs.data(), terms);
    }
    matrix->write_row(n / 2, entries.data());
    for (Index at = 0; at < kMost * kMost; ++at) {
      const Index i = at / kMost;
      const Index j = at % kMost;
      if (i >= n || j >= n) {
        plain[at] = 0;
      } else if (i == n / 2 || j == n / 2) {
        plain[at] = entries[i + j - n / 2];
      } else {
        for (Index k = 0; k < terms; ++k)
          plain[at] += signs[k] * u[k * (n + 2) + i] * u[k * (n + 2) + j];
      }
    }
    Numbers row(n);
    matrix->read_row(2, n, row.data());
    EXPECT_LT(distance(row, rows_of(plain, 1, 2 * kMost, n)), 1e-12);
    for (const Index columns : {1, 3, 11}) {
      const Numbers x = random_numbers(n * columns, 2);
      Numbers y(x.size());
      Numbers expected(x.size(), 0.0);
      matrix->multiply(x.data(), columns, y.data());
      for (Index k = 0; k < n * columns; ++k) {
        for (Index j = 0; j < n; ++j) expected[k] += plain[k % n * kMost + j] * x[k / n * n + j];
      }
      EXPECT_LT(distance(y, expected), 1e-10);
    }
  }
}
