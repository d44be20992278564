#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/core/time_axis.hpp"
#include "kmpc/identification/fit_checks.hpp"
#include "kmpc/io/detail/models/model_json.hpp"
#include "kmpc/io/detail/models/process_json.hpp"
#include "kmpc/process/measurement.hpp"
#include "kmpc/simulation/posterior.hpp"

// The members of a model file that describe the model, and do not change its predictions.
namespace kmpc::io::detail {

/// In the order of their enumerations.
inline constexpr std::array<std::string_view, 3> cause_names{"constant", "follows_state",
                                                             "follows_inputs"};
inline constexpr std::array<std::string_view, 3> cell_names{"compartment", "count", "level"};
inline constexpr std::array<std::string_view, 5> time_kind_names{"rows", "number", "clock", "date",
                                                                 "week"};

inline constexpr std::array<std::pair<const char*, std::optional<double> FitChecks::*>, 4>
    check_numbers{{{"persistence_error", &FitChecks::persistence_error},
                   {"mean_error", &FitChecks::mean_error},
                   {"noise_floor", &FitChecks::noise_floor},
                   {"skill", &FitChecks::skill}}};

inline constexpr std::array<std::pair<const char*, double Measurement::*>, 5> measurement_numbers{
    {{"sensitivity", &Measurement::sensitivity},
     {"specificity", &Measurement::specificity},
     {"share_seen", &Measurement::share_seen},
     {"dispersion", &Measurement::dispersion},
     {"noise", &Measurement::noise}}};

template <class Enumeration, class Names>
Enumeration read_choice(const Field& field, const Names& names) {
  const std::string name = field.text();
  const auto found = std::find(names.begin(), names.end(), name);
  require(found != names.end(), field.name(), " is ", quote(name),
          ", which this version of kmpc does not know");
  return static_cast<Enumeration>(found - names.begin());
}

template <class = void>
std::vector<Index> read_counts(const Field& list, Index most = max_model_count) {
  std::vector<Index> counts;
  for (const Field& item : list.items()) {
    counts.push_back(item.count(most));
  }
  return counts;
}

template <class Object = Json>
Object checks_json(const FitChecks& checks) {
  Object json;
  json["unidentified_inputs"] = Object::array();
  for (const UnidentifiedInput& found : checks.unidentified_inputs) {
    Object& entry = json["unidentified_inputs"].emplace_back();
    entry["input"] = found.input;
    entry["cause"] = cause_names.at(static_cast<std::size_t>(found.cause));
  }
  for (const auto& [name, number] : check_numbers) {
    json[name] = (checks.*number).value_or(infinity);
  }
  return json;
}

template <class = void>
FitChecks read_checks(const Field& json) {
  FitChecks checks;
  for (const Field& entry : json["unidentified_inputs"].items()) {
    checks.unidentified_inputs.push_back(
        {entry["input"].count(),
         read_choice<UnidentifiedInput::Cause>(entry["cause"], cause_names)});
  }
  for (const auto& [name, number] : check_numbers) {
    if (json.has(name)) {
      checks.*number = json[name].number();
    }
  }
  return checks;
}

template <class Object = Json>
Object measurement_json(const Measurement& measurement) {
  Object json;
  for (const auto& [name, number] : measurement_numbers) {
    json[name] = measurement.*number;
  }
  json["cell"] = cell_names.at(static_cast<std::size_t>(measurement.cell));
  json["sensors"] = measurement.sensors;
  json["positive"] = measurement.positive;
  json["reports"] = measurement.reports;
  return json;
}

template <class = void>
Measurement read_measurement(const Field& json) {
  Measurement measurement{.sensors = read_counts(json["sensors"]),
                          .positive = read_counts(json["positive"]),
                          .cell = read_choice<Cell>(json["cell"], cell_names)};
  for (const auto& [name, number] : measurement_numbers) {
    measurement.*number = json[name].number();
  }
  for (const Field& row : json["reports"].items()) {
    const Vector chances = row.vector();
    measurement.reports.emplace_back(chances.data(), chances.data() + chances.size());
  }
  measurement.validate();
  return measurement;
}

template <class Object = Json>
Object axis_json(const TimeAxis& axis) {
  axis.validate();
  Object json;
  json["origin"] = axis.origin;
  json["step"] = axis.step;
  json["kind"] = time_kind_names.at(static_cast<std::size_t>(axis.kind));
  json["months"] = axis.months;
  return json;
}

template <class = void>
TimeAxis read_axis(const Field& json) {
  const TimeAxis axis{json["origin"].number(), json["step"].number(),
                      read_choice<TimeKind>(json["kind"], time_kind_names),
                      static_cast<int>(json["months"].count(TimeAxis::most_months))};
  axis.validate();
  return axis;
}

/// For each layer, a list for each field: a large graph then takes a fraction of the memory.
template <class Object = Json>
Object likely_arcs_json(const std::vector<std::vector<LikelyArc>>& layers) {
  Object json = Object::array();
  for (const std::vector<LikelyArc>& arcs : layers) {
    Object& layer = json.emplace_back();
    const auto add = [&](const char* name, auto member) {
      Object& list = layer[name] = Object::array();
      for (const LikelyArc& arc : arcs) {
        list.push_back(arc.*member);
      }
    };
    add("from", &LikelyArc::from);
    add("to", &LikelyArc::to);
    add("weight", &LikelyArc::weight);
    add("probability", &LikelyArc::probability);
    add("draws", &LikelyArc::draws);
  }
  return json;
}

template <class = void>
std::vector<std::vector<LikelyArc>> read_likely_arcs(const Field& json, Index nodes) {
  std::vector<std::vector<LikelyArc>> layers;
  for (const Field& layer : json.items()) {
    const Vector weight = layer["weight"].vector();
    const auto read = [&](const char* name, double most, bool whole) {
      Vector values = layer[name].vector();
      require_size(layer[name].name(), values.size(), weight.size());
      for (const double value : values) {
        if (!(value >= 0 && value <= most && (!whole || value == std::floor(value)))) {
          fail(layer[name].name(), " holds ", value, ", but must hold ", whole ? "whole " : "",
               "numbers from 0 to ", most);
        }
      }
      return values;
    };
    const Vector from = read("from", static_cast<double>(nodes - 1), true);
    const Vector to = read("to", static_cast<double>(nodes - 1), true);
    const Vector probability = read("probability", 1, false);
    const Vector draws = read("draws", LikelyArc{}.draws, true);
    std::vector<LikelyArc>& arcs = layers.emplace_back();
    for (Index at = 0; at < weight.size(); ++at) {
      arcs.push_back({static_cast<Index>(from[at]), static_cast<Index>(to[at]), weight[at],
                      probability[at], static_cast<std::uint32_t>(draws[at])});
    }
  }
  return layers;
}

}  // namespace kmpc::io::detail
