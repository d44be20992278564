#include "kmpc/simulation/group_view.hpp"

#include "kmpc/simulation/gillespie.hpp"
#include "support/catch.hpp"

namespace kmpc::group_view_test {

using testing::mentions;

static_assert(Simulator<GroupView<Gillespie>>);

/// Node 0 is infectious, and touches the five others.
Gillespie star() {
  return {Process::seir(1, 3, 0), Network(6, {{0, 1}, {0, 2}, {0, 3}, {0, 4}, {0, 5}})};
}

TEST_CASE("a group's count and input are those of its nodes") {
  GroupView view(star(), {0, 1, 1, 2, 2, 2});
  Vector nodes = Vector::Zero(18);
  nodes[6] = 1;
  RandomStream random(1);
  constexpr int runs = 2000;
  Vector sums = Vector::Zero(3);
  for (int run = 0; run < runs; ++run) {
    Vector state = view.start(nodes);
    const Transitions transitions = view.advance(state, Vector{{0, 0.75, 0.25}}, random);
    REQUIRE(view.counts(state).sum() == static_cast<double>(transitions.infections));
    sums += view.counts(state);
    view.advance(state, Vector::Ones(3), random);
    REQUIRE(view.counts(state).sum() == 0);
  }
  // Four standard errors of the mean of three fair coins.
  const double margin = 4 * std::sqrt(0.75 / runs);
  CHECK(sums[0] == 0);
  CHECK(sums[1] / runs == Approx(2 * (1 - std::exp(-0.25))).margin(margin));
  CHECK(sums[2] / runs == Approx(3 * (1 - std::exp(-0.75))).margin(margin));
}

TEST_CASE("a view by groups refuses groups that do not fit") {
  CHECK_THROWS_WITH(GroupView(star(), {0, 1}), mentions("must have 6"));
  CHECK_THROWS_WITH(GroupView(star(), {0, 0, 0, 0, 0, -1}), mentions("node 5 in group -1"));
  CHECK_THROWS_WITH(GroupView(star(), {0, 0, 0, 2, 2, 2}), mentions("no node in group 1"));
}

}  // namespace kmpc::group_view_test
