#pragma once

#include <atomic>
#include <mutex>
#include <shared_mutex>

#include "runtime/operation.hpp"

namespace rbfstream::detail {

/// A readers-writer lock that does not starve writers and is free again in a forked child.
class ModelLock {
 public:
  enum class Mode { read, write };

  /// Holds the lock for one public call. Throws if this thread holds it already, as it does inside
  /// a signal, warning or progress handler.
  class Guard {
   public:
    Guard(ModelLock& lock, Mode mode);
    ~Guard();
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;

   private:
    ModelLock& lock_;
    Mode mode_;
    const Guard* outer_;
    Operation operation_;
  };

  ModelLock();

 private:
  void renew_after_fork();

  std::atomic<unsigned> process_generation_;
  std::mutex turnstile_;
  std::shared_mutex mutex_;
};

}  // namespace rbfstream::detail
