#include "support/conformance.hpp"

#include <cstdint>
#include <memory>

#include "kmpc/qp/active_set.hpp"
#include "support/catch.hpp"
#include "support/linear_plant.hpp"

// Each policy here is sound, but for the one fault that it is given.
namespace kmpc::broken_policies_test {

using testing::listed;
using testing::mentions;

enum class Fault : std::uint8_t { none, unwritten, remembers, layout, formula, gradient, ignores };

struct Doubling {
  Fault fault;

  static Index size(Index states) { return states; }
  void lift(const MatrixView& states, MatrixRef lifted) const {
    for (Index at = fault == Fault::unwritten ? 1 : 0; at < states.size(); ++at) {
      const Index row = at % states.rows();
      const Index col = at / states.rows();
      lifted(row, col) = fault == Fault::layout      ? states.data()[at]
                         : fault == Fault::remembers ? states(row, col) - states(row, 0)
                                                     : 2 * states(row, col);
    }
  }
};

/// x_next = x / 2 + u, as a model, a simulator and an observer.
struct Halving {
  Fault fault;
  std::shared_ptr<double> shared = std::make_shared<double>(0);
  double own = 0;

  static Index state_size() { return 1; }
  static Index input_size() { return 1; }
  static Index lifted_size() { return 1; }
  static Matrix a() { return Matrix{{0.5}}; }
  [[nodiscard]] Matrix b() const { return Matrix{{fault == Fault::formula ? 1.001 : 1}}; }
  static Matrix c() { return Matrix{{1}}; }

  static void lift(const VectorView& state, VectorRef lifted) { lifted[0] = state[0]; }
  void advance(const VectorView& lifted, const VectorView& input, VectorRef next,
               VectorRef end) const {
    next[0] = lifted[0] / 2 + input[0];
    if (fault != Fault::unwritten) {
      end[0] = next[0];
    }
  }
  void pull_back(const VectorView& /*lifted*/, const VectorView& /*input*/,
                 const VectorView& by_next, const VectorView& by_end, VectorRef by_lifted,
                 VectorRef by_input) const {
    by_lifted[0] = (by_next[0] + by_end[0]) / 2;
    by_input[0] = by_next[0] + (fault == Fault::gradient ? 0 : by_end[0]);
  }

  void advance(VectorRef state, const VectorView& input, RandomStream& random) {
    own += fault == Fault::remembers ? 1 : 0;
    RandomStream copy = random;
    state[0] = state[0] / 2 + input[0] + (fault == Fault::ignores ? copy : random).uniform() + own;
  }

  double& belief() { return fault == Fault::remembers ? *shared : own; }
  [[nodiscard]] Vector state() const { return Vector{{*shared + own}}; }
  void predict(const VectorView& input) { belief() = belief() / 2 + input[0]; }
  void correct(const VectorView& row) {
    belief() = std::isnan(row[0]) && fault != Fault::ignores ? belief() : row[0];
  }
};

/// An identifier and a reducer that return a given model.
struct Returning {
  Halving model;

  [[nodiscard]] Returning identify(const Snapshots& /*data*/, Doubling /*dictionary*/) const {
    return *this;
  }
  [[nodiscard]] Halving reduce(const Returning& /*fit*/) const { return model; }
};

struct Solver {
  Fault fault;
  ActiveSetQP<> inner{};

  void setup(const QPProblem& problem) { inner.setup(problem); }
  void update(const QPProblem& problem) {
    if (fault != Fault::ignores) {
      inner.update(problem);
    }
  }
  QPResult solve() {
    QPResult result = inner.solve();
    result.row_multipliers *= fault == Fault::gradient ? -1 : 1;
    return result;
  }
};

TEST_CASE("the conformance suite passes sound policies and names the fault of broken ones") {
  const Vector x{{0.7}};
  const Vector u{{0.2}};
  const auto dictionary = [](Fault fault) {
    return listed(check_dictionary(Doubling{fault}, Matrix{{1, 2, 3}, {4, 5, 7}}));
  };
  CHECK(dictionary(Fault::none).empty());
  CHECK_THAT(dictionary(Fault::unwritten), mentions("lift must write"));
  CHECK_THAT(dictionary(Fault::layout), mentions("blocks of larger matrices"));
  CHECK_THAT(dictionary(Fault::remembers), mentions("alone and among others"));

  const auto model = [&](Fault fault) { return listed(check_model(Halving{fault}, x, u)); };
  CHECK(model(Fault::none).empty());
  CHECK_THAT(model(Fault::unwritten), mentions("advance must write"));
  CHECK_THAT(model(Fault::formula), mentions("A z + B u"));
  CHECK_THAT(model(Fault::gradient), mentions("pull_back"));
  CHECK_THAT(listed(check_model(Halving{}, x, u, testing::strict)), mentions("must refuse"));

  CHECK(check_simulator(Halving{}, x, u).empty());
  CHECK_THAT(listed(check_simulator(Halving{Fault::remembers}, x, u)), mentions("stream alone"));
  CHECK_THAT(listed(check_simulator(Halving{Fault::ignores}, x, u)), mentions("not from a copy"));

  CHECK(check_observer(Halving{}, x, u).empty());
  CHECK_THAT(listed(check_observer(Halving{Fault::remembers}, x, u)), mentions("its own way"));
  CHECK_THAT(listed(check_observer(Halving{Fault::ignores}, x, u)), mentions("row of NaN"));

  const auto identifier = [&](Fault fault, const Matrix& a, const Matrix& b) {
    return listed(
        check_identifier(Returning{{fault}}, testing::linear_samples(a, b, 20), Doubling{}, x, u));
  };
  CHECK(identifier(Fault::none, Halving::a(), Halving::c()).empty());
  CHECK_THAT(identifier(Fault::formula, Halving::a(), Halving::c()), mentions("that it returns"));
  CHECK_THAT(identifier(Fault::none, Halving::a(), Matrix(1, 0)), mentions("inputs of the data"));

  CHECK(check_reducer(Returning{}, Returning{}, x, u).empty());
  CHECK_THAT(listed(check_reducer(Returning{{Fault::unwritten}}, Returning{}, x, u)),
             mentions("that it returns, advance must write"));

  CHECK_THAT(testing::listed(check_qp_solver(ActiveSetQP<>(), 1e-9)), Catch::Matchers::Equals(""));
  CHECK(check_qp_solver(Solver{}).empty());
  CHECK_THAT(listed(check_qp_solver(Solver{Fault::ignores})), mentions("a new gradient"));
  CHECK_THAT(listed(check_qp_solver(Solver{Fault::gradient})), mentions("multipliers"));
}

}  // namespace kmpc::broken_policies_test
