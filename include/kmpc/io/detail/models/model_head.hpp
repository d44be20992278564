#pragma once

#include <cmath>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/io/detail/models/info_json.hpp"
#include "kmpc/io/detail/models/posterior_json.hpp"
#include "kmpc/io/detail/text/labels.hpp"
#include "kmpc/io/model_info.hpp"

// A ModelInfo as the head of a model file.
namespace kmpc::io::detail {

inline Index labelled_state_size(const ModelInfo& info) {
  require(!info.state_labels.empty(), "state_labels is empty, but must hold a label");
  return info.delays.size(std::ssize(info.state_labels), std::ssize(info.input_labels));
}

template <class = void>
void require_consistent(const ModelInfo& info, Index state_size, Index input_size) {
  require_size("input_labels", std::ssize(info.input_labels), input_size);
  require(labelled_state_size(info) == state_size, "the model's state has ", state_size,
          " entries, but state_labels and the delays make ", labelled_state_size(info));
  for (const auto& [name, labels] : {std::pair("state_labels", &info.state_labels),
                                     std::pair("input_labels", &info.input_labels)}) {
    const std::vector<std::string> repeated = repeated_labels(*labels);
    require(repeated.empty(), name, " repeats ", quote_list(repeated), ", but must be distinct");
  }
  require_at_least("samples", info.samples, 0);
  for (const UnidentifiedInput& found : info.checks.unidentified_inputs) {
    require(found.input >= 0 && found.input < input_size, "checks.unidentified_inputs names input ",
            found.input, ", but there are ", input_size, " inputs");
  }
  if (info.process) {
    const Index entries = info.process->size() - 1;
    require(std::ssize(info.state_labels) % entries == 0, "state_labels has ",
            info.state_labels.size(), " entries, but the process has ", entries, " for each node");
  }
  if (info.posterior) {
    require_size("the posterior's state", info.posterior->process.state_size(info.posterior->nodes),
                 state_size);
    require_size("the posterior's input", info.posterior->inputs, input_size);
  }
}
KMPC_PRECOMPILED(void require_consistent(const ModelInfo&, Index, Index));

template <class = void>
ModelInfo with_labels(ModelInfo info, Index state_size, Index input_size) {
  if (info.input_labels.empty()) {
    info.input_labels = numbered_labels(static_cast<std::size_t>(input_size));
  }
  if (info.state_labels.empty()) {
    const Index of_states = std::max<Index>(state_size - info.delays.size(0, input_size), 1);
    info.state_labels = numbered_labels(
        static_cast<std::size_t>(std::max<Index>(of_states / (info.delays.states + 1), 1)));
  }
  require_consistent(info, state_size, input_size);
  return info;
}
KMPC_PRECOMPILED(ModelInfo with_labels(ModelInfo, Index, Index));

template <class = void>
JsonMembers write_info(const ModelInfo& info, std::string_view kind) {
  Json residuals = Json::array();
  for (const auto& [value, residual] : info.residuals) {
    require(std::isfinite(std::abs(value)), "residuals holds an eigenvalue that is not finite");
    residuals.push_back(Json::array({value.real(), value.imag(), residual}));
  }
  // JSON has no infinity, and writes null for it.
  JsonMembers members{{"format", "kmpc-model"},
                      {"version", model_format_version},
                      {"kind", kind},
                      {"state_labels", info.state_labels},
                      {"input_labels", info.input_labels},
                      {"state_delays", info.delays.states},
                      {"input_delays", info.delays.inputs},
                      {"method", info.method},
                      {"samples", info.samples},
                      {"held_out_error", info.held_out_error.value_or(infinity)},
                      {"warnings", info.warnings},
                      {"residuals", std::move(residuals)}};
  if (info.checks != FitChecks{}) {
    members.emplace_back("checks", checks_json(info.checks));
  }
  if (info.process) {
    members.emplace_back("process", process_json(*info.process));
  }
  if (info.measurement) {
    members.emplace_back("measurement", measurement_json(*info.measurement));
  }
  if (!info.group_of_node.empty()) {
    members.emplace_back("group_of_node", info.group_of_node);
  }
  if (info.highest_input) {
    require(std::isfinite(*info.highest_input), "highest_input must be finite");
    members.emplace_back("highest_input", *info.highest_input);
  }
  if (info.axis) {
    members.emplace_back("time_axis", axis_json(*info.axis));
  }
  if (info.posterior) {
    members.emplace_back("posterior", posterior_json(*info.posterior));
  }
  if (!info.arcs.empty()) {
    members.emplace_back("likely_arcs", likely_arcs_json(info.arcs));
  }
  return members;
}
KMPC_PRECOMPILED(JsonMembers write_info(const ModelInfo&, std::string_view));

template <class = void>
ModelInfo read_info(const Field& file) {
  require(file.has("format") && file["format"].text() == "kmpc-model",
          R"(is not a model file: it lacks "format": "kmpc-model")");
  const Index version = file["version"].count();
  require_at_least("version", version, 1);
  require(version <= model_format_version, "has format version ", version,
          ", which is newer than this kmpc can read (", model_format_version, "); update kmpc");
  ModelInfo info{.state_labels = file["state_labels"].texts(),
                 .input_labels = file["input_labels"].texts(),
                 .delays = {file["state_delays"].count(), file["input_delays"].count()},
                 .method = file.has("method") ? file["method"].text() : "",
                 .samples = file.has("samples") ? file["samples"].count(Index{1} << 53) : 0};
  if (file.has("held_out_error")) {
    info.held_out_error = file["held_out_error"].number();
  }
  if (file.has("warnings")) {
    info.warnings = file["warnings"].texts();
  }
  for (const Field& entry :
       file.has("residuals") ? file["residuals"].items() : std::vector<Field>{}) {
    const std::vector<Field> parts = entry.items();
    require_size(entry.name(), std::ssize(parts), 3);
    info.residuals.push_back({{parts[0].number(), parts[1].number()},
                              parts[2].is_null() ? infinity : parts[2].number()});
  }
  if (file["dictionary"].has("name")) {
    info.dictionary_name = file["dictionary"]["name"].text();
  }
  if (file.has("checks")) {
    info.checks = read_checks(file["checks"]);
  }
  if (file.has("process")) {
    info.process = read_process_json(file["process"]);
  }
  if (file.has("measurement")) {
    info.measurement = read_measurement(file["measurement"]);
  }
  if (file.has("group_of_node")) {
    info.group_of_node = read_counts(file["group_of_node"], std::ssize(info.input_labels) - 1);
  }
  if (file.has("highest_input")) {
    info.highest_input = file["highest_input"].number();
  }
  if (file.has("time_axis")) {
    info.axis = read_axis(file["time_axis"]);
  }
  if (file.has("posterior")) {
    info.posterior = read_posterior(file["posterior"]);
  }
  if (file.has("likely_arcs")) {
    info.arcs = read_likely_arcs(file["likely_arcs"], std::ssize(info.state_labels));
  }
  return info;
}
KMPC_PRECOMPILED(ModelInfo read_info(const Field&));

}  // namespace kmpc::io::detail
