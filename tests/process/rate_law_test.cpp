#include "kmpc/process/rate_law.hpp"

#include "support/catch.hpp"

namespace kmpc::rate_law_test {

using testing::mentions;

TEST_CASE("The law of a process adds the input to each node's rate") {
  const RateLaw law(Process::sis().with_rate("S:I", Vector{{1, 3}}), 2);
  CHECK(law.rate(0, 1, 2.5, 1) == 5);
  CHECK(law.rate(1, 1, 2.5, 1) == 2);
  Matrix rates;
  law.apply(Vector{{1 + input_tolerance / 2, -input_tolerance / 2}}, rates);
  CHECK(rates == Matrix{{0, 2}, {3, 2}});
  CHECK_THROWS_WITH(law.check(Vector{{2, 2}}), mentions("input[0] is 2, but must not exceed"));
  CHECK_THROWS_WITH(law.check(Vector{{0, -1}}), mentions("not negative"));
}

TEST_CASE("A law in numbers scales each rule by its own factors, and stops each on its own") {
  const RateLaw law(Process::sis(), 2,
                    {{.rate = 2, .input = -1, .outside = 0.5, .factors = {0.5, 1.5}},
                     {.rate = -1, .input = 2, .factors = {2, 1}}});
  REQUIRE(law.process().rules().size() == 3);
  CHECK(law.process().rules()[1] == Rule{.from = 0, .to = 1, .input = -0.25, .infects = true});
  Matrix rates;
  law.apply(Vector{{1, 3}}, rates);
  CHECK(rates == Matrix{{0.5, 0.125, 2}, {0, 0, 5}});
  law.apply(Vector{{-2, 0}}, rates);
  CHECK(rates == Matrix{{2, 0.5, 0}, {3, 0.75, 0}});
  CHECK(law.rate(0, 0, 3, -2) == 6);
  CHECK(law.rate(1, 0, 3, -2) == 0.5);
}

TEST_CASE("A law refuses numbers that do not fit") {
  const auto refuses = [](const char* text, const std::vector<RuleRate>& rates) {
    CHECK_THROWS_WITH(RateLaw(Process::si(), 2, rates), mentions(text));
  };
  refuses("rates has 0 entries", {});
  refuses("rates[0].rate is", {{.rate = infinity}});
  refuses("rates[0].factors has 1 entries", {{.factors = {1}}});
  refuses("rates[0].factors is -1", {{.factors = {1, -1}}});
  CHECK_THROWS_WITH(RateLaw(Process::sis(), 2, {{.rate = 1}, {.rate = 1, .outside = 0.5}}),
                    mentions("rates[1].outside is 0.5, but I:S already has a rate"));
  CHECK_THROWS_WITH(RateLaw(Process::si(), 1, {{.rate = 1}}).check(Vector{{-infinity}}),
                    mentions("must be finite"));
}

}  // namespace kmpc::rate_law_test
