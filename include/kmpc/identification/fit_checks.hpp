#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <iomanip>
#include <optional>
#include <string>
#include <vector>

#include "kmpc/core/errors.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc {

/// An input whose own effect the data cannot show. The model's response to it means nothing.
struct UnidentifiedInput {
  enum class Cause : std::uint8_t { constant, follows_state, follows_inputs };

  Index input = 0;
  Cause cause = Cause::constant;

  bool operator==(const UnidentifiedInput&) const = default;
};

/// Errors in percent, on the same cases as a model's held-out error.
struct NaiveErrors {
  /// Of predicting that nothing changes.
  double persistence = infinity;
  /// Of predicting the mean of the training data.
  double mean = infinity;
  /// Of a perfect model, through chance alone. Default: not known.
  std::optional<double> noise{};
};

/// Whether a fitted model can be trusted.
struct FitChecks {
  std::vector<UnidentifiedInput> unidentified_inputs{};
  /// As in NaiveErrors. Empty if no sample was held out.
  std::optional<double> persistence_error{};
  std::optional<double> mean_error{};
  /// It is known where a start state has several runs.
  std::optional<double> noise_floor{};
  /// The share of the better naive forecast's squared error that the model removes. Below 0, the
  /// model loses to that forecast.
  std::optional<double> skill{};

  bool operator==(const FitChecks&) const = default;

  /// Keeps the naive errors, and the skill of a model with this held-out error.
  void compare(double error, const NaiveErrors& naive) {
    // Errors below this, in percent, are rounding: two exact forecasts tie.
    constexpr double rounding = 1e-6;
    // Keeps the skill of a model that overflows a number.
    constexpr double worst_ratio = 1e6;
    persistence_error = naive.persistence;
    mean_error = naive.mean;
    noise_floor = naive.noise;
    const double best = std::max(std::min(naive.persistence, naive.mean), rounding);
    const double ratio = std::min(worst_ratio, std::max(error, rounding) / best);
    skill = 1 - ratio * ratio;
  }

  [[nodiscard]] bool loses_to_naive() const { return skill.value_or(0) < 0; }

  /// A sentence that names the unidentified inputs, by their labels if given. Empty for none.
  [[nodiscard]] std::string describe_inputs(const std::vector<std::string>& labels = {}) const {
    using Cause = UnidentifiedInput::Cause;
    std::string text;
    const auto add = [&](Cause cause, const char* singular, const char* plural) {
      constexpr Index most_named = 12;
      std::string names;
      Index count = 0;
      for (const UnidentifiedInput& found : unidentified_inputs) {
        if (found.cause == cause && count++ < most_named) {
          const auto at = static_cast<std::size_t>(found.input);
          names += detail::join(count > 1 ? ", " : "", at < labels.size()
                                                           ? detail::join('\'', labels[at], '\'')
                                                           : detail::join(at));
        }
      }
      if (count > 0) {
        text += detail::join(
            text.empty() ? "" : "; ", count > 1 ? "inputs " : "input ", names,
            count > most_named ? detail::join(" and ", count - most_named, " more") : "", ' ',
            count > 1 ? plural : singular);
      }
    };
    add(Cause::constant, "is constant", "are constant");
    add(Cause::follows_state, "follows from the state", "follow from the state");
    add(Cause::follows_inputs, "follows from the other inputs", "follow from the other inputs");
    return text.empty()
               ? text
               : detail::join(
                     text, " in the training data, so ",
                     unidentified_inputs.size() > 1 ? "their effects" : "its effect",
                     " cannot be identified; record data in which each input varies on its own");
  }

  /// A sentence for each check that fails.
  [[nodiscard]] std::vector<std::string> warnings(
      const std::vector<std::string>& input_labels = {}) const {
    std::vector<std::string> found;
    if (!unidentified_inputs.empty()) {
      found.push_back(describe_inputs(input_labels));
    }
    if (loses_to_naive()) {
      const double persistence = persistence_error.value_or(infinity);
      const double mean = mean_error.value_or(infinity);
      found.push_back(detail::join(
          "the model loses to a naive forecast: on held-out data, ",
          persistence <= mean ? "repeating the last state" : "the mean of the training data",
          " has an error of only ", std::setprecision(4), std::min(persistence, mean), " %"));
    }
    return found;
  }
};

}  // namespace kmpc
