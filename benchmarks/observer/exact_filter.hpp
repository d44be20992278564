#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "kmpc/core/episodes.hpp"
#include "kmpc/model/network_system.hpp"
#include "kmpc/process/evidence.hpp"

namespace kmpc::benchmarks {

/// Filtering and smoothing over all k^n states of a process, by its master equation.
class ExactFilter {
 public:
  struct Result {
    Matrix filtered{};
    Matrix smoothed{};
    double log_likelihood = 0;
  };

  ExactFilter(const Process& process, const std::vector<InfluenceMatrix>& layers)
      : process_(process), nodes_(layers[0].rows()), rates_(process.rates(nodes_)) {
    std::vector<Index> place{1};
    for (Index node = 0; node < nodes_; ++node) {
      place.push_back(place.back() * process.size());
    }
    codes_.resize(nodes_, place.back());
    for (Index i = 0; i < codes_.size(); ++i) {
      codes_(i) = i / nodes_ / place.begin()[i % nodes_] % process.size();
    }
    for (Index i = 0; i < codes_.size(); ++i) {
      const Index state = i / nodes_;
      const Index node = i % nodes_;
      for (Index r = 0; const Rule& rule : process.rules()) {
        double exposure = rule.induced() ? 0 : 1;
        for (Index other = 0; rule.induced() && other < nodes_; ++other) {
          exposure +=
              codes_(other, state) == rule.by ? layers.begin()[rule.layer].coeff(node, other) : 0;
        }
        if (codes_(i) == rule.from && exposure > 0) {
          jumps_.push_back(
              {state, state + (rule.to - rule.from) * place.begin()[node], node, r, exposure});
        }
        ++r;
      }
    }
  }

  /// At first each node is infectious with the chance `prior`, and else in the first compartment.
  [[nodiscard]] Result run(const Episode& record, const Measurement& measurement,
                           double prior) const {
    const Index times = record.states.cols();
    const Evidence evidence(for_process(measurement, process_), nodes_, process_.size());
    Matrix factors = Matrix::Zero(process_.size(), nodes_);
    factors.row(0).setConstant(1 - prior);
    factors.row(process_.first_infectious()).setConstant(prior);
    Vector chances = Vector::Ones(codes_.cols());
    weigh(chances, factors);
    Result result{Matrix(process_.state_size(nodes_), times),
                  Matrix(process_.state_size(nodes_), times)};
    std::vector<Vector> filtered;
    for (Index time = 0; time < times; ++time) {
      chances = time == 0 ? chances : moved(chances, record, time - 1, false);
      result.log_likelihood += evidence.weigh(record.states.col(time), factors);
      result.log_likelihood += std::log(weigh(chances, factors));
      filtered.push_back(chances);
      result.filtered.col(time) = expected_state(chances);
    }
    Vector future = Vector::Ones(codes_.cols());
    for (Index time = times - 1; time >= 0; --time) {
      result.smoothed.col(time) = expected_state(filtered.begin()[time].cwiseProduct(future));
      evidence.weigh(record.states.col(time), factors);
      weigh(future, factors);
      future = time == 0 ? future : moved(future, record, time - 1, true);
    }
    return result;
  }

 private:
  struct Jump {
    Index from, to, node, rule;
    double exposure;
  };

  double weigh(Vector& chances, const Matrix& factors) const {
    for (Index i = 0; i < codes_.size(); ++i) {
      chances[i / nodes_] *= factors(codes_(i), i % nodes_);
    }
    const double sum = chances.sum();
    chances /= sum;
    return sum;
  }

  [[nodiscard]] Vector expected_state(const Vector& weights) const {
    Vector state = Vector::Zero(process_.state_size(nodes_));
    for (Index i = 0; i < codes_.size(); ++i) {
      if (codes_(i) > 0) {
        state[(codes_(i) - 1) * nodes_ + i % nodes_] += weights[i / nodes_];
      }
    }
    return state / weights.sum();
  }

  /// By uniformisation: a Poisson number of steps of a chain.
  [[nodiscard]] Vector moved(Vector term, const Episode& record, Index time, bool back) const {
    const double gap =
        record.times.size() == 0 ? process_.period() : record.times[time + 1] - record.times[time];
    std::vector<double> rates;
    Vector leaving = Vector::Zero(term.size());
    for (const Jump& jump : jumps_) {
      const double input = record.inputs.size() == 0 ? 0 : record.inputs(jump.node, time);
      const double effect = process_.rules().begin()[jump.rule].input;
      rates.push_back(gap * jump.exposure * (rates_(jump.node, jump.rule) + effect * input));
      leaving[jump.from] += rates.back();
    }
    const double pace = 1 + leaving.maxCoeff();
    Vector sum = term *= std::exp(-pace);
    for (int steps = 1; steps < pace + 6 * std::sqrt(pace) + 6; ++steps) {
      Vector next = (pace - leaving.array()) * term.array();
      for (auto rate = rates.begin(); const Jump& jump : jumps_) {
        next[back ? jump.from : jump.to] += *rate++ * term[back ? jump.to : jump.from];
      }
      sum += term = next / steps;
    }
    return sum;
  }

  Process process_;
  Index nodes_;
  Matrix rates_;
  /// A column for each joint state.
  Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic> codes_;
  std::vector<Jump> jumps_;
};

}  // namespace kmpc::benchmarks
