#include "testing.hpp"

#include <algorithm>
#include <cstdio>
#include <limits>
#include <random>

namespace testing {
namespace {

struct Test {
  const char* name;
  void (*body)(const std::string&);
  bool on_every_device;
};

std::vector<Test>& all_tests() {
  static std::vector<Test> tests;
  return tests;
}

bool passes(const Test& test, const std::string& device) {
  std::string problem;
  try {
    test.body(device);
  } catch (const Failure& failure) {
    problem = failure.what();
  } catch (const std::exception& error) {
    problem = std::string("unexpected exception: ") + error.what();
  }
  std::printf("%s %s [%s] %s\n", problem.empty() ? "ok  " : "FAIL", test.name, device.c_str(),
              problem.c_str());
  std::fflush(stdout);
  return problem.empty();
}

}  // namespace

bool add_test(const char* name, void (*body)(const std::string&), bool on_every_device) {
  all_tests().push_back({name, body, on_every_device});
  return true;
}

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

}  // namespace testing

// Usage: [--cpu | --cuda] [part of a name]. With --cuda, a missing device is a failure.
int main(int count, char** arguments) {
  std::vector<std::string> devices = {"cpu"};
  if (rbfstream::cuda_available()) devices.emplace_back("cuda");
  std::string filter;
  for (const std::string& argument : std::vector<std::string>(arguments + 1, arguments + count)) {
    if (argument.rfind("--", 0) == 0) {
      devices = {argument.substr(2)};
    } else {
      filter = argument;
    }
  }
  rbfstream::set_num_threads(3);
  std::printf("instruction set: %s\n", rbfstream::build_info().simd.c_str());
  int passed = 0;
  int failed = 0;
  for (const auto& test : testing::all_tests()) {
    for (const std::string& device : devices) {
      if (std::string(test.name).find(filter) == std::string::npos ||
          (device != "cpu" && !test.on_every_device))
        continue;
      ++(testing::passes(test, device) ? passed : failed);
    }
  }
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed == 0 && passed > 0 ? 0 : 1;
}
