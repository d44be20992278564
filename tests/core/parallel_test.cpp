#include "kmpc/core/parallel.hpp"

#ifndef _WIN32
#include <sys/wait.h>
#include <unistd.h>
#endif

#include <atomic>
#include <cstdlib>
#include <limits>
#include <numeric>
#include <thread>
#include <vector>

#include "kmpc/core/memory.hpp"
#include "support/catch.hpp"

namespace kmpc::parallel_test {

using testing::mentions;

TEST_CASE("A parallel loop does each task once and reports on the calling thread") {
  const ThreadLimit limit(3);
  std::vector<int> visits(500);
  const auto caller = std::this_thread::get_id();
  bool on_caller = true;
  Progress last;
  detail::parallel_for(
      500, [&](Index task) { ++visits[static_cast<std::size_t>(task)]; },
      [&](const Progress& progress) {
        on_caller = on_caller && std::this_thread::get_id() == caller;
        last = progress;
        return true;
      },
      "counting");
  CHECK(visits == std::vector<int>(500, 1));
  CHECK(on_caller);
  CHECK((last.stage == "counting" && last.done == 500 && last.total == 500));
}

TEST_CASE("A parallel loop rethrows its first failure and can be cancelled") {
  const ThreadLimit limit(3);
  const auto fail_late = [](Index task) { detail::require(task < 40, "task ", task); };
  CHECK_THROWS_WITH(detail::parallel_for(100, fail_late), "task 40");
  CHECK_THROWS_AS(
      detail::parallel_for(100, [](Index) {}, [](const Progress&) { return false; }), Cancelled);
}

TEST_CASE("An ordered loop finishes in order and survives a failure") {
  const ThreadLimit limit(4);
  std::vector<Index> order;
  const auto run = [&](Index failing) {
    detail::parallel_for_in_order(
        60, [] { return 0; }, [&](int, Index task) { detail::require(task != failing, "broken"); },
        [&](int, Index task) { order.push_back(task); });
  };
  run(-1);
  std::vector<Index> expected(60);
  std::iota(expected.begin(), expected.end(), 0);
  CHECK(order == expected);
  CHECK_THROWS_WITH(run(7), "broken");
}

TEST_CASE("A thread limit ends with its scope") {
  const int before = thread_count();
  {
    const ThreadLimit limit(1);
    CHECK(thread_count() == 1);
  }
  CHECK(thread_count() == before);
  CHECK_THROWS_WITH(ThreadLimit(-1), mentions("threads is -1"));
}

/// The number of threads on which `test()` holds, when each of them runs one task.
template <class Test>
int threads_on_which(const Test& test) {
  const int threads = thread_count();
  std::atomic<int> arrived = 0;
  std::atomic<int> count = 0;
  detail::parallel_for(threads, [&](Index /*task*/) {
    count += test() ? 1 : 0;
    for (++arrived; arrived < threads;) {
      std::this_thread::yield();
    }
  });
  return count;
}

TEST_CASE("Flushing to zero reaches the tasks, and does not stay with the threads") {
  const auto flushes = [] {
    const volatile float least = std::numeric_limits<float>::min();
    return least / 4 == 0;
  };
  int expected = 0;
  int during = -1;
  int after = -1;
  // OpenMP starts new threads for a new caller.
  std::thread([&] {
    const ThreadLimit limit(3);
    {
      const detail::FlushToZero flush;
      expected = flushes() ? thread_count() : 0;
      during = threads_on_which(flushes);
    }
    after = threads_on_which(flushes);
  }).join();
  CHECK(during == expected);
  CHECK(after == 0);
}

#ifndef _WIN32
TEST_CASE("Parallel work does not hang in the child of a fork") {
  const ThreadLimit limit(2);
  const auto always = [] { return true; };
  const int threads = threads_on_which(always);
  const pid_t child = ::fork();
  if (child == 0) {
    constexpr unsigned seconds_to_a_hang = 60;
    ::alarm(seconds_to_a_hang);
    const ThreadLimit more(4);
    std::_Exit(threads_on_which(always));
  }
  int status = 0;
  REQUIRE(::waitpid(child, &status, 0) == child);
  CHECK((WIFEXITED(status) && WEXITSTATUS(status) == 1));
  CHECK(threads_on_which(always) == threads);
}
#endif

TEST_CASE("Work beyond the memory is refused with its size and an alternative") {
  CHECK_NOTHROW(detail::require_memory(1e8, "the fit", "use less"));
  CHECK_THROWS_AS(detail::require_memory(1e18, "the fit", "use less"), TooLarge);
  CHECK_THROWS_WITH(detail::require_memory(1e15, "the fit", "use less"),
                    mentions("the fit needs 1000000.0 GB") && mentions("use less"));
}

}  // namespace kmpc::parallel_test
