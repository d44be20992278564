#include <type_traits>
#include <vector>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/dictionary/dictionary.hpp"
#include "kmpc/estimation/kalman_filter.hpp"
#include "kmpc/model/predict.hpp"
#include "kmpc/simulation/group_view.hpp"
#include "kmpc/simulation/samplers.hpp"
#include "support/catch.hpp"

// A policy that would write to a copy of its output is refused, and no other.
// tests/consumer/refused/by_value.cpp has the other refusals, for a check of the
// messages.
namespace kmpc::outputs_test {

using In = const VectorView&;

struct Sizes {
  static Index size(Index states) { return states; }
  static Index state_size() { return 1; }
  static Index input_size() { return 1; }
  static Index lifted_size() { return 1; }
  static Index samples() { return 1; }
  static Index runs() { return 1; }
};

template <class Out>
struct Lifting : Sizes {
  void lift(const auto& states, Out lifted) const;
};
static_assert(Dictionary<Lifting<MatrixRef>> && Dictionary<Lifting<const MatrixRef&>> &&
              Dictionary<Lifting<MatrixRef&>> &&
              Dictionary<Lifting<Eigen::Ref<Matrix, 0, Eigen::Stride<-1, -1>>>>);
static_assert(!Dictionary<Lifting<Matrix>> && !Dictionary<Lifting<const Matrix&>> &&
              !Dictionary<Lifting<Matrix&&>> && !Dictionary<Lifting<Eigen::ArrayXXd>> &&
              !Dictionary<Lifting<Eigen::Matrix2d>> && !Dictionary<Lifting<Vector>>);

/// Its body is compiled to find the return type, and would not compile for a probe.
struct Deduced : Sizes {
  auto lift(const auto& states, auto&& lifted) const {
    static_assert(std::is_same_v<std::remove_cvref_t<decltype(lifted)>, MatrixRef>);
    lifted = states;
  }
};
struct OnBase : Sizes {
  template <class States, class Lifted>
  void lift(const Eigen::MatrixBase<States>& states, const Eigen::MatrixBase<Lifted>& lifted) const;
};
template <class Base, class Other>
struct Overloaded : Base {
  using Base::lift;
  [[nodiscard]] Matrix lift(const MatrixView& states, Other other) const;
};
static_assert(Dictionary<Deduced> && Dictionary<OnBase> && Dictionary<Overloaded<OnBase, int>> &&
              Dictionary<Overloaded<Lifting<MatrixRef>, const Matrix&>>);

/// A model in which output number `copied` is taken by value.
template <int copied>
struct Copying : Sizes {
  template <int number>
  using Out = std::conditional_t<number == copied, Vector, VectorRef>;
  using Tape = std::vector<float>;

  void lift(In, Out<1>) const;
  void advance(In, In, Out<2>, Out<3>) const;
  void pull_back(In, In, In, In, Out<4>, Out<5>) const;
  void sketch(In, In, Out<6>, Out<7>, Index, std::conditional_t<copied == 8, Tape, Tape&>) const;
  void pull_back_sketch(const Tape&, In, In, Out<9>, Out<10>) const;
};
static_assert(DifferentiableModel<Copying<0>>);
static_assert([]<int... k>(std::integer_sequence<int, k...>) {
  return (!Model<Copying<k + 1>> && ...);
}(std::make_integer_sequence<int, 10>()));

template <class State, class Ends, class Events = std::vector<Event>&>
struct Plant : Sizes {
  void advance(State, In, RandomStream&);
  Transitions advance(VectorRef, In, RandomStream&, Events);
  void sample(In, In, RandomStream&, Ends);
  static Index nodes();
  static const Process& process();
};
static_assert(EventSimulator<Plant<VectorRef, MatrixRef>> && Simulator<Plant<VectorRef, int>>);
static_assert(!Simulator<Plant<Vector, MatrixRef>> && !Simulator<Plant<VectorRef, Matrix>> &&
              !EventSimulator<Plant<VectorRef, MatrixRef, std::vector<Event>>>);

template <class Block, class Starts = Snapshots&, class States = Matrix&>
struct Source : Sizes {
  void read(Index, Index, Block) const;
  void read_starts(Index, Index, Starts) const;
  void read_states(Index, Index, States) const;
};
struct GenericSource : Sizes {
  auto read(Index /*first*/, Index /*count*/, auto& block) const { block = Snapshots{}; }
};
struct GenericCopier : Sizes {
  void read(Index, Index, auto block) const;
};
static_assert(SnapshotSource<Source<Snapshots&>> && SnapshotSource<GenericSource>);
static_assert(!SnapshotSource<Source<Snapshots>> && !SnapshotSource<GenericCopier> &&
              !SnapshotSource<Source<Snapshots&, Snapshots>> &&
              !SnapshotSource<Source<Snapshots&, Snapshots&, Matrix>>);

/// x_next = z / 2 + u with z = 2 x. It is right only if each output that it gets is a view.
struct TakesAuto : Sizes {
  static void lift(In x, auto z) { z[0] = 2 * x[0]; }
  static void advance(In z, In u, auto z_next, auto x_next) {
    x_next[0] = z[0] / 2 + u[0];
    z_next[0] = 2 * x_next[0];
  }
  static void pull_back(In /*z*/, In /*u*/, In by_z_next, In by_x_next, auto by_z, auto by_u) {
    by_u[0] = 2 * by_z_next[0] + by_x_next[0];
    by_z[0] = by_u[0] / 2;
  }
};

TEST_CASE("An output that is declared auto is handed a view") {
  const Vector three = Vector::Constant(1, 3);
  CHECK(predict(TakesAuto{}, three, three)(0) == 6);

  KoopmanMPC mpc(TakesAuto{},
                 {.horizon = 1, .terminal_cost = TerminalCost{.state = {.quadratic = 1.0}}});
  CHECK(mpc.step(three).input[0] == Approx(-3).margin(1e-4));

  KalmanFilter filter(TakesAuto{}, {.prior = 3.0});
  filter.predict(three);
  CHECK(filter.state()[0] == Approx(6));

  const Sampler ones = [](RandomStream& /*random*/, auto values) { values.fill(1); };
  RandomStream random(1);
  Vector drawn = three;
  ones(random, drawn);
  CHECK(drawn[0] == 1);
}

}  // namespace kmpc::outputs_test
