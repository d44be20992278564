#include "kmpc/identification/edmd.hpp"

#include <Eigen/SVD>

#include "kmpc/dictionary/identity.hpp"
#include "kmpc/dictionary/observables.hpp"
#include "kmpc/evaluation/comparison.hpp"
#include "kmpc/identification/svd_reducer.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/collect.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::edmd_test {

using namespace testing;

constexpr std::array methods{LeastSquares::automatic, LeastSquares::normal_equations,
                             LeastSquares::qr};

/// A thin singular value decomposition, cut at its numerical rank.
struct ThinSVD {
  Matrix u;
  Vector values;
  Matrix v;

  explicit ThinSVD(const Matrix& matrix) {
    const Eigen::JacobiSVD<Matrix> svd(matrix, Eigen::ComputeThinU | Eigen::ComputeThinV);
    const Index rank = (svd.singularValues().array() > 1e-11 * svd.singularValues()[0]).count();
    u = svd.matrixU().leftCols(rank);
    values = svd.singularValues().head(rank);
    v = svd.matrixV().leftCols(rank);
  }

  [[nodiscard]] Matrix pseudo_inverse() const {
    return v * values.cwiseInverse().asDiagonal() * u.transpose();
  }
};

Matrix stacked(const Matrix& top, const Matrix& bottom) {
  return (Matrix(top.rows() + bottom.rows(), top.cols()) << top, bottom).finished();
}

/// SIS snapshots, with the paper's data matrices written out in full.
struct Epidemic {
  Snapshots data;
  RBFDictionary dictionary;
  Matrix lifted;
  Matrix lifted_next;

  explicit Epidemic(const Sampler& inputs)
      : data(collect_snapshots(GillespieSIS(erdos_renyi({.nodes = 8, .edges = 18})),
                               {.samples = 600, .runs = 3, .inputs = inputs})),
        dictionary(fit_rbf_dictionary(data, {.centres = 12})),
        lifted(lift(dictionary, data.states)),
        lifted_next(Snapshots{lifted, {}, lift(dictionary, data.next)}.mean_next()) {}
};

TEST_CASE("The reducer matches Algorithm 1 computed with two SVDs") {
  // A constant input repeats the constant function, so the first SVD is rank deficient.
  const bool constant = GENERATE(false, true);
  const Epidemic epidemic(constant ? uniform_between(0.5, 0.5) : uniform_between(0.0, 1.0));
  const auto& [data, dictionary, lifted, lifted_next] = epidemic;
  const ThinSVD first(stacked(lifted, data.inputs));
  const Matrix u11 = first.u.topRows(13);
  const Matrix u12 = first.u.bottomRows(8);
  const Matrix common = lifted_next * first.v * first.values.cwiseInverse().asDiagonal();
  const Matrix c = data.states * ThinSVD(lifted).pseudo_inverse();

  for (const LeastSquares method : methods) {
    CAPTURE(constant, method);
    const auto fit = EDMD({.end_state_weight = 0, .method = method}).identify(data, dictionary);
    CHECK(fit.statistics.rank == (constant ? 13 : 21));
    CHECK(max_difference(fit.model.a(), common * u11.transpose()) < 1e-8);
    CHECK(max_difference(fit.model.b(), common * u12.transpose()) < 1e-8);
    CHECK(max_difference(fit.model.c(), c) < 1e-8);

    const auto reduced = SVDReducer({.rank = 4}).reduce(fit);
    Matrix u2 = ThinSVD(lifted_next).u.leftCols(4);
    const Vector signs = (reduced.system().projection * u2).diagonal().cwiseSign();
    u2 *= signs.asDiagonal();
    CHECK(max_difference(reduced.a(), u2.transpose() * common * u11.transpose() * u2) < 1e-8);
    CHECK(max_difference(reduced.b(), u2.transpose() * common * u12.transpose()) < 1e-8);
    CHECK(max_difference(reduced.c(), c * u2) < 1e-8);
    Vector start(4);
    reduced.lift(data.states.col(5), start);
    CHECK(max_difference(start, u2.transpose() * lifted.col(5)) < 1e-8);
  }
}

