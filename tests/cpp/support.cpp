#include "support.hpp"

#include <algorithm>
#include <cstdio>
#include <limits>
#include <random>

namespace support {

std::vector<std::string> devices;
INSTANTIATE_TEST_SUITE_P(Each, OnDevice, testing::ValuesIn(devices),
                         [](const auto& test) { return test.param; });

double distance(const Numbers& a, const Numbers& b) {
  if (a.size() != b.size()) return std::numeric_limits<double>::infinity();
  double largest = 0;
  for (std::size_t k = 0; k < a.size(); ++k) {
    if (std::isnan(a[k] - b[k])) return std::numeric_limits<double>::infinity();
    largest = std::max(largest, std::abs(a[k] - b[k]));
  }
  return largest;
}

Numbers random_numbers(Index count, unsigned seed) {
  std::mt19937_64 engine(seed);
  Numbers numbers(count);
  for (double& number : numbers) number = static_cast<double>(engine() >> 11U) * 0x1p-53;
  return numbers;
}

Numbers smooth_values(const Numbers& points, Index dim, Index columns) {
  Numbers values;
  for (std::size_t at = 0; at < points.size(); at += dim) {
    for (Index c = 0; c < columns; ++c)
      values.push_back(std::sin(3 * points[at] + static_cast<double>(c)) *
                       std::cos(2 * points[at + dim - 1]));
  }
  return values;
}

Numbers rows_of(const Numbers& table, Index width, Index first, Index count) {
  return {table.begin() + first * width, table.begin() + (first + count) * width};
}

Numbers solve_directly(const Numbers& matrix, const Numbers& rhs) {
  const Index n = std::lround(std::sqrt(matrix.size()));
  const Index columns = static_cast<Index>(rhs.size()) / n;
  std::vector<std::vector<long double>> rows(n);
  for (Index i = 0; i < n; ++i) {
    rows[i].assign(matrix.begin() + i * n, matrix.begin() + (i + 1) * n);
    rows[i].insert(rows[i].end(), rhs.begin() + i * columns, rhs.begin() + (i + 1) * columns);
  }
  for (Index k = 0; k < n; ++k) {
    rows[k].swap(*std::max_element(rows.begin() + k, rows.end(), [&](const auto& a, const auto& b) {
      return std::abs(a[k]) < std::abs(b[k]);
    }));
    for (Index i = 0; i < n; ++i) {
      const long double factor = rows[i][k] / rows[k][k];
      for (Index j = k; j < n + columns && i != k; ++j) rows[i][j] -= factor * rows[k][j];
    }
  }
  Numbers solution;
  for (Index i = 0; i < n; ++i) {
    for (Index c = 0; c < columns; ++c)
      solution.push_back(static_cast<double>(rows[i][n + c] / rows[i][i]));
  }
  return solution;
}

Numbers cubic_reference(const rbfstream::SampleModel& model, const Numbers& queries) {
  const Index dim = model.dim();
  const Index n = model.size();
  const Index size = n + 1 + dim;
  const Numbers points = model.points();
  const auto basis = [&](const double* x, Index j) {
    if (j >= n) return j == n ? 1.0 : x[j - n - 1];
    double r2 = 0;
    for (Index axis = 0; axis < dim; ++axis) r2 += std::pow(x[axis] - points[j * dim + axis], 2);
    return r2 * std::sqrt(r2);
  };
  Numbers matrix(size * size, 0.0);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < size; ++j)
      matrix[i * size + j] = matrix[j * size + i] = basis(&points[i * dim], j);
  }
  Numbers rhs = model.values();
  const Index columns = static_cast<Index>(rhs.size()) / n;
  rhs.resize(size * columns, 0.0);
  const Numbers solution = solve_directly(matrix, rhs);
  Numbers results(queries.size() / dim * columns, 0.0);
  for (Index k = 0; k < static_cast<Index>(results.size()); ++k) {
    for (Index j = 0; j < size; ++j)
      results[k] += basis(&queries[k / columns * dim], j) * solution[j * columns + k % columns];
  }
  return results;
}

}  // namespace support

// `--cpu` or `--cuda` picks the device. With the second, a missing device is a failure.
int main(int count, char** arguments) {
  support::devices = {"cpu"};
  if (rbfstream::cuda_available()) support::devices.emplace_back("cuda");
  for (const std::string& argument : std::vector<std::string>(arguments, arguments + count)) {
    if (argument == "--cpu" || argument == "--cuda") support::devices = {argument.substr(2)};
  }
  testing::InitGoogleTest(&count, arguments);
  rbfstream::set_num_threads(3);
  std::printf("instruction set: %s\n", rbfstream::build_info().simd.c_str());
  return RUN_ALL_TESTS();
}
