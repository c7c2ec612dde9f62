#pragma once

#include <algorithm>

#include "compute/dense.hpp"

namespace rbfstream::detail {

/// A column-major matrix with spare rows, so that rows come and go without allocation.
class RowTable {
 public:
  explicit RowTable(Index columns = 0) : storage_(0, columns) {}

  Index rows() const { return rows_; }
  Index cols() const { return storage_.cols(); }
  Index stride() const { return storage_.rows(); }
  Eigen::Block<Matrix> all() { return {storage_, 0, 0, rows_, cols()}; }
  Eigen::Block<const Matrix> all() const { return {storage_, 0, 0, rows_, cols()}; }
  Eigen::Block<Matrix> columns(Index first, Index count) {
    return {storage_, 0, first, rows_, count};
  }
  Eigen::Block<const Matrix> columns(Index first, Index count) const {
    return {storage_, 0, first, rows_, count};
  }
  double& operator()(Index row, Index column) { return storage_(row, column); }
  double operator()(Index row, Index column) const { return storage_(row, column); }

  /// New rows are zero.
  void resize(Index rows) {
    if (rows > stride()) {
      // An odd number of cache lines keeps the columns out of each other's cache sets.
      Matrix larger((ceil_div(rows + rows / 8, 8) | 1) * 8, cols());
      larger.topRows(rows_) = all();
      storage_.swap(larger);
    }
    if (rows > rows_) storage_.middleRows(rows_, rows - rows_).setZero();
    rows_ = rows;
  }
  void append(ConstBlock block) {
    resize(rows_ + block.rows());
    all().bottomRows(block.rows()) = block;
  }
  void assign(ConstBlock block) {
    if (block.cols() != cols()) storage_.resize(0, block.cols());
    rows_ = 0;
    append(block);
  }

  /// Deletes the rows at offset + ascending positions; the others keep their order.
  void erase(const Indices& positions, Index offset = 0) {
    const Index count = length(positions);
    for (Index j = 0; j < cols(); ++j) {
      double* column = storage_.col(j).data() + offset;
      for (Index k = 0; k < count; ++k) {
        const Index stop = k + 1 < count ? positions[k + 1] : rows_ - offset;
        std::copy(column + positions[k] + 1, column + stop, column + positions[k] - k);
      }
    }
    rows_ -= count;
  }

 private:
  Matrix storage_;
  Index rows_ = 0;
};

}  // namespace rbfstream::detail
