#pragma once

#include <cmath>
#include <functional>
#include <string>
#include <vector>

#include "kmpc/control/offset_free_mpc.hpp"
#include "kmpc/dictionary/concatenation.hpp"
#include "kmpc/dictionary/constant.hpp"
#include "kmpc/dictionary/polynomials.hpp"
#include "kmpc/dictionary/radial_basis.hpp"
#include "kmpc/identification/bilinear_edmd.hpp"
#include "support/linear_plant.hpp"

namespace kmpc::offset_free_plants {

/// A plant with one input, whose first entry is tracked.
struct Plant {
  std::string name;
  std::function<Vector(const Vector& x, double u)> next;
  /// The box that its training states come from, and where it starts.
  Vector lowest, highest, start;
  double least_input, most_input;
  double reference;
  /// What a step disturbance adds to the input.
  double load;
};

inline auto integrated(Eigen::Vector2d (*rate)(double, double, double), double period) {
  return [rate, period](Vector x, double u) {
    constexpr int steps = 5;
    for (int step = 0; step < steps; ++step) {
      const Eigen::Vector2d slope = rate(x[0], x[1], u);
      x[0] += period / steps * slope[0];
      x[1] += period / steps * slope[1];
    }
    return x;
  };
}

inline Plant scalar(const std::string& name, double a, double b) {
  return {name,
          [a, b](const Vector& x, double u) { return Vector{{a * x[0] + b * u}}; },
          Vector{{-2}},
          Vector{{2}},
          Vector{{0}},
          -5,
          5,
          1,
          0.4};
}

inline std::vector<Plant> linear_plants() {
  // A position and its speed.
  const auto servo = [](double, double v, double u) { return Eigen::Vector2d(v, 2 * u - v); };
  const auto pendulum = [](double x, double v, double u) {
    return Eigen::Vector2d(v, 4 * x + 4 * u);
  };
  const Vector ones = Vector::Ones(2);
  return {scalar("first order", 0.9, 0.1),
          scalar("fast", 0.2, 0.8),
          scalar("integrator", 1, 0.1),
          scalar("unstable", 1.2, 0.5),
          {"servo", integrated(servo, 0.2), -2 * ones, 2 * ones, 0 * ones, -5, 5, 1, 0.4},
          {"upright pendulum", integrated(pendulum, 0.1), -2 * ones, 2 * ones, 0 * ones, -9, 9, 1,
           0.4}};
}

inline std::vector<Plant> nonlinear_plants() {
  // The lower level and the upper, into which a pump feeds.
  const auto tanks = [](double lower, double upper, double u) {
    const double flow = std::sqrt(std::max(upper, 0.0));
    return Eigen::Vector2d(flow - std::sqrt(std::max(lower, 0.0)), u - flow);
  };
  // The speed and the current of Korda and Mezic's motor, whose input multiplies both.
  const auto motor = [](double speed, double current, double u) {
    return Eigen::Vector2d(-3.3333 - 1.6599 * speed + 22.9478 * current * u,
                           19.1083 - 39.3153 * current - 32.2293 * speed * u);
  };
  // The temperature and the conversion of a cooled, exothermic reactor.
  const auto reactor = [](double heat, double converted, double u) {
    const double rate = 0.072 * (1 - converted) * std::exp(heat / (1 + heat / 20));
    return Eigen::Vector2d(-1.3 * heat + 3 * rate + 0.3 * u, rate - converted);
  };
  return {{"tanks", integrated(tanks, 0.4), Vector{{0.2, 0.2}}, Vector{{3, 3}}, Vector{{0.6, 0.6}},
           0, 3, 1.5, -0.2},
          {"motor", integrated(motor, 0.01), Vector{{-1, 0}}, Vector{{1, 1}}, Vector{{-0.1, 0.5}},
           -1, 1, 0.3, -0.1},
          {"reactor", integrated(reactor, 0.3), Vector{{0, 0}}, Vector{{3, 0.7}},
           Vector{{0.3, 0.1}}, -3, 10, 1.5, -1}};
}

/// Short episodes under random inputs, of all entries or of the first.
inline std::vector<Episode> logs_of(const Plant& plant, Index entries) {
  constexpr Index periods = 6;
  RandomStream random(1);
  std::vector<Episode> logs(150, {Matrix(entries, periods + 1), Matrix(1, periods)});
  for (Episode& log : logs) {
    Vector x = plant.start;
    for (Index i = 0; i < x.size(); ++i) {
      x[i] = random.uniform(plant.lowest[i], plant.highest[i]);
    }
    for (Index t = 0; t <= periods; ++t) {
      std::copy_n(x.data(), entries, &log.states(0, t));
      if (t < periods) {
        x = plant.next(x, log.inputs(0, t) = random.uniform(plant.least_input, plant.most_input));
      }
    }
  }
  return logs;
}

enum class Kind : std::uint8_t { affine, monomials, radial, delays, radial_delays, bilinear };

struct Trial {
  Kind kind = Kind::affine;
  Index horizon = 3;
  /// Of the plant, over the model's.
  double gain = 1;
  double noise = 0;
  /// Whether only the first entry has a sensor.
  bool hides = false;
  double input_weight = 0.01;
};

inline bool has_delays(Kind kind) { return kind == Kind::delays || kind == Kind::radial_delays; }

inline OffsetFreeMPC fitted_controller(const Plant& plant, const Trial& trial) {
  const Delays delays = has_delays(trial.kind) ? Delays{1, 1} : Delays{};
  const Snapshots data =
      to_snapshots(logs_of(plant, has_delays(trial.kind) ? 1 : plant.start.size()), delays);
  Vector weights = Vector::Zero(data.state_size());
  weights[0] = 1;
  const ControlProblem problem{.horizon = trial.horizon,
                               .cost = {.state = {weights}, .input = {trial.input_weight}},
                               .reference = plant.reference * weights,
                               .input_lower = plant.least_input,
                               .input_upper = plant.most_input};
  const OffsetFreeOptions options{
      .filter = {.measurement = {.cell = Cell::level, .noise = trial.noise}, .delays = delays}};
  if (trial.kind == Kind::bilinear) {
    return {BilinearEDMD().identify(data, RuntimeDictionary(Monomials(2))).model, problem, options};
  }
  Matrix centres(data.state_size(), 12);
  for (Index k = 0; k < centres.cols(); ++k) {
    centres.col(k) = data.states.col(k * (data.samples() / centres.cols()));
  }
  const RuntimeDictionary dictionary =
      trial.kind == Kind::affine || trial.kind == Kind::delays ? RuntimeDictionary(Monomials(1))
      : trial.kind == Kind::monomials
          ? RuntimeDictionary(Monomials(3))
          : RuntimeDictionary(concatenate(Monomials(1), RadialBasis(Kernel::thin_plate, centres)));
  return {testing::fit_linear(data, dictionary).model, problem, options};
}

struct Ending {
  /// Over the last quarter, as shares of the reference: the mean miss, and the largest.
  double offset = 0;
  double largest = 0;
  /// The share of those periods in which the reference was called reachable, with no stall.
  double reachable = 0;
  /// The periods from the disturbance until the miss stays below 0.1%.
  Index settling = 0;
};

/// The disturbance starts after the first quarter.
inline Ending run(const Plant& plant, const Trial& trial, Index quarter = 100) {
  OffsetFreeMPC mpc = fitted_controller(plant, trial);
  RandomStream random(2);
  Vector x = plant.start;
  Vector row(has_delays(trial.kind) ? 1 : x.size());
  Ending ending;
  for (Index t = 0; t < 4 * quarter; ++t) {
    for (Index i = 0; i < row.size(); ++i) {
      row[i] = i > 0 && trial.hides ? not_observed : x[i] + trial.noise * random.normal();
    }
    const OffsetFreeStep& step = mpc.step(row);
    x = plant.next(x, trial.gain * step.input[0] + (t < quarter ? 0 : plant.load));
    const double miss = x[0] / plant.reference - 1;
    ending.settling = std::abs(miss) < 1e-3 ? ending.settling : t - quarter;
    if (t >= 3 * quarter) {
      ending.offset += miss / static_cast<double>(quarter);
      ending.largest = std::max(ending.largest, std::abs(miss));
      ending.reachable += step.reachable && !step.stalled ? 1 / static_cast<double>(quarter) : 0;
    }
  }
  return ending;
}

}  // namespace kmpc::offset_free_plants
