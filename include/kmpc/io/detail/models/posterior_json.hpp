#pragma once

#include <array>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/io/detail/models/info_json.hpp"
#include "kmpc/simulation/posterior.hpp"

namespace kmpc::io::detail {

/// In the order of Timing.
inline constexpr std::array<std::string_view, 2> timing_names{"continuous", "stepwise"};

inline constexpr std::array<std::pair<const char*, Estimate LearnedRate::*>, 3> rate_estimates{
    {{"rate", &LearnedRate::rate},
     {"input", &LearnedRate::input},
     {"outside", &LearnedRate::outside}}};

inline constexpr std::array<std::pair<const char*, std::vector<double> LearnedRate::*>, 4>
    rate_lists{{{"rate_draws", &LearnedRate::rate_draws},
                {"input_draws", &LearnedRate::input_draws},
                {"outside_draws", &LearnedRate::outside_draws},
                {"node_factors", &LearnedRate::node_factors}}};

template <class Object = Json>
Object posterior_json(const Posterior& posterior) {
  const auto estimate = [](const Estimate& value) {
    return std::vector<double>{value.mean, value.lower, value.upper};
  };
  Object json;
  json["process"] = process_json(posterior.process);
  json["timing"] = timing_names.at(static_cast<std::size_t>(posterior.timing));
  json["nodes"] = posterior.nodes;
  json["rates"] = Object::array();
  for (const LearnedRate& rate : posterior.rates) {
    Object& entry = json["rates"].emplace_back();
    for (const auto& [name, member] : rate_estimates) {
      entry[name] = estimate(rate.*member);
    }
    for (const auto& [name, member] : rate_lists) {
      entry[name] = rate.*member;
    }
    entry["events"] = rate.events;
    entry["outside_events"] = rate.outside_events;
  }
  json["layers"] = likely_arcs_json(posterior.layers);
  json["inputs"] = posterior.inputs;
  json["input_of"] = posterior.input_of;
  json["input_lower"] = posterior.input_lower;
  json["input_upper"] = posterior.input_upper;
  json["measurement"] = measurement_json(posterior.measurement);
  json["sensitivity"] = estimate(posterior.sensitivity);
  json["specificity"] = estimate(posterior.specificity);
  return json;
}

template <class = void>
Posterior read_posterior(const Field& json) {
  const auto estimate = [](const Field& field) {
    const Vector values = field.vector();
    require_size(field.name(), values.size(), 3);
    return Estimate{values[0], values[1], values[2]};
  };
  const Index nodes = json["nodes"].count();
  const Index inputs = json["inputs"].count();
  Posterior posterior{.process = read_process_json(json["process"]),
                      .timing = read_choice<Timing>(json["timing"], timing_names),
                      .nodes = nodes,
                      .layers = read_likely_arcs(json["layers"], nodes),
                      .inputs = inputs,
                      .input_of = read_counts(json["input_of"], inputs - 1),
                      .input_lower = json["input_lower"].number(),
                      .input_upper = json["input_upper"].number(),
                      .measurement = read_measurement(json["measurement"]),
                      .sensitivity = estimate(json["sensitivity"]),
                      .specificity = estimate(json["specificity"])};
  for (const Field& entry : json["rates"].items()) {
    LearnedRate& rate = posterior.rates.emplace_back();
    for (const auto& [name, member] : rate_estimates) {
      rate.*member = estimate(entry[name]);
    }
    for (const auto& [name, member] : rate_lists) {
      const Vector values = entry[name].vector();
      if (values.size() > 0) {
        require_size(entry[name].name(), values.size(),
                     member == &LearnedRate::node_factors ? nodes : Posterior::draws);
      }
      (rate.*member).assign(values.data(), values.data() + values.size());
    }
    rate.events = entry["events"].number();
    rate.outside_events = entry["outside_events"].number();
  }
  require_size("posterior.rates", std::ssize(posterior.rates),
               std::ssize(posterior.process.transitions()));
  require_size("posterior.layers", std::ssize(posterior.layers),
               std::ssize(posterior.process.layers()));
  require_size("posterior.input_of", std::ssize(posterior.input_of), inputs > 0 ? nodes : 0);
  return posterior;
}

}  // namespace kmpc::io::detail
