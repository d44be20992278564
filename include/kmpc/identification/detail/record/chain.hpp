#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "kmpc/identification/detail/record/arc_sampler.hpp"
#include "kmpc/identification/detail/record/first_rates.hpp"
#include "kmpc/identification/detail/record/path_likelihood.hpp"
#include "kmpc/identification/detail/record/path_sampler.hpp"
#include "kmpc/identification/detail/record/problem.hpp"
#include "kmpc/identification/detail/record/rate_sampler.hpp"
#include "kmpc/identification/detail/record/test_sampler.hpp"
#include "kmpc/identification/detail/record/timing_test.hpp"

namespace kmpc::detail::record {

/// A Markov chain whose state is all that is unknown: the paths, the arcs, the rates and the test.
template <class = void>
class Chain {
 public:
  History<> history;
  Law<> law;
  Tally<> tally;
  TestSampler<> tests;
  /// For the open layer, unless it is held as it is.
  std::optional<ArcSampler<PathLikelihood<>>> arcs;

  /// A layer that is to be searched starts empty.
  Chain(const std::vector<Episode>& episodes, const Problem<>& problem,
        const LikelihoodOptions& options)
      : history(episodes, problem.input_of, problem.process.period()),
        law(problem.process, first_networks(problem), history.nodes),
        tests(history, problem.process, options),
        random_(options.seed) {
    law.reports = tests.reports(tests.test());
    law.timing = options.timing ? *options.timing : likely_timing();
    rates_.emplace(history, law, tally);
    if (problem.open_layer != none && !problem.search) {
      arcs.emplace(PathLikelihood<>(law, tally, problem.open_layer), false, std::nullopt);
      arcs->start(false, random_);
    }
    start_paths();
    start_rates();
  }
  /// The samplers point to the other members.
  Chain(const Chain&) = delete;
  Chain& operator=(const Chain&) = delete;

  [[nodiscard]] bool searches() const { return arcs && arcs->searches(); }
  [[nodiscard]] RandomStream& random() { return random_; }

  [[nodiscard]] double fastest_rate() const { return rates_->fastest_rate(); }

  /// Fits the rates to the paths as they are.
  void start_rates() {
    tally.count(history, law);
    rates_->start(first_rates_);
    rates_->start_slopes(random_);
  }

  /// A sweep over the paths alone. It lets them catch up with a law that they were not drawn under.
  void catch_up() {
    choose_spare_rate();
    draw_paths();
  }

  /// A sweep of the burn-in, of which the share `done` has passed.
  void adapt(double done) {
    const double pushing_until = TUNE("pushuntil", 0.6);
    constexpr double equal_until = 0.3;
    if (done < pushing_until) {
      push_rates();
    }
    catch_up();
    if (done >= equal_until) {
      rates_->learn_likeness(random_);
    }
    draw_law(true, done >= pushing_until);
  }

  void sweep() {
    draw_paths();
    rates_->learn_likeness(random_);
    draw_law(false, true);
  }

  /// Roughly, the nanoseconds of a sweep on a slow core. It sets the number of sweeps, which must
  /// not depend on the clock.
  [[nodiscard]] double work() const {
    double candidates = 0;
    double present = 0;
    for (const Channel& channel : law.channels) {
      for (const double weight : law.layers[channel.layer].weights) {
        ++candidates;
        present += weight > 0 ? 1 : 0;
      }
    }
    const std::vector<std::uint8_t> certain = law.certain_compartments();
    double hidden = 0;
    for (const Stay& stay : history.stays) {
      hidden += certain[stay.seen] == unseen ? 1 : 0;
    }
    const auto nodes = static_cast<double>(history.nodes);
    const auto jumps = static_cast<double>(history.count_jumps());
    return 40 * static_cast<double>(history.stays.size()) + 400 * candidates + 2000 * nodes +
           (jumps + hidden) * (600 + 40 * present / nodes) + 5 * jumps * candidates / nodes;
  }

 private:
  static std::vector<Network> first_networks(const Problem<>& problem) {
    std::vector<Network> networks = problem.networks;
    if (problem.search) {
      networks[problem.open_layer] = Network(problem.nodes, {});
    }
    return networks;
  }

  /// The test needs exact cells and even times, and decides only on odds of 20 to 1.
  [[nodiscard]] Timing likely_timing() const {
    constexpr double decisive = 3;
    const bool is_even = std::all_of(history.lengths.begin(), history.lengths.end(), [&](double t) {
      return t == 0 || std::abs(t / history.mean_length - 1) < 1e-6;
    });
    if (getenv("verbose")) printf("timing odds %.1f\n", TimingTest<>(history, law).log_odds());
    return is_even && !tests.test().errs() && tests.silent().empty() &&
                   TimingTest<>(history, law).log_odds() > decisive
               ? Timing::stepwise
               : Timing::continuous;
  }

  /// The first paths know no neighbours, and move as often as the rows suggest.
  void start_paths() {
    guess_rates(history, law, !tests.test().errs() && tests.silent().empty());
    for (const Move& move : law.moves) {
      first_rates_.push_back(move.base);
    }
    const std::vector<Contagion> no_contagions;
    const std::optional<size_t> stuck = PathSampler<>(history, law, no_contagions, 0).start(random_);
    require(!stuck, "no course of the process can give the cells of node ", stuck.value_or(0),
            law.timing == Timing::stepwise ? " with one move a period" : "");
  }

  void draw_paths() {
    tally.write_hazards();
    const bool is_pair = law.compartments == 2 && law.moves.size() == 2;
    (is_pair ? redraw_paths<2> : redraw_paths<0>)(history, law, spare_, random_);
    tally.count(history, law);
    tests.draw(history, law, random_);
  }

  void choose_spare_rate() {
    constexpr double most_spare_times = 6;
    spare_ = std::min(TUNE("spare", 1) * fastest_rate(), most_spare_times / history.mean_length);
  }

  void draw_law(bool adapting, bool overshoot) {
    if (searches()) {
      arcs->draw_arcs(adapting, random_);
    }
    if (arcs) {
      arcs->draw_weights(random_);
    }
    rates_->draw_rates(overshoot && TUNE("over",1), random_);
    rates_->draw_slopes(random_);
  }

  /// Where most jumps are hidden, their number and the rates creep towards the answer together.
  /// This adds momentum, and so is for the burn-in alone.
  void push_rates() {
    const double momentum = TUNE("momentum", 0.6);
    constexpr double damping_jumps = 100;
    last_jumps_.resize(law.moves.size());
    for (size_t m = 0; m < law.moves.size(); ++m) {
      const double jumps = static_cast<double>(tally.moves[m].jumps.size()) + damping_jumps;
      const double push = last_jumps_[m] > 0 ? std::pow(jumps / last_jumps_[m], momentum) : 1;
      last_jumps_[m] = jumps;
      law.moves[m].base *= push;
      for (const size_t c : law.moves[m].channels) {
        law.channels[c].rate *= push;
      }
    }
    tally.take_rates(law);
  }

  RandomStream random_;
  std::optional<RateSampler<>> rates_;
  double spare_ = 0;
  std::vector<double> first_rates_;
  std::vector<double> last_jumps_;
};

}  // namespace kmpc::detail::record
