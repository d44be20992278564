#include "kmpc/core/record.hpp"

#include "kmpc/core/episodes.hpp"
#include "kmpc/dictionary/delays.hpp"
#include "support/catch.hpp"

namespace kmpc::record_test_of_core {

using testing::mentions;

Episode at_times(const Vector& times) { return {Matrix::Ones(2, times.size()), {}, times}; }

TEST_CASE("Every start of a month is a whole number of periods from any other") {
  for (const int months : {1, 2, 3, 12}) {
    for (const int day : {1, 15, 31}) {
      const TimeAxis axis{static_cast<double>(detail::day_number({1999, 1, day})),
                          months * days_a_year / 12, TimeKind::date, months};
      for (Index from = -30; from < 60; ++from) {
        REQUIRE(axis.period_at(axis.time_of(from)) == from);
        for (Index to = from + 1; to < 60; ++to) {
          REQUIRE(axis.periods_between(axis.time_of(from), axis.time_of(to)) == to - from);
        }
      }
    }
  }
  const TimeAxis ends{static_cast<double>(detail::day_number({2024, 1, 31})), days_a_year / 12,
                      TimeKind::date, 1};
  CHECK(ends.time_of(1) == detail::day_number({2024, 2, 29}));
  CHECK(ends.periods_between(0, 15) == Approx(0.4928).epsilon(1e-3));
}

TEST_CASE("A record finds its axis, and each row's place on it") {
  const Record record({at_times(Vector{{14, 21, 42}}), at_times(Vector{{0, 7}})});
  CHECK(record.axis() == TimeAxis{.origin = 14, .step = 7});
  CHECK(record.first_period(1) == -2);
  CHECK(record.gap(0, 1) == 3);
  CHECK(record.rows() == 5);
  CHECK(record.pairs() == 3);
  CHECK_FALSE(record.is_regular());
  CHECK(Record({at_times(Vector{{0, 0.3333, 0.6667, 1}})}).is_regular());
  CHECK(Record({at_times(Vector{{0, 3}})}, {.axis = TimeAxis{.step = 2}}).gap(0, 0) == 1.5);
}

TEST_CASE("Episodes with different steps are not pooled") {
  const std::vector episodes{at_times(Vector{{0, 1, 2}}), at_times(Vector{{0, 7, 14}})};
  CHECK_THROWS_WITH(to_snapshots(episodes), mentions("episode 1") && mentions("from 0 to 7"));
  CHECK_THROWS_WITH(to_snapshots(episodes, {.states = 1}), mentions("episode 1"));
  CHECK(to_snapshots({episodes[1], episodes[1]}).samples() == 4);
}

TEST_CASE("A record holds its last input, and takes a plan only if it is told to") {
  const Episode planned{Matrix{{1, NAN}}, Matrix{{5, 6, 7}}};
  CHECK_THROWS_WITH(Record({planned}), mentions("has inputs at 3 times"));
  const Record record({planned}, {.has_plan = true});
  CHECK(record.has_missing());
  CHECK(record.input(0, 1)[0] == 6);
  CHECK(record.input(0, 9)[0] == 7);
  CHECK_THROWS_WITH(record.require_inputs(2), mentions("has 1 inputs"));
}

TEST_CASE("A bad record is refused with the place of its fault") {
  const Episode good{Matrix{{1, 2}}, Matrix{{0}}};
  CHECK_THROWS_WITH(Record(std::vector<Episode>{}), mentions("episodes is empty"));
  CHECK_THROWS_WITH(Record({good, Episode{Matrix{{1, 2}}}}), mentions("episode 1 has"));
  CHECK_THROWS_WITH(Record({good, {Matrix{{1, 2}}, Matrix::Constant(1, 1, NAN)}}),
                    mentions("input 0 of episode 1"));
  CHECK_THROWS_WITH(Record({Episode{Matrix{{1, infinity}}}}), mentions("infinite in column 1"));
  CHECK_THROWS_WITH(Record({at_times(Vector{{1, 1}})}), mentions("must be finite and rise"));
  CHECK_THROWS_WITH(Record({Episode{Matrix{{1, 2}}, {}, Vector{{0, 1, 2}}}}), mentions("3 times"));
  CHECK_THROWS_WITH(Record({good}, {.state_labels = {"a", "b"}}), mentions("state_labels"));
  CHECK_THROWS_WITH(Record({good}, {.axis = TimeAxis{.step = 0}}), mentions("step is 0"));
}

}  // namespace kmpc::record_test_of_core