TEST_CASE("C is fitted to start states and mean end states by their weights") {
  const Epidemic epidemic(uniform_between(0.0, 1.0));
  const auto& [data, dictionary, lifted, lifted_next] = epidemic;
  const auto beside = [](const Matrix& starts, const Matrix& ends) -> Matrix {
    return stacked(starts.transpose(), 2 * ends.transpose()).transpose();
  };
  const Matrix c =
      beside(data.states, data.mean_next()) * ThinSVD(beside(lifted, lifted_next)).pseudo_inverse();
  for (const LeastSquares method : methods) {
    const auto fit = EDMD({.end_state_weight = 4, .method = method}).identify(data, dictionary);
    CHECK(max_difference(fit.model.c(), c) < 1e-8);
  }
}

TEST_CASE("The order is chosen by energy and never exceeds the rank") {
  const Epidemic epidemic(uniform_between(0.0, 1.0));
  const auto fit = EDMD().identify(epidemic.data, epidemic.dictionary);
  const Vector energies = ThinSVD(epidemic.lifted_next).values.cwiseAbs2();
  const double three = energies.head(3).sum() / energies.sum();
  CHECK(SVDReducer({.energy = three - 1e-9}).reduce(fit).lifted_size() == 3);
  CHECK(SVDReducer({.energy = three + 1e-9}).reduce(fit).lifted_size() == 4);
  CHECK_THROWS_WITH(SVDReducer({.rank = 14}).reduce(fit), mentions("must not exceed 13"));
  CHECK_THROWS_WITH(SVDReducer({.rank = 0}).reduce(fit), mentions("rank is 0"));
  CHECK_THROWS_WITH(SVDReducer({.energy = 1.5}).reduce(fit), mentions("energy is 1.5"));

  Snapshots flat = epidemic.data;
  flat.next = flat.next.row(0).replicate(8, 1).eval();
  CHECK_THROWS_WITH(EDMD().identify(flat, Identity{}, SVDReducer({.rank = 2})),
                    mentions("rank is 2, but must not exceed 1"));
}

TEST_CASE("A fit is the same on any threads and from a lazy source") {
  const GillespieSIS plant(erdos_renyi({.nodes = 8, .edges = 18}));
  const SamplingOptions sampling{.samples = 1300, .runs = 2};
  const auto fit = [](const auto& source, int threads) {
    const ThreadLimit limit(threads);
    return EDMD().identify(source, fit_rbf_dictionary(source, {.centres = 9})).model.a();
  };
  CHECK(fit(collect_snapshots(plant, sampling), 1) == fit(SimulatedSnapshots(plant, sampling), 3));
}

/// Noisy samples of a linear system with three states and two inputs.
struct LinearData {
  RandomStream random{6};
  Matrix system = normal_matrix(3, 5, random);
  Snapshots data{.states = normal_matrix(3, 300, random), .inputs = normal_matrix(2, 300, random)};

  void respond(double noise) {
    data.next = system * stacked(data.states, data.inputs) + noise * normal_matrix(3, 300, random);
  }
  [[nodiscard]] Matrix fitted(const EDMDOptions& options) const {
    const auto model = EDMD(options).identify(data, Identity{}).model;
    return (Matrix(3, 5) << model.a(), model.b()).finished();
  }
};

TEST_CASE("Ridge and weights give the closed-form solution") {
  LinearData linear;
  linear.respond(0.3);
  linear.data.weights = normal_matrix(300, 1, linear.random).cwiseMax(0);
  const Matrix regressors = stacked(linear.data.states, linear.data.inputs);
  const Matrix weighted = linear.data.weights.asDiagonal() * regressors.transpose();
  const Matrix expected =
      linear.data.next * weighted *
      ThinSVD(regressors * weighted + 7 * Matrix::Identity(5, 5)).pseudo_inverse();
  for (const LeastSquares method : methods) {
    CHECK(max_difference(linear.fitted({.ridge = 7, .method = method}), expected) < 1e-12);
  }
}

