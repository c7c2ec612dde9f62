// Spatial search, against looking at every point.
#include "geometry/kd_tree.hpp"
#include "runtime/random.hpp"
#include "support.hpp"

using namespace rbfstream;

TEST(KdTree, follows_points_that_come_and_go) {
  using namespace detail;
  Random random(4);
  for (const Index dim : {1, 2, 5}) {
    KdTree tree;
    Matrix points(0, dim);
    for (Index round = 0; round < 60; ++round) {
      const Index count = round % 10 == 0 ? 90 : 1 + round % 7;
      points.conservativeResize(points.rows() + count, dim);
      // On a grid, so that ties and repeats are common.
      for (double& x : points.bottomRows(count).reshaped())
        x = static_cast<double>(random.below(12)) / 4;
      tree.append(points, count);
      const Indices gone = {random.below(20), 20 + random.below(points.rows() - 20)};
      Indices kept = index_range(0, points.rows());
      erase_sorted(kept, gone);
      points = select_rows(points, kept);
      tree.erase(gone);

      const Index seed = random.below(points.rows());
      const Vector query = points.row(seed);
      const Vector r2 = (points.rowwise() - query.transpose()).rowwise().squaredNorm();
      Indices inside;
      for (Index row = 0; row < r2.size(); ++row) {
        if (r2[row] < 1) inside.push_back(row);
      }
      Neighbours near;
      tree.within(query.data(), 1, near);
      std::sort(near.rows.begin(), near.rows.end());
      EXPECT_EQ(near.rows, inside);
      Indices around = tree.surroundings({seed, 0}, 1);
      std::sort(around.begin(), around.end());
      EXPECT_TRUE(std::includes(around.begin(), around.end(), inside.begin(), inside.end()));
      Vector sorted = r2;
      std::sort(sorted.begin(), sorted.end());
      EXPECT_EQ(select_rows(r2, tree.nearest(query.data(), 9)).sum(), sorted.head(9).sum());
      EXPECT_EQ(length(tree.all()), points.rows());
    }
  }
}
