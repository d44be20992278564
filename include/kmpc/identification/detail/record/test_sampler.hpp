#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "kmpc/identification/detail/record/law.hpp"
#include "kmpc/identification/likelihood_options.hpp"
#include "kmpc/process/detail/counts.hpp"
#include "kmpc/process/evidence.hpp"

namespace kmpc::detail::record {

/// Draws what links the paths to the data: the errors of the test, and how episodes start.
template <class = void>
class TestSampler {
 public:
  /// A latent compartment that no cell names is taken to look like the first.
  TestSampler(const History<>& history, const Process& process, const LikelihoodOptions& options)
      : test_(for_process(options.measurement, process)),
        k_(process.size()),
        learns_{options.learn_sensitivity, options.learn_specificity} {
    test_.sensitivity = learns_[0] ? mean_of(priors[0]) : test_.sensitivity;
    test_.specificity = learns_[1] ? mean_of(priors[1]) : test_.specificity;
    for (Index c = 1; c < k_ && test_.reports.empty() && history.rows > 0; ++c) {
      if (process.is_infected(c) && std::count(test_.positive.begin(), test_.positive.end(), c) == 0 &&
          std::none_of(history.stays.begin(), history.stays.end(),
                       [c](const Stay& stay) { return stay.seen == c; })) {
        silent_.push_back(c);
      }
    }
  }

  [[nodiscard]] const Measurement& test() const { return test_; }
  /// The compartments that are reported as the first.
  [[nodiscard]] const std::vector<Index>& silent() const { return silent_; }

  [[nodiscard]] Matrix reports(const Measurement& test) const {
    Matrix table = test.likelihoods(k_);
    for (const Index c : silent_) {
      std::swap(table(c, 0), table(c, c));
    }
    return table;
  }

  void draw(const History<>& history, Law<>& law, RandomStream& random) {
    std::vector<double>& shares = law.start_shares;
    std::fill(shares.begin(), shares.end(), 0.5);
    for (size_t row = 0; row < history.rows; ++row) {
      for (size_t node = 0; node < history.nodes && history.starts_episode(row); ++node) {
        ++shares[history.at(node, row).state];
      }
    }
    for (double& share : shares) {
      share = draw_gamma(share, random);
    }
    if (learns_[0] || learns_[1]) {
      draw_errors(history, random);
      law.reports = reports(test_);
    }
  }

 private:
  /// Right and wrong results.
  using Results = std::array<double, 2>;
  /// Those that the priors of the sensitivity and the specificity are worth.
  static constexpr std::array<Results, 2> priors{{{4, 1}, {19, 1}}};

  static double mean_of(const Results& results) { return results[0] / (results[0] + results[1]); }

  void draw_errors(const History<>& history, RandomStream& random) {
    std::vector<char> detected(static_cast<size_t>(k_));
    for (const Index c : test_.positive) {
      detected[static_cast<size_t>(c)] = 1;
    }
    std::array<Results, 2> results = priors;
    for (const Stay& stay : history.stays) {
      if (stay.seen != unseen) {
        ++results[detected[stay.state] != 0 ? 0 : 1][detected[stay.state] != detected[stay.seen]];
      }
    }
    for (size_t kind = 0; kind < 2; ++kind) {
      // A test that never errs would make cells certain, and the sampler could not leave it.
      constexpr double nearly_exact = 1 - 1e-9;
      const double right = draw_gamma(results[kind][0], random);
      const double share = right / (right + draw_gamma(results[kind][1], random));
      if (learns_[kind]) {
        (kind == 0 ? test_.sensitivity : test_.specificity) = std::min(share, nearly_exact);
      }
    }
  }

  Measurement test_;
  Index k_;
  std::array<bool, 2> learns_;
  std::vector<Index> silent_;
};

}  // namespace kmpc::detail::record
