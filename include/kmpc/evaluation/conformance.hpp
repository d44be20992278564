#pragma once

// The rules of each concept that a compiler cannot check. Each function runs a policy on arguments
// that are typical for it, and returns the rules that it broke. kmpc.hpp does not include this.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <tuple>
#include <utility>

#include "kmpc/estimation/estimate.hpp"
#include "kmpc/evaluation/detail/rule_book.hpp"
#include "kmpc/identification/identify.hpp"
#include "kmpc/qp/solver.hpp"
#include "kmpc/simulation/simulator.hpp"

namespace kmpc {

/// `states` has a column for each of several states.
template <Dictionary D>
BrokenRules check_dictionary(const D& dictionary, const Matrix& states,
                             const ConformanceOptions& options = {}) {
  using detail::Block;
  detail::require_at_least("the number of states", states.cols(), 2);
  detail::RuleBook rules{options};
  Matrix lifted;
  const auto lift_anew = [](const D& by, const MatrixView& from) {
    Matrix to(by.size(from.rows()), from.cols());
    detail::fill(to, detail::unwritten);
    by.lift(from, MatrixRef(to));
    return to;
  };
  rules.check_first("lift must write size(n) > 0 finite values for each state", [&] {
    lifted = lift_anew(dictionary, states);
    return lifted.size() > 0 && detail::is_written(lifted);
  });
  rules.check("a copy must lift alike",
              [&] { return rules.same(lift_anew(D(dictionary), states), lifted); });
  rules.check("lift must accept no states at all",
              [&] { return lift_anew(dictionary, Matrix(states.rows(), 0)).size() == 0; });
  rules.check("a state must lift alike alone and among others, on any thread", [&] {
    Matrix each(lifted.rows(), lifted.cols());
    detail::parallel_for(states.cols(), [&](Index i) {
      detail::assign(Block(each).col(i), lift_anew(dictionary, detail::column_of(states, i)));
    });
    return rules.same(each, lifted);
  });
  rules.check("lift must work on blocks of larger matrices, and touch nothing around them", [&] {
    detail::Late<Matrix, D> from(states.rows() + 2, states.cols());
    detail::Late<Matrix, D> to(lifted.rows() + 2, states.cols());
    detail::fill(from, detail::unwritten);
    detail::fill(to, 1);
    detail::assign(Block(from).middle_rows(1, states.rows()), states);
    Matrix expected = to;
    detail::assign(Block(expected).middle_rows(1, lifted.rows()), lifted);
    dictionary.lift(MatrixView(from.middleRows(1, states.rows())),
                    MatrixRef(to.middleRows(1, lifted.rows())));
    return rules.same(to, expected);
  });
  Matrix tall(lifted.rows() + 1, lifted.cols());
  Matrix wide(lifted.rows(), lifted.cols() + 1);
  rules.check_refusals(
      "lift must refuse an output of the wrong shape",
      [&] { dictionary.lift(MatrixView(states), MatrixRef(tall)); },
      [&] { dictionary.lift(MatrixView(states), MatrixRef(wide)); });
  return rules.broken;
}

namespace detail {

/// The next lifted state and the next state, in the model's present period.
template <Model M>
std::pair<Vector, Vector> advanced(const M& model, const Vector& lifted, const Vector& input) {
  std::pair ends{filled(model.lifted_size(), unwritten), filled(model.state_size(), unwritten)};
  model_in(model, kmpc::present_period(model))
      .advance(VectorView(lifted), VectorView(input), VectorRef(ends.first),
               VectorRef(ends.second));
  return ends;
}

/// Compares `pull_back` with central differences of a random combination of the results.
template <DifferentiableModel M>
bool pulls_back_gradient(const M& model, Vector lifted, Vector input, double tolerance) {
  // A difference over this step has errors of rounding and of curvature of about its square.
  const double step = std::cbrt(tolerance);
  const double slack = 10 * step * step;
  RandomStream random(1);
  std::pair weights = advanced(model, lifted, input);
  for (Vector* part : {&weights.first, &weights.second}) {
    std::generate_n(part->data(), part->size(), [&] { return random.uniform(); });
  }
  const auto value = [&] {
    const auto [next, end] = advanced(model, lifted, input);
    return dot(weights.first.data(), next.data(), next.size()) +
           dot(weights.second.data(), end.data(), end.size());
  };
  const double size = std::max(1.0, std::abs(value()));
  Vector by_lifted = filled(lifted.size(), unwritten);
  Vector by_input = filled(input.size(), unwritten);
  model_in(model, kmpc::present_period(model))
      .pull_back(VectorView(lifted), VectorView(input), VectorView(weights.first),
                 VectorView(weights.second), VectorRef(by_lifted), VectorRef(by_input));
  const auto agrees = [&](double& entry, double derivative) {
    const double middle = entry;
    const double unit = std::max(1.0, std::abs(middle));
    entry = middle + step * unit;
    const double above = value();
    entry = middle - step * unit;
    const double slope = (above - value()) / (2 * step * unit);
    entry = middle;
    return std::abs(derivative - slope) <= slack * (size / unit + std::abs(slope));
  };
  return std::equal(lifted.data(), lifted.data() + lifted.size(), by_lifted.data(), agrees) &&
         std::equal(input.data(), input.data() + input.size(), by_input.data(), agrees);
}

}  // namespace detail

/// A DifferentiableModel must be smooth around this state and input.
template <Model M>
BrokenRules check_model(const M& model, const Vector& state, const Vector& input,
                        const ConformanceOptions& options = {}) {
  detail::require_size("state", state.size(), model.state_size());
  detail::require_size("input", input.size(), model.input_size());
  detail::RuleBook rules{options};
  Vector lifted = detail::filled(model.lifted_size(), detail::unwritten);
  Vector next;
  Vector end;
  rules.check_first("lift must write a finite value to each entry", [&] {
    detail::lift_into(model, state, lifted);
    return detail::is_written(lifted);
  });
  rules.check_first("advance must write a finite value to each entry of both results", [&] {
    std::tie(next, end) = detail::advanced(model, lifted, input);
    return detail::is_written(next) && detail::is_written(end);
  });
  rules.check("a copy must predict alike, every time and on any thread", [&] {
    constexpr Index times = 32;
    return rules.same(
        predict(M(model), detail::repeated(state, times), detail::repeated(input, times)),
        detail::repeated(end, times));
  });
  if constexpr (LinearModel<M>) {
    rules.check("advance must give z_next = A z + B u and x_next = C z_next + D u", [&] {
      const auto [a_z, c_z] = detail::advanced(to_linear_koopman(model), lifted, input);
      return rules.same(next, a_z) && rules.same(end, c_z);
    });
  }
  if constexpr (DifferentiableModel<M>) {
    rules.check("pull_back must write the gradient of advance", [&] {
      return detail::pulls_back_gradient(model, lifted, input, options.tolerance);
    });
  }
  Vector wrong = detail::filled(lifted.size() + state.size() + input.size(), 0);
  rules.check_refusals(
      "lift and advance must refuse an argument of the wrong size",
      [&] { model.lift(wrong, lifted); }, [&] { model.lift(state, wrong); },
      [&] { model.advance(wrong, input, next, end); },
      [&] { model.advance(lifted, wrong, next, end); },
      [&] { model.advance(lifted, input, wrong, end); },
      [&] { model.advance(lifted, input, next, wrong); });
  return rules.broken;
}

template <Simulator S>
BrokenRules check_simulator(S simulator, const Vector& state, const Vector& input,
                            const ConformanceOptions& options = {}) {
  detail::require_size("state", state.size(), simulator.state_size());
  detail::require_size("input", input.size(), simulator.input_size());
  detail::RuleBook rules{options};
  // The middle column moves on, and the others show any write beyond it.
  RandomStream random(1);
  const auto run = [&](S& plant, std::uint64_t seed = 2) {
    detail::Late<Matrix, S> columns = detail::repeated(state, 3);
    random = RandomStream(seed);
    plant.advance(VectorRef(columns.col(1)), VectorView(input), random);
    return columns;
  };
  Matrix ends;
  rules.check_first("advance must leave a finite state, and write nothing beyond it", [&] {
    S fresh = simulator;
    ends = run(fresh);
    return detail::is_written(ends) && rules.same(detail::column_of(ends, 0), state) &&
           rules.same(detail::column_of(ends, 2), state);
  });
  rules.check("advance must draw from the random stream itself, and not from a copy", [&] {
    S fresh = simulator;
    return rules.same(run(fresh, 3), ends) || random.uniform() != RandomStream(3).uniform();
  });
  rules.check("sample must write a finite state to each column", [&] {
    Matrix runs = detail::repeated(detail::filled(state.size(), detail::unwritten), 4);
    sample_end_states(simulator, detail::column_of(ends, 1), input, random, runs);
    return detail::is_written(runs);
  });
  Vector kept = state;
  Vector wrong = detail::filled(state.size() + input.size() + 1, 0);
  rules.check_refusals(
      "advance must refuse a wrong size, and an input that is not a number",
      [&] { simulator.advance(wrong, input, random); },
      [&] { simulator.advance(kept, wrong, random); },
      [&] {
        simulator.advance(kept, detail::empty_row(std::max<Index>(input.size(), 1)), random);
      });
  rules.check("a call that throws must leave the state alone",
              [&] { return rules.same(kept, state); });
  rules.check("the result must depend on the state, the input and the random stream alone", [&] {
    S copy = simulator;
    return rules.same(run(simulator), ends) && rules.same(run(copy), ends);
  });
  return rules.broken;
}

/// `row` is a row of data that the observer does not expect.
template <Observer O>
BrokenRules check_observer(const O& observer, const Vector& row, const Vector& input,
                           const ConformanceOptions& options = {}) {
  detail::require_size("input", input.size(), observer.input_size());
  detail::RuleBook rules{options};
  const Vector prior = VectorView(observer.state());
  const Vector unseen = detail::empty_row(row.size());
  rules.check("state must have state_size finite entries",
              [&] { return prior.size() == observer.state_size() && detail::is_written(prior); });
  O used = observer;
  rules.check("a row of data must change the state", [&] {
    used.correct(row);
    return !rules.same(Vector(used.state()), prior);
  });
  rules.check("a row of NaN must leave the state as it is", [&] {
    O blind = observer;
    const Vector before = blind.state();
    blind.correct(unseen);
    return rules.same(Vector(blind.state()), before);
  });
  rules.check("a copy must go its own way",
              [&] { return rules.same(Vector(observer.state()), prior); });
  Vector infinite = row;
  std::fill_n(infinite.data() + row.size() / 2, (row.size() + 1) / 2, infinity);
  const Vector wrong = detail::filled(row.size() + input.size() + 1, 0);
  rules.check_refusals(
      "correct and predict must refuse a wrong size, and a value that cannot be",
      [&] { used.correct(wrong); }, [&] { used.correct(infinite); }, [&] { used.predict(wrong); },
      [&] { used.predict(detail::empty_row(std::max<Index>(input.size(), 1))); });
  Episode episode{detail::repeated(row, 3), detail::repeated(input, 2)};
  detail::assign(detail::Block(episode.states).col(1), unseen);
  rules.check("the same rows and inputs must give the same state, whatever was refused", [&] {
    move_on(used, input, 1, unseen);
    return rules.same(detail::column_of(estimate(observer, episode), 1), Vector(used.state()));
  });
  if constexpr (Smoother<O>) {
    rules.check("smoothing must give finite states, and end where filtering does", [&] {
      const Matrix smoothed = smooth(observer, episode);
      return detail::is_written(smoothed) &&
             rules.same(detail::column_of(smoothed, 2),
                        detail::column_of(estimate(observer, episode), 2));
    });
  }
  return rules.broken;
}

/// `data` are Snapshots or a Record. The model is checked at `state` and `input`.
template <class D, Identifier<D> I, class Data>
BrokenRules check_identifier(const I& identifier, const Data& data, const D& dictionary,
                             const Vector& state, const Vector& input,
                             const ConformanceOptions& options = {}) {
  detail::RuleBook rules{options};
  const auto fit_on = [&](int threads, const Data& given) {
    const ThreadLimit limit(threads);
    return kmpc::identify(I(identifier), given, dictionary);
  };
  std::optional<decltype(fit_on(1, data))> fit;
  rules.check_first("identify must return a model with the states and inputs of the data", [&] {
    const auto& model = fit.emplace(fit_on(1, data)).model;
    return model.state_size() == data.state_size() && model.input_size() == data.input_size();
  });
  rules.include([&] { return kmpc::check_model(fit->model, state, input, options); });
  rules.check("a held-out error must not be negative or NaN",
              [&] { return fit->held_out_error.value_or(0) >= 0; });
  rules.check("the same data must give the same model, on any number of threads", [&] {
    return rules.same(predict(fit_on(2, data).model, state, input),
                      predict(fit->model, state, input));
  });
  if constexpr (std::same_as<Data, Snapshots>) {
    Snapshots with_hole = data;
    Snapshots uneven = data;
    with_hole.next(0, 0) = detail::unwritten;
    uneven.next = detail::zeros(data.state_size(), data.next.cols() + 1);
    rules.check_refusals(
        "identify must refuse snapshots that are empty, not finite or of unequal sizes",
        [&] { (void)identifier.identify(Snapshots{}, dictionary); },
        [&] { (void)identifier.identify(with_hole, dictionary); },
        [&] { (void)identifier.identify(uneven, dictionary); });
  }
  return rules.broken;
}

/// The reduced model is checked at `state` and `input`.
template <FitLike F, Reducer<F> R>
BrokenRules check_reducer(const R& reducer, const F& fit, const Vector& state, const Vector& input,
                          const ConformanceOptions& options = {}) {
  detail::RuleBook rules{options};
  std::optional<std::remove_cvref_t<decltype(reducer.reduce(fit))>> model;
  rules.check_first("reduce must return a model with the same states and inputs", [&] {
    model.emplace(reducer.reduce(fit));
    return model->state_size() == fit.model.state_size() &&
           model->input_size() == fit.model.input_size();
  });
  rules.include([&] { return kmpc::check_model(*model, state, input, options); });
  rules.check("the lifted state must not grow",
              [&] { return model->lifted_size() <= fit.model.lifted_size(); });
  rules.check("a copy must reduce alike", [&] {
    return rules.same(predict(R(reducer).reduce(fit), state, input), predict(*model, state, input));
  });
  return rules.broken;
}

/// The solutions of a few small programs must be right to `tolerance`.
template <QPSolver S>
BrokenRules check_qp_solver(S solver, double tolerance = 1e-5) {
  using Values = detail::Late<Vector, S>;
  using Table = detail::Late<Matrix, S>;
  detail::RuleBook rules{{.tolerance = tolerance}};
  QPResult result;
  QPProblem problem{Table{{2, 1}, {1, 2}},
                    Values{{-8, 1}},
                    Values{{0, -infinity}},
                    Values{{2, infinity}},
                    Table{{1, -1}},
                    Values{{-infinity}},
                    Values{{3}}};
  const auto finds = [&](const Vector& x, bool is_update) {
    is_update ? (void)solver.update(std::as_const(problem))
              : (void)solver.setup(std::as_const(problem));
    result = solver.solve();
    return result.status == QPStatus::optimal && rules.same(result.x, x);
  };
  const auto sets_up = [&](const Vector& x) { return finds(x, false); };
  const auto updates = [&](const Vector& x) { return finds(x, true); };
  rules.check_first("solve must find the optimum within the bounds and rows",
                    [&] { return sets_up(Values{{2, -1}}); });
  rules.check("any multipliers must give Hx + g + bound_multipliers + A' row_multipliers = 0", [&] {
    return (result.bound_multipliers.size() == 0 ||
            rules.same(result.bound_multipliers, Values{{4, 0}})) &&
           (result.row_multipliers.size() == 0 || rules.same(result.row_multipliers, Values{{1}}));
  });
  problem.gradient = Values{{-3, -3}};
  rules.check("update must take a new gradient", [&] { return updates(Values{{1, 1}}); });
  problem.row_lower[0] = problem.row_upper[0] = 1;
  rules.check("update must take new limits, also equal ones",
              [&] { return updates(Values{{1.5, 0.5}}); });
  problem.lower[1] = 2;
  rules.check("limits that no point meets must not give the status optimal",
              [&] { return !updates(problem.lower) && result.status != QPStatus::optimal; });
  problem = {
      .gradient = Values{{1, -1, 2}}, .lower = Values{{0, 0, -1}}, .upper = Values{{1, 1, 1}}};
  rules.check("setup must take a problem of another size, and one without a Hessian or rows",
              [&] { return sets_up(Values{{0, 1, -1}}); });
  return rules.broken;
}

}  // namespace kmpc