TEST_CASE("Badly scaled and rank-deficient data give the least-squares answer") {
  LinearData linear;
  linear.data.inputs.row(1) = 2 * linear.data.inputs.row(0);
  linear.respond(0.3);
  const Matrix expected =
      linear.data.next * ThinSVD(stacked(linear.data.states, linear.data.inputs)).pseudo_inverse();
  const Vector units{{1e-9, 1, 1e9, 1, 1}};
  linear.data.states = units.head(3).asDiagonal() * linear.data.states;
  linear.data.next = units.head(3).asDiagonal() * linear.data.next;
  for (const LeastSquares method : methods) {
    const Matrix unscaled = units.head(3).cwiseInverse().asDiagonal() *
                            linear.fitted({.method = method}) * units.asDiagonal();
    CHECK(max_difference(unscaled, expected) < 1e-9);
  }
}

TEST_CASE("Nearly dependent regressors keep their digits without being asked") {
  LinearData linear;
  linear.data.inputs.row(1) = linear.data.inputs.row(0) + 1e-8 * linear.data.inputs.row(1);
  linear.respond(0);
  CHECK(max_difference(linear.fitted({}), linear.system) < 1e-6);
  CHECK(max_difference(linear.fitted({.method = LeastSquares::normal_equations}), linear.system) >
        1e-3);
}

TEST_CASE("Data that are all zero or too few give the solution of least norm") {
  const Snapshots extinct{Matrix::Zero(2, 30), Matrix::Zero(1, 30), Matrix::Zero(2, 30)};
  const Snapshots single{Matrix{{3}, {4}}, {}, Matrix{{25}, {0}}};
  for (const LeastSquares method : methods) {
    CHECK(EDMD({.method = method}).identify(extinct, Identity{}).model.a().isZero(0));
    const auto fit = EDMD({.method = method}).identify(single, Identity{});
    CHECK(max_difference(fit.model.a(), Matrix{{3, 4}, {0, 0}}) < 1e-13);
    CHECK(!fit.held_out_error);
  }
}

TEST_CASE("The held-out error is that of a fit that has not seen the last samples") {
  LinearData linear;
  linear.respond(0.5);
  const auto error_from = [&](Index split) {
    const auto trial = EDMD({.held_out = 0}).identify(slice(linear.data, 0, split), Identity{});
    CHECK(!trial.held_out_error);
    return prediction_error(trial.model, slice(linear.data, split, 300 - split));
  };
  CHECK(*EDMD().identify(linear.data, Identity{}).held_out_error == Approx(error_from(270)));
  linear.data.episodes.assign(250, 0);
  linear.data.episodes.resize(300, 1);
  CHECK(*EDMD().identify(linear.data, Identity{}).held_out_error == Approx(error_from(250)));
}

TEST_CASE("Bad data for EDMD are refused by name") {
  LinearData linear;
  linear.respond(0);
  CHECK_THROWS_WITH(linear.fitted({.ridge = -1}), mentions("ridge is -1"));
  CHECK_THROWS_WITH(linear.fitted({.held_out = 0.9}), mentions("held_out is 0.9"));
  CHECK_THROWS_AS(linear.fitted({.progress = [](const Progress&) { return false; }}), Cancelled);
  CHECK_THROWS_WITH(
      EDMD().identify(linear.data, observables([](const auto& x) { return std::log(x[0]); })),
      mentions("the dictionary gave NaN"));
  CHECK_THROWS_AS(
      EDMD().identify(Snapshots{Matrix::Ones(2'000'000, 1), {}, Matrix::Ones(2'000'000, 1)},
                      Identity{}),
      TooLarge);
  linear.data.weights = Vector::Zero(300);
  CHECK_THROWS_WITH(linear.fitted({}), mentions("no sample has a positive weight"));
  linear.data.weights = {};
  linear.data.states(1, 3) = 1e200;
  CHECK_THROWS_WITH(linear.fitted({}), mentions("overflow"));
  linear.data.states(1, 3) = std::nan("");
  CHECK_THROWS_WITH(linear.fitted({}), mentions("states(1, 3) is NaN"));
}

}  // namespace kmpc::edmd_test
