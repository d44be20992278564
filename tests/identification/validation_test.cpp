#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <vector>

#include "kmpc/identification/score.hpp"
#include "kmpc/identification/split.hpp"
#include "support/catch.hpp"

namespace kmpc::validation_test {

using testing::mentions;
using Rows = std::vector<Index>;

TEST_CASE("every split is a partition within its limits that breaks no episode needlessly") {
  RandomStream random(1);
  for (int trial = 0; trial < 300; ++trial) {
    const Index rows = random.below(80);
    const SplitRule rule{.by = static_cast<SplitBy>(random.below(3)),
                         .share = random.uniform() / 2,
                         .least = random.below(4),
                         .most = 3 + random.below(30)};
    Rows episodes;
    for (const Index kinds = 1 + random.below(8); std::ssize(episodes) < rows;) {
      episodes.push_back(random.below(kinds));
    }
    const Split parts = split(rows, rule, episodes);
    const Rows held = parts.held_out();
    Rows all = parts.training();
    all.insert(all.end(), held.begin(), held.end());
    Rows expected(episodes.size());
    std::iota(expected.begin(), expected.end(), 0);
    REQUIRE(std::is_permutation(all.begin(), all.end(), expected.begin(), expected.end()));
    if (rows >= 2 * rule.least) {
      CHECK(std::min(parts.training_rows, parts.held_out_rows) >= rule.least);
    }
    CHECK((rule.by == SplitBy::episode || parts.held_out_rows <= rule.most));
    if (rule.by == SplitBy::episode && all != expected) {
      std::set<Index> seen;
      for (const Index row : parts.training()) {
        seen.insert(episodes.begin()[row]);
      }
      CHECK(std::none_of(held.begin(), held.end(),
                         [&](Index row) { return seen.contains(episodes.begin()[row]); }));
    }
  }
}

TEST_CASE("a split holds out the last episodes, the last rows or rows from all over") {
  const Rows episodes{0, 0, 0, 0, 1, 1, 1, 2, 2, 2};
  CHECK(split(10, {}, episodes).held_out() == Rows{7, 8, 9});
  CHECK(split(10, {}, episodes).order.empty());
  CHECK(split(10, {}, Rows{0, 1, 1, 1, 1, 1, 1, 1, 1, 1}).held_out() == Rows{0});
  CHECK(split(10, {}, Rows(10, 4)).held_out() == Rows{8, 9});
  CHECK(split(10, {.by = SplitBy::time}, episodes).held_out() == Rows{8, 9});
  CHECK(split(5, {.least = 3}).held_out().empty());
  // The last rows show nothing, so half of what there is to see begins earlier.
  CHECK(split(6, {.by = SplitBy::time, .share = 0.5, .worth = Vector{{1, 1, 1, 1, 0, 0}}})
            .held_out() == Rows{2, 3, 4, 5});
  // The mean of 200 of 1,000 rows has a deviation of 18.
  const Rows drawn = split(1000, {.by = SplitBy::lot}).held_out();
  CHECK(std::accumulate(drawn.begin(), drawn.end(), 0.0) / 200 == Approx(500).margin(70));

  CHECK_THROWS_WITH(split(10, {.share = 0.6}), mentions("share is 0.6"));
  CHECK_THROWS_WITH(split(9, {}, episodes), mentions("episodes has 10"));
}

TEST_CASE("a score has the errors and the coverage that a hand calculation gives") {
  const double missing = std::nan("");
  Score score;
  score.add({.predicted = 2, .actual = 3, .start = 1, .noise = 1, .lower = 3, .upper = 4});
  Score other;
  other.add({.predicted = 2, .actual = 2, .typical = 1, .noise = 2, .lower = 0, .upper = 1});
  other.add({.predicted = 9, .actual = missing});
  other.add({.predicted = missing, .actual = 1, .weight = 0});
  score.merge(other, 4);
  CHECK(score.error() == Approx(20));
  CHECK(score.naive_errors().persistence == Approx(20 * std::sqrt(8)));
  CHECK(score.naive_errors().mean == Approx(20 * std::sqrt(13)));
  CHECK(score.naive_errors().noise.value_or(0) == Approx(60));
  CHECK(score.coverage().value_or(0) == Approx(0.2));
  FitChecks checks;
  CHECK(score.report(checks) == score.error());
  CHECK(checks.skill.value_or(0) == Approx(1 - 1.0 / 8));

  // Three ranks hold these values, and as many that were predicted exactly.
  Score ranks = score;
  Score theirs;
  theirs.add({.predicted = 5, .actual = 5, .start = 5, .typical = 5, .noise = 0});
  ranks.merge_ranks([&](double* values, Index count) {
    std::for_each_n(values, count, [](double& value) { value *= 3; });
  });
  ranks.merge(theirs, 3);
  CHECK(ranks.error() == Approx(20 / std::sqrt(2)));

  score.add({.predicted = missing, .actual = 1});
  CHECK(score.error() == infinity);
  CHECK_FALSE(score.naive_errors().noise);
}

TEST_CASE("a score of zeros is in percent of the typical values or is not reported") {
  Score score;
  FitChecks checks;
  score.add({.actual = 0, .start = 0});
  CHECK_FALSE(score.report(checks));
  CHECK_FALSE(score.coverage());
  CHECK(checks == FitChecks{});
  score.add({.predicted = 1, .actual = 0, .start = 0, .typical = 4});
  CHECK(score.error() == Approx(25));
}

}  // namespace kmpc::validation_test
