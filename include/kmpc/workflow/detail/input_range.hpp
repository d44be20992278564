#pragma once

#include <algorithm>
#include <iomanip>
#include <optional>
#include <variant>

#include "kmpc/workflow/detail/tables.hpp"

// How much input a model of an epidemic can use.
namespace kmpc::workflow::detail {

/// The bound from which inputs were drawn, judged by the highest of so many: the number with fewest
/// digits that lies just above it, as 0.4 does above 0.39997.
template <class = void>
double bound_above(double highest, Index draws) {
  // The highest of n uniform draws is within 4.6 / n of their bound 99 times in 100. Other draws
  // end further below it, and a few show too little.
  const double shortfall =
      draws > 0 ? std::clamp(4.6 / static_cast<double>(draws), 0.005, 0.05) : 0.005;
  for (int digits = 1; digits <= 3; ++digits) {
    const double bound =
        io::detail::parse_any_number(join(std::setprecision(digits), highest)).value_or(highest);
    if (bound >= highest && bound <= (1 + shortfall) * highest) {
      return bound;
    }
  }
  return highest;
}

/// The largest inputs that the training of an epidemic's model shows to be usable. Empty for any
/// other model, and where the file does not tell.
template <class = void>
std::optional<Vector> full_doses(const io::SavedModel& saved, bool whole) {
  const Labels inputs = saved.chosen_labels();
  // A file of plain SIS may name neither its process nor its limits. But each of its nodes has an
  // input, and it was fitted to several runs from each state.
  const bool is_plain_sis = inputs == saved.state_labels && saved.checks.noise_floor > 0;
  const bool is_epidemic = saved.process || std::holds_alternative<NetworkKoopman<>>(saved.model) ||
                           !saved.input_limits.empty() || is_plain_sis;
  if (!is_epidemic || !(saved.highest_input.value_or(0) > 0)) {
    return std::nullopt;
  }
  const Index count = std::ssize(inputs);
  const double highest = bound_above(*saved.highest_input, saved.samples * count);
  if (saved.input_limits.empty()) {
    return Vector::Constant(count, highest);
  }
  // The paper trains SIS on a part of the range from 0 to 1, and controls it over all of it.
  const double reach = whole || has_names(saved) ? highest : std::max(highest, 1.0);
  return Vector::Map(saved.input_limits.data(), count).cwiseMin(reach);
}

}  // namespace kmpc::workflow::detail
