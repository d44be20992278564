#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <string_view>
#include <thread>

#ifdef _OPENMP
#include <omp.h>
#endif
#if __has_include(<pthread.h>)
#include <pthread.h>
#endif
#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#endif

#include "kmpc/core/checks.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/flush_to_zero.hpp"
#include "kmpc/core/detail/function_ref.hpp"
#include "kmpc/core/progress.hpp"

namespace kmpc {

namespace detail {

/// fork() copies one thread alone, and GNU OpenMP then waits for the others for ever. So the child
/// of a process that may have had threads starts none, and neither do Eigen's products.
inline bool has_lost_threads = false;

#if defined(_OPENMP) && !defined(_WIN32)
inline const int fork_handler = ::pthread_atfork(nullptr, nullptr, [] {
#if __has_include(<sys/single_threaded.h>)
  if (__libc_single_threaded != 0) {
    return;
  }
#endif
  has_lost_threads = true;
  Eigen::setNbThreads(1);
});
#endif

}  // namespace detail

/// The number of threads that work started from here will use: 1 without OpenMP.
inline int thread_count() {
#ifdef _OPENMP
  return detail::has_lost_threads || omp_in_parallel() != 0 ? 1 : omp_get_max_threads();
#else
  return 1;
#endif
}

/// Sets the number of threads for work started from this thread, until it goes out of scope.
class [[maybe_unused]] ThreadLimit {
 public:
  /// Zero leaves the number as it is.
  explicit ThreadLimit(int threads) {
    detail::require_at_least("threads", threads, 0);
#ifdef _OPENMP
    omp_set_num_threads(threads > 0 ? threads : previous_);
#endif
  }
  ThreadLimit(const ThreadLimit&) = delete;
  ThreadLimit& operator=(const ThreadLimit&) = delete;

#ifdef _OPENMP
  ~ThreadLimit() { omp_set_num_threads(previous_); }

 private:
  int previous_ = omp_get_max_threads();
#endif
};

namespace detail {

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
  const std::thread::id caller = std::this_thread::get_id();
  // A new thread inherits its creator's mode, and OpenMP would keep it for the program's own work.
  const bool flushes = FlushToZero::is_on();
  const FlushToZero while_threads_start(false);
#ifdef _OPENMP
#pragma omp parallel num_threads(static_cast<int>(std::clamp<Index>(tasks, 1, thread_count())))
#endif
  {
    const FlushToZero as_caller(flushes);
    const bool reports = std::this_thread::get_id() == caller;
    Index task = -1;
    try {
      work([&](FunctionRef<void(Index)> body) {
        while ((task = next++) < tasks) {
          body(task);
          if (const Index finished = ++done; finished < tasks && reports) {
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
  // The next task may go on as soon as the lock is released.
  const auto wait_for_turn = [&](Index task) {
    std::unique_lock lock(turn_lock);
    turn_changed.wait(lock, [&] { return turn == task; });
    ++turn;
    turn_changed.notify_all();
    return lock;
  };
  const auto take_turn = [&](auto& local, Index task) {
    try {
      body(local, task);
    } catch (...) {
      wait_for_turn(task);  // Or later tasks would wait for ever.
      throw;
    }
    const std::unique_lock lock = wait_for_turn(task);
    finish(local, task);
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
