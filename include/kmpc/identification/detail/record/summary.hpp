#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <vector>

#include "kmpc/identification/detail/record/arc_summary.hpp"
#include "kmpc/identification/detail/record/chain.hpp"
#include "kmpc/identification/detail/record/estimates.hpp"

namespace kmpc::detail::record {

/// Gathers the states of a chain into a Posterior, but for the arcs of the open layer.
template <class = void>
class Summary {
 public:
  Summary(const Chain<>& chain, const Problem& problem)
      : chain_(&chain),
        problem_(&problem),
        traces_(problem.process.rules().size()),
        factors_(chain.law.moves.size(), std::vector<double>(chain.history.nodes)),
        unequal_(chain.law.moves.size()) {}

  /// `unit` is the mean factor on the weights of the open layer.
  void add(double unit) {
    const Law<>& law = chain_->law;
    for (size_t m = 0; m < law.moves.size(); ++m) {
      add_move(m, unit);
    }
    sensitivities_.push_back(chain_->tests.test().sensitivity);
    specificities_.push_back(chain_->tests.test().specificity);
    ++added_;
  }

  [[nodiscard]] Posterior posterior() const {
    Posterior result{.timing = chain_->law.timing,
                     .nodes = problem_->nodes,
                     .inputs = problem_->inputs.inputs(),
                     .input_of = problem_->inputs.table(),
                     .input_lower = chain_->history.lowest_input,
                     .input_upper = chain_->history.highest_input};
    std::vector<Transition> transitions = problem_->process.transitions();
    for (size_t rule = 0; rule < traces_.size(); ++rule) {
      result.rates.push_back(learned_rate(rule));
      transitions[rule].rate = result.rates.back().rate.mean;
      transitions[rule].input = result.rates.back().input.mean;
    }
    result.process = problem_->process.with_transitions(transitions);
    for (size_t layer = 0; layer < problem_->networks.size(); ++layer) {
      result.layers.push_back(layer == problem_->open_layer
                                  ? std::vector<LikelyArc>()
                                  : certain_arcs(problem_->networks[layer]));
    }
    describe_test(result);
    return result;
  }

  /// The fewest independent draws that any rate has had.
  [[nodiscard]] double least_effective_draws() const {
    double least = infinity;
    for (const Trace& trace : traces_) {
      least = std::min(least, effective_draws(trace.rate));
    }
    return least;
  }

 private:
  struct Trace {
    std::vector<double> rate{};
    std::vector<double> input{};
    std::vector<double> outside{};
    double events = 0;
    double outside_events = 0;
  };

  void add_move(size_t m, double weight_unit) {
    const Law<>& law = chain_->law;
    const Move& move = law.moves[m];
    const MoveStatistics& statistics = chain_->statistics.moves[m];
    const double factor = mean_of(move.factors);
    for (size_t node = 0; node < move.factors.size(); ++node) {
      factors_[m][node] += move.factors[node] / factor;
    }
    unequal_[m] += move.frailty_shape < infinity ? 1 : 0;
    const double passive = factor * (1 - move.slope * chain_->history.mean_input);
    double outside = move.spontaneous_rule == none ? passive * move.base : 0;
    const auto add_rule = [&](size_t rule, double rate) {
      Trace& trace = traces_[rule];
      trace.rate.push_back(passive * rate);
      trace.input.push_back(factor * move.slope * rate);
      trace.outside.push_back(std::exchange(outside, 0));
    };
    for (const size_t c : move.channels) {
      const Channel& channel = law.channels[c];
      add_rule(channel.rule,
               channel.rate * (channel.layer == problem_->open_layer ? weight_unit : 1));
      traces_[channel.rule].events +=
          channel.rate * std::inner_product(statistics.inverse_hazards.begin(),
                                            statistics.inverse_hazards.end(),
                                            chain_->statistics.channels[c].exposures.begin(), 0.0);
    }
    const double by_base = move.base * std::accumulate(statistics.inverse_hazards.begin(),
                                                       statistics.inverse_hazards.end(), 0.0);
    if (move.spontaneous_rule != none) {
      add_rule(move.spontaneous_rule, move.base);
      traces_[move.spontaneous_rule].events += by_base;
    } else {
      traces_[law.channels[move.channels.front()].rule].outside_events += by_base;
    }
  }

  /// A difference between nodes that most sweeps lack is left out.
  [[nodiscard]] LearnedRate learned_rate(size_t rule) const {
    const auto sweeps = static_cast<double>(added_);
    const Rule& ends = problem_->process.rules()[rule];
    const size_t m =
        chain_->law.find_move(static_cast<size_t>(ends.from), static_cast<size_t>(ends.to));
    const Trace& trace = traces_[rule];
    LearnedRate learned{.rate = estimate_from(trace.rate, 0, infinity),
                        .input = estimate_from(trace.input, -infinity, infinity),
                        .outside = estimate_from(trace.outside, 0, infinity),
                        .events = trace.events / sweeps,
                        .outside_events = trace.outside_events / sweeps};
    for (size_t draw = 0; draw < Posterior::draws; ++draw) {
      learned.rate_draws.push_back(trace.rate[sweep_of(draw, added_)]);
      learned.input_draws.push_back(trace.input[sweep_of(draw, added_)]);
      learned.outside_draws.push_back(trace.outside[sweep_of(draw, added_)]);
    }
    // On a graph that was drawn, factors that differ by less make up for its wrong arcs.
    const double least_spread = problem_->search ? 0.12 : 0;
    double squares = 0;
    for (const double sum : factors_[m]) {
      learned.node_factors.push_back(sum / sweeps);
      squares += (sum / sweeps - 1) * (sum / sweeps - 1);
    }
    if (2 * unequal_[m] <= sweeps ||
        squares < least_spread * least_spread * static_cast<double>(problem_->nodes)) {
      learned.node_factors.clear();
    }
    return learned;
  }

  void describe_test(Posterior& result) const {
    const auto estimate = [](const std::vector<double>& values) {
      const double first = values.front();
      return first == values.back() ? Estimate{first, first, first} : estimate_from(values, 0, 1);
    };
    result.sensitivity = estimate(sensitivities_);
    result.specificity = estimate(specificities_);
    Measurement& test = result.measurement = chain_->tests.test();
    test.sensitivity = result.sensitivity.mean;
    test.specificity = result.specificity.mean;
    if (!chain_->tests.silent().empty()) {
      const Matrix table = chain_->tests.reports(test);
      test = {.reports = std::vector<std::vector<double>>(static_cast<size_t>(table.rows()))};
      for (Index entry = 0; entry < table.size(); ++entry) {
        test.reports[static_cast<size_t>(entry % table.rows())].push_back(table.data()[entry]);
      }
    }
  }

  const Chain<>* chain_;
  const Problem* problem_;
  size_t added_ = 0;
  std::vector<Trace> traces_;
  /// For each move, the sums of the nodes' factors, and the sweeps in which they differed.
  std::vector<std::vector<double>> factors_;
  std::vector<double> unequal_;
  std::vector<double> sensitivities_;
  std::vector<double> specificities_;
};

}  // namespace kmpc::detail::record
