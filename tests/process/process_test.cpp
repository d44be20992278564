#include "kmpc/process/process.hpp"

#include "kmpc/process/layers.hpp"
#include "kmpc/process/states.hpp"
#include "support/catch.hpp"

namespace kmpc::process_test {

using testing::mentions;
using Names = std::vector<std::string>;

Names infected_in(const Process& process) {
  Names names;
  for (const std::string& name : process.compartments()) {
    if (process.is_infected(process.compartment(name))) {
      names.push_back(name);
    }
  }
  return names;
}

TEST_CASE("The ready processes have the usual transitions") {
  const Process seirs = Process::named("seirs");
  CHECK(seirs.rules() == std::vector<Rule>{{0, 1, 2, 0, -1, true}, {1, 2}, {2, 3}, {3, 0}});
  CHECK(infected_in(seirs) == Names{"E", "I"});
  CHECK(seirs.first_infectious() == 2);
  CHECK(seirs.state_size(10) == 30);
  CHECK(Process::sir().rules().size() == 2);
  CHECK(Process().is_sis());
  CHECK_FALSE(Process::si().is_sis());
  CHECK(Process::sir(0.4).input_limits(2)[1] == 0.4);
  CHECK(Process::sir().with_treatment().input_limits(2)[1] == infinity);
  CHECK(Process::sir().without_input().input_size(5) == 0);
}

TEST_CASE("Latent stages count as infected, and an alert or immune one does not") {
  const Process process({"S", "A", "E1", "E2", "I", "R"}, {{"S", "A", 1.0, "I"},
                                                           {"S", "E1", 1.0, "I"},
                                                           {"A", "E1", 0.5, "I"},
                                                           {"A", "S"},
                                                           {"E1", "E2"},
                                                           {"E2", "I"},
                                                           {"I", "R"},
                                                           {"R", "I"}});
  CHECK(infected_in(process) == Names{"E1", "E2", "I"});
}

TEST_CASE("A process is a value whose rates are changed by name") {
  const Process sir = Process::sir();
  CHECK(sir.with_rate("I:R", 0.5) == Process::sir(1, 0.5));
  CHECK_FALSE(sir.with_rate("I:R", 0.5) == sir);
  CHECK_FALSE(sir.with_period(2) == sir);
  CHECK(sir.with_rate("S:I", Vector{{3, 4}}).rates(2)(1, 0) == 4);
  const Process placed = on_layers(sir, Names{"home", "work"}).with_rate("S:I@work", 0.25);
  CHECK(placed.layers() == Names{"home", "work"});
  CHECK(placed.find("S:I").size() == 2);
  CHECK(placed.transition_name(1) == "S:I@work");
  CHECK((placed.rates(1)(0, 0) == 1 && placed.rates(1)(0, 1) == 0.25));
  CHECK(on_layers(placed, Names{"work", "home"}) == placed);
}

TEST_CASE("A faulty process is refused by name") {
  const Process sir = Process::sir();
  CHECK_THROWS_WITH(sir.with({"R", "X"}), mentions("R:X leads to 'X'"));
  CHECK_THROWS_WITH(sir.with({"R", "S", 1.0, "Q"}), mentions("induced by 'Q'"));
  CHECK_THROWS_WITH(sir.with({"I", "R"}), mentions("I:R is given twice"));
  CHECK_THROWS_WITH(sir.with_rate("I:R", -1.0), mentions("rate of I:R is -1"));
  CHECK_THROWS_WITH(sir.with_rate("R:S", 1.0), mentions("'R:S'; the process has S:I and I:R"));
  CHECK_THROWS_WITH(sir.with_rate("I:R", Vector{{1, 2}}).rates(3), mentions("I:R has 2"));
  CHECK_THROWS_WITH(sir.compartment("E"), mentions("no compartment 'E'"));
  CHECK_THROWS_WITH(Process::named("sri"), mentions("'sri'"));
  CHECK_THROWS_WITH(Process::si().with_treatment(), mentions("no node recovers"));
  const Process placed = on_layers(sir, Names{"home"});
  CHECK_THROWS_WITH(on_layers(placed, Names{"hmoe"}), mentions("needs the layer 'home'"));
  CHECK_THROWS_WITH(on_layers(placed, Names{"home", "work"}), mentions("uses the layer 'work'"));
}

TEST_CASE("Codes and states say the same") {
  const Process sir = Process::sir();
  const double unseen = std::nan("");
  const Matrix codes{{0, 1, 2, unseen}, {1, 2, unseen, 0}};
  const Matrix states = codes_to_states(sir, codes);
  CHECK(Vector(states.col(1)) == Vector{{1, 0, 0, 1}});
  const Matrix back = states_to_codes(sir, states);
  for (Index i = 0; i < codes.size(); ++i) {
    CHECK((back(i) == codes(i) || (std::isnan(back(i)) && std::isnan(codes(i)))));
  }
  CHECK(Vector(compartment_shares(sir, states).col(0)) == Vector{{0.5, 0.5, 0}});
  CHECK(state_labels(sir, {"a:1", "b"}) == Names{"a:1:I", "b:I", "a:1:R", "b:R"});
  CHECK(node_labels(sir, state_labels(sir, {"a:1", "b"})) == Names{"a:1", "b"});
  CHECK_THROWS_WITH(codes_to_states(sir, Matrix{{3.0}}), mentions("the code 3"));

  const ForbiddenChange change = find_forbidden_change(sir, codes).value_or(ForbiddenChange{});
  CHECK((change.node == 1 && change.column == 3 && change.from == 2 && change.to == 0));
  CHECK_FALSE(find_forbidden_change(Process::sirs(), codes));
}

}  // namespace kmpc::process_test
