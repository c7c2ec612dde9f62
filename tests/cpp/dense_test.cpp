// The small containers and reductions under the solvers, against plain loops.
#include <algorithm>

#include "compute/row_table.hpp"
#include "runtime/random.hpp"
#include "support.hpp"

using namespace rbfstream;
using namespace support;

TEST(Dense, extent_sees_every_entry) {
  for (Index count = 1; count < 80; ++count) {
    for (Index at = 0; at < count; ++at) {
      detail::Vector x = detail::Vector::LinSpaced(count, 1, 2);
      for (const double odd : {-3.0, 5.0, detail::kInfinity}) {
        x[at] = odd;
        const auto [low, high] = detail::extent_of(x);
        EXPECT_EQ(low, x.minCoeff());
        EXPECT_EQ(high, x.maxCoeff());
      }
      x[at] = detail::kNan;
      EXPECT_TRUE(std::isnan(detail::largest_magnitude(x)));
    }
  }
}

TEST(Dense, a_norm_neither_overflows_nor_underflows) {
  for (const double size : {1e-300, 1e-150, 1.0, 1e150, 1e300}) {
    EXPECT_LT(std::abs(detail::norm_of(detail::Vector::Constant(49, size)) / size - 7), 1e-14);
  }
  EXPECT_EQ(detail::norm_of(detail::Vector::Zero(3)), 0);
}

TEST(Dense, a_row_table_follows_a_list) {
  detail::Random random(3);
  detail::RowTable table(2);
  Numbers list;
  for (int step = 0; step < 3000; ++step) {
    for (int added = 0; added < 1 + step % 3; ++added) {
      list.push_back(random.symmetric());
      table.append(detail::Matrix::Constant(1, 2, list.back()));
    }
    // Runs of steps that take from the front, as a window does, and from anywhere.
    const Index reach = step % 200 < 150 ? std::min<Index>(4, table.rows()) : table.rows();
    detail::Indices leaving;
    for (Index row = 0; row < reach; ++row) {
      if (std::abs(random.symmetric()) * static_cast<double>(reach) < 1.9) leaving.push_back(row);
    }
    for (auto row = leaving.rbegin(); row != leaving.rend(); ++row) list.erase(list.begin() + *row);
    table.erase(leaving);
    EXPECT_EQ(table.rows(), detail::length(list));
    for (const Index column : {0, 1}) {
      EXPECT_TRUE(std::equal(list.begin(), list.end(), table.all().col(column).data()));
    }
  }
}
