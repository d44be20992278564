#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "kmpc/core/episodes.hpp"
#include "kmpc/process/evidence.hpp"
#include "kmpc/simulation/gillespie.hpp"

namespace kmpc::benchmarks {

struct History {
  Episode record{};
  /// The states behind the record.
  Matrix states{};
};

/// At first each node is infectious with the chance `prior`. Inputs are uniform over their range.
inline History simulate_history(Gillespie plant, const Measurement& measurement, double prior,
                                Index times, RandomStream& random) {
  const Process process = plant.process();
  const Index n = plant.nodes();
  const Measurement test = for_process(measurement, process);
  const Vector limits = process.input_limits(n);
  Vector state = Vector::Zero(plant.state_size());
  for (Index node = 0; node < n; ++node) {
    state[(process.first_infectious() - 1) * n + node] = random.uniform() < prior ? 1 : 0;
  }
  History history{{Matrix(), Matrix(n, times)}, Matrix(state.size(), times)};
  for (Index time = 0; time < times; ++time) {
    const Vector row = test.draw(state, random, process.size());
    history.record.states.resize(row.size(), times);
    history.record.states.col(time) = row;
    history.states.col(time) = state;
    for (Index node = 0; node < n; ++node) {
      history.record.inputs(node, time) = random.uniform(0, limits[node]);
    }
    plant.advance(state, history.record.inputs.col(time), random);
  }
  return history;
}

/// Compares chances with outcomes, in each tenth of the range.
class Calibration {
 public:
  void add(const Matrix& chances, const Matrix& outcomes) {
    for (Index i = 0; i < chances.size(); ++i) {
      Tenth& tenth = tenths_.begin()[std::min(9, static_cast<int>(10 * chances(i)))];
      ++tenth.count;
      tenth.excess += chances(i) - outcomes(i);
      squares_ += std::pow(chances(i) - outcomes(i), 2);
      ++count_;
    }
  }

  /// The largest gap between a tenth's mean chance and its observed share. A tenth of fewer than
  /// 1,000 cases is left out, as its share has a standard error of up to 0.016 or more.
  [[nodiscard]] double worst_gap() const {
    double worst = 0;
    for (const Tenth& tenth : tenths_) {
      worst = std::max(worst, tenth.count >= 1000 ? std::abs(tenth.excess) / tenth.count : 0);
    }
    return worst;
  }

  [[nodiscard]] double brier_score() const { return squares_ / count_; }

 private:
  struct Tenth {
    double count = 0;
    double excess = 0;
  };
  std::array<Tenth, 10> tenths_{};
  double squares_ = 0;
  double count_ = 0;
};

}  // namespace kmpc::benchmarks
