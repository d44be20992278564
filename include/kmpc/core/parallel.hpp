#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <string_view>

#ifdef _OPENMP
#include <omp.h>
#endif

#include "kmpc/core/checks.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/function_ref.hpp"
#include "kmpc/core/progress.hpp"

namespace kmpc {

/// The number of threads that work started from here will use: 1 without OpenMP.
inline int thread_count() {
#ifdef _OPENMP
  return omp_in_parallel() != 0 ? 1 : omp_get_max_threads();
#else
  return 1;
#endif
}

/// Sets the number of threads for work started from this thread, until it goes out of scope.
class ThreadLimit {
 public:
  /// Zero leaves the number as it is.
  explicit ThreadLimit(int threads) : previous_(thread_count()) {
    detail::require_at_least("threads", threads, 0);
    apply(threads);
  }
  ThreadLimit(const ThreadLimit&) = delete;
  ThreadLimit& operator=(const ThreadLimit&) = delete;
  ~ThreadLimit() { apply(previous_); }

 private:
  static void apply([[maybe_unused]] int threads) {
#ifdef _OPENMP
    if (threads > 0) {
      omp_set_num_threads(threads);
    }
#endif
  }

  int previous_;
};

namespace detail {

inline bool is_calling_thread() {
#ifdef _OPENMP
  return omp_get_thread_num() == 0;
#else
  return true;
#endif
}

/// Runs the tasks that are left, one after another, with the function that it is given.
using TaskLoop = FunctionRef<void(FunctionRef<void(Index)>)>;

/// Calls `work(loop)` once on each thread. After a failure no new task starts, and the exception of
/// the lowest task is rethrown.
template <class = void>
void share_tasks(Index tasks, FunctionRef<void(TaskLoop)> work, const ProgressCallback& progress,
                 std::string_view stage) {
  std::atomic<Index> next{0};
  std::atomic<Index> done{0};
  std::mutex failure_lock;
  std::exception_ptr failure;
  Index failed_task = tasks;
  [[maybe_unused]] const int threads =
      static_cast<int>(std::clamp<Index>(tasks, 1, thread_count()));
#ifdef _OPENMP
#pragma omp parallel num_threads(threads)
#endif
  {
    Index task = -1;
    try {
      work([&](FunctionRef<void(Index)> body) {
        while ((task = next++) < tasks) {
          body(task);
          if (const Index finished = ++done; finished < tasks && is_calling_thread()) {
            report(progress, stage, finished, tasks);
          }
        }
      });
    } catch (...) {
      next = tasks;
      const std::scoped_lock lock(failure_lock);
      if (task <= failed_task) {
        failed_task = task;
        failure = std::current_exception();
      }
    }
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
  report(progress, stage, tasks, tasks);
}
KMPC_PRECOMPILED(void share_tasks(Index, FunctionRef<void(TaskLoop)>, const ProgressCallback&,
                                  std::string_view));

/// Calls `body(local, task)` for every task. Each thread makes its own `local` with `make_local()`.
template <class MakeLocal, class Body>
void parallel_for_with(Index tasks, const MakeLocal& make_local, const Body& body,
                       const ProgressCallback& progress = {}, std::string_view stage = {}) {
  const auto work = [&](TaskLoop loop) {
    auto local = make_local();
    loop([&](Index task) { body(local, task); });
  };
  share_tasks(tasks, work, progress, stage);
}

template <class = void>
void parallel_for(Index tasks, FunctionRef<void(Index)> body, const ProgressCallback& progress = {},
                  std::string_view stage = {}) {
  share_tasks(tasks, [body](TaskLoop loop) { loop(body); }, progress, stage);
}

/// As parallel_for_with, and after each `body` calls `finish(local, task)`: for one task at a time,
/// and in the order of the tasks.
template <class MakeLocal, class Body, class Finish>
void parallel_for_in_order(Index tasks, const MakeLocal& make_local, const Body& body,
                           const Finish& finish, const ProgressCallback& progress = {},
                           std::string_view stage = {}) {
  std::mutex turn_lock;
  std::condition_variable turn_changed;
  Index turn = 0;
  const auto take_turn = [&](auto& local, Index task) {
    std::exception_ptr failure;
    const auto attempt = [&](const auto& work) {
      try {
        if (!failure) {
          work(local, task);
        }
      } catch (...) {
        failure = std::current_exception();
      }
    };
    attempt(body);
    // A failed task still passes the turn on, or later ones would wait for ever.
    std::unique_lock lock(turn_lock);
    turn_changed.wait(lock, [&] { return turn == task; });
    attempt(finish);
    ++turn;
    turn_changed.notify_all();
    if (failure) {
      std::rethrow_exception(failure);
    }
  };
  parallel_for_with(tasks, make_local, take_turn, progress, stage);
}

/// The items from `begin` to `end`, cut into consecutive blocks of `size`; the last may be shorter.
struct Blocks {
  Index begin = 0;
  Index end = 0;
  Index size = 1;

  [[nodiscard]] Index count() const { return (end - begin + size - 1) / size; }
  [[nodiscard]] Index first(Index block) const { return begin + block * size; }
  [[nodiscard]] Index length(Index block) const { return std::min(size, end - first(block)); }
};

}  // namespace detail
}  // namespace kmpc
