#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "kmpc/core/detail/cholesky.hpp"
#include "kmpc/identification/detail/record/law.hpp"

namespace kmpc::detail::record {

/// The order of the parameters of a Law: the log of each move's base with its slope, the log of
/// each channel's rate, and the logits of the sensitivity and the specificity.
struct Parameters {
  size_t moves = 0;
  size_t channels = 0;

  [[nodiscard]] static size_t base(size_t move) { return 2 * move; }
  [[nodiscard]] static size_t slope(size_t move) { return 2 * move + 1; }
  [[nodiscard]] size_t rate(size_t channel) const { return 2 * moves + channel; }
  [[nodiscard]] size_t test(size_t kind) const { return 2 * moves + channels + kind; }
  [[nodiscard]] size_t size() const { return test(2); }
};

/// The gradient of the log-likelihood by the Parameters, and the sum of its terms' outer products.
struct Score {
  std::vector<double> gradient{};
  std::vector<double> information{};

  explicit Score(size_t size = 0) : gradient(size), information(size * size) {}

  [[nodiscard]] double& at(size_t a, size_t b) { return information[a * gradient.size() + b]; }
  [[nodiscard]] double at(size_t a, size_t b) const { return information[a * gradient.size() + b]; }

  void add(const Score& other) {
    for (size_t a = 0; a < gradient.size(); ++a) {
      gradient[a] += other.gradient[a];
    }
    for (size_t entry = 0; entry < information.size(); ++entry) {
      information[entry] += other.information[entry];
    }
  }

  /// Takes a parameter out of the next step.
  void hold(size_t a) {
    for (size_t b = 0; b < gradient.size(); ++b) {
      at(a, b) = at(b, a) = a == b ? 1 : 0;
    }
    gradient[a] = 0;
  }
};

/// Replaces `values` by the inverse of the information times them, or by zeros if there is none.
template <class = void>
void divide_by_information(const Score& score, std::vector<double>& values) {
  const Index size = std::ssize(values);
  std::vector<double> entries = score.information;
  const Block factor(entries.data(), size, size, 1, size);
  if (factor_cholesky(factor)) {
    divide_by_cholesky(Block(values.data(), 1, size, 1, 1), factor);
  } else {
    std::fill(values.begin(), values.end(), 0.0);
  }
}

/// A step of Fisher's scoring. A parameter that would pass its limits is damped until it does not,
/// so that the others make up for it.
template <class = void>
std::vector<double> scoring_step(Score score, const std::vector<std::array<double, 2>>& limits) {
  constexpr int most_tries = 40;
  std::vector<double> step;
  for (int tries = 0; tries < most_tries; ++tries) {
    step = score.gradient;
    divide_by_information(score, step);
    size_t worst = none;
    double excess = 1.001;
    for (size_t a = 0; a < step.size(); ++a) {
      if (const double own = step[a] / limits[a][step[a] < 0 ? 0 : 1]; own > excess) {
        worst = a;
        excess = own;
      }
    }
    if (worst == none) {
      break;
    }
    std::vector<double> unit(step.size());
    unit[worst] = 1;
    divide_by_information(score, unit);
    score.at(worst, worst) += (excess - 1) / unit[worst];
  }
  for (size_t a = 0; a < step.size(); ++a) {
    step[a] = std::isnan(step[a]) ? 0 : std::clamp(step[a], limits[a][0], limits[a][1]);
  }
  return step;
}

}  // namespace kmpc::detail::record
