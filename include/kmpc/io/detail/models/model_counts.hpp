#pragma once

#include <cmath>
#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/io/detail/models/model_systems.hpp"
#include "kmpc/model/count_koopman.hpp"

namespace kmpc::io::detail {

inline std::string_view kind_name(const CountSystem& /*system*/) { return "counts"; }

inline auto named_count_vectors(auto& system) {
  return std::vector<std::pair<const char*, decltype(&system.population)>>{
      {"population", &system.population},
      {"input_effect", &system.input_effect},
      {"input_lower", &system.input_lower},
      {"input_upper", &system.input_upper},
      {"input_usual", &system.input_usual}};
}

inline auto named_belief_matrices(auto& belief) {
  return std::vector<std::pair<const char*, decltype(&belief.cycle_reported)>>{
      {"common_covariance", &belief.common_covariance},
      {"cycle_reported", &belief.cycle_reported},
      {"cycle_expected", &belief.cycle_expected}};
}

template <class = void>
Json json_belief(const CountBelief& belief) {
  Json json{{"row", belief.row},
            {"noise_scale", belief.noise_scale},
            {"common", json_list(belief.common)}};
  for (const auto& [name, matrix] : named_belief_matrices(belief)) {
    json[name] = json_rows(*matrix);
  }
  for (const auto& [name, value] : kmpc::detail::region_belief_fields) {
    for (const RegionBelief& region : belief.regions) {
      json[name].push_back(region.*value);
    }
  }
  return json;
}

template <class = void>
CountBelief read_belief(const Field& json, Index regions) {
  const double row = json["row"].number();
  require(std::abs(row) <= max_model_count && row == std::floor(row), json["row"].name(), " is ",
          row, ", but must be a whole number of at most ", max_model_count, " in magnitude");
  CountBelief belief{.row = static_cast<Index>(row),
                     .regions = std::vector<RegionBelief>(static_cast<std::size_t>(regions)),
                     .common = json["common"].vector(),
                     .noise_scale = json["noise_scale"].number()};
  for (const auto& [name, matrix] : named_belief_matrices(belief)) {
    *matrix = json[name].matrix();
  }
  for (const auto& [name, value] : kmpc::detail::region_belief_fields) {
    const Vector values = json[name].vector();
    require_size(json[name].name(), values.size(), regions);
    for (Index i = 0; RegionBelief& region : belief.regions) {
      region.*value = values[i++];
    }
  }
  return belief;
}

template <class = void>
void write_system(const CountSystem& system, JsonMembers& members) {
  Json parameters;
  for (const CountParameterField& parameter : count_parameter_fields) {
    parameters[parameter.name] = system.parameters.*parameter.value;
  }
  members.emplace_back("parameters", std::move(parameters));
  members.emplace_back("seasons", system.seasons);
  members.emplace_back("first_time", system.first_time);
  members.emplace_back("time_step", system.time_step);
  members.emplace_back("times", system.dated ? "dates" : "numbers");
  members.emplace_back("running_totals", system.running_totals);
  members.emplace_back("inputs_act_on", system.regional_inputs ? "one region" : "all regions");
  for (const auto& [name, values] : named_count_vectors(system)) {
    members.emplace_back(name, json_list(*values));
  }
  members.emplace_back("arcs", json_arcs(system.influence));
  members.emplace_back("present", json_belief(system.present));
}

inline bool is_first_of(const Field& choice, const char* first, const char* second) {
  const std::string text = choice.text();
  require(text == first || text == second, choice.name(), " is '", text, "', but must be '", first,
          "' or '", second, '\'');
  return text == first;
}

template <class = void>
void read_system(const Field& file, Index regions, Index /*inputs*/, CountSystem& system) {
  for (const CountParameterField& parameter : count_parameter_fields) {
    system.parameters.*parameter.value = file["parameters"][parameter.name].number();
  }
  const Vector seasons = file["seasons"].vector();
  system.seasons.assign(seasons.data(), seasons.data() + seasons.size());
  system.first_time = file["first_time"].number();
  system.time_step = file["time_step"].number();
  system.running_totals = read_numbers_below(file["running_totals"], regions, "regions");
  system.dated = is_first_of(file["times"], "dates", "numbers");
  system.regional_inputs = is_first_of(file["inputs_act_on"], "one region", "all regions");
  for (const auto& [name, values] : named_count_vectors(system)) {
    *values = file[name].vector();
  }
  read_arcs(file["arcs"], regions, system.influence);
  system.present = read_belief(file["present"], regions);
}

template <class Self = void>
std::vector<std::pair<std::string, Matrix>> count_matrices(const CountSystem& system) {
  const kmpc::detail::Late<InfluenceMatrix, Self>& influence = system.influence;
  require_memory(6 * dense_bytes(system.regions(), system.regions()),
                 "exporting W as a dense matrix", "list the edges instead");
  std::vector<std::pair<std::string, Matrix>> matrices{
      {"W", Matrix(influence)},
      {"level", kmpc::detail::levels_of(system.present)},
      {"common", system.present.common}};
  for (const auto& [name, values] : named_count_vectors(system)) {
    matrices.emplace_back(name, *values);
  }
  return matrices;
}

}  // namespace kmpc::io::detail
