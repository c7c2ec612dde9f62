#pragma once

#include <atomic>

#include "models/model_core.hpp"
#include "models/sample_store.hpp"

namespace rbfstream::detail {

/// A store of samples and a fit that follows it.
///
/// The fit is only a cache. A change edits the store, then tells the fit; if either throws, the
/// store rolls back and the fit is dropped, to be made again when next needed.
class SampleCore : public ModelCore {
 public:
  explicit SampleCore(Index dim) : store_(dim) {}

  const SampleStore& store() const { return store_; }
  /// Needs no lock: the layout never changes once it shows.
  const ValueLayout* layout() const { return has_layout_ ? &*store_.layout() : nullptr; }

  void remove(Span<Id> ids);
  void set_values(const Values& values, const std::optional<Span<Id>>& ids);
  void evaluate(Span<double> queries, bool gradient, double* out);

  /// Runs `use` on a prepared fit, beside other readers if it is ready already.
  template <class Use>
  auto with_fit(const Use& use) {
    {
      const auto guard = reading();
      require_samples();
      if (ready()) return use();
    }
    return with_fit_alone(use);
  }

  /// For uses that change the fit's caches.
  template <class Use>
  auto with_fit_alone(const Use& use) {
    const auto guard = writing();
    require_samples();
    if (!ready()) prepare();
    return use();
  }

 protected:
  virtual void apply(const Delta& delta) = 0;
  virtual void discard_fit() noexcept = 0;
  virtual bool ready() const = 0;
  virtual void prepare() = 0;
  virtual void evaluate_prepared(const Queries& queries) const = 0;
  /// Runs under the lock after every transaction, whether or not it threw.
  virtual void end_change() noexcept {}
  virtual void revalue(Slot slot, const double* value) { store_.assign(slot, value, 1); }

  /// Runs `edit` on the store as one all-or-nothing change.
  void transact(FunctionRef<void()> edit);
  /// Checks a batch, then calls admit(point, value, amount, row) for each row in one transaction.
  std::vector<Id> insert_rows(Span<double> points, const Values& values, Span<double> amounts,
                              const char* amount_name, double default_amount,
                              FunctionRef<Id(const double*, const double*, double, Index)> admit);
  void read_store(Reader& reader, const std::optional<Index>& window);
  bool overflows(const std::optional<Index>& window) const {
    return window && store_.size() > *window;
  }
  void require_samples() const {
    require(store_.size() > 0, "the model is empty; insert points before you use it");
  }

  SampleStore store_;

 private:
  std::atomic<bool> has_layout_{false};
};

}  // namespace rbfstream::detail
