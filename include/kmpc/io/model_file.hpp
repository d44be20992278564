#pragma once

#include <cmath>
#include <filesystem>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <variant>

#include "kmpc/io/detail/models/model_dictionary.hpp"
#include "kmpc/io/detail/models/model_systems.hpp"
#include "kmpc/io/detail/text/labels.hpp"
#include "kmpc/io/file.hpp"
#include "kmpc/io/model_info.hpp"

namespace kmpc::io {

/// The newest format that can be read, and the one that is written. docs/model-files.md defines it.
inline constexpr Index model_format_version = 1;

/// LinearKoopman, BilinearKoopman or NetworkKoopman, on any dictionary.
template <class M>
concept SavableModel = Model<M> && requires(const M& model) {
  detail::kind_name(model.system());
  model.dictionary();
};

namespace detail {

inline Index labelled_state_size(const ModelInfo& info) {
  require(!info.state_labels.empty(), "state_labels is empty, but must hold a label");
  return info.delays.size(std::ssize(info.state_labels), std::ssize(info.input_labels));
}

inline void require_consistent(const ModelInfo& info, Index state_size, Index input_size) {
  require_size("input_labels", std::ssize(info.input_labels), input_size);
  require(labelled_state_size(info) == state_size, "the model's state has ", state_size,
          " entries, but state_labels and the delays make ", labelled_state_size(info));
  for (const auto& [name, labels] : {std::pair("state_labels", &info.state_labels),
                                     std::pair("input_labels", &info.input_labels)}) {
    const std::vector<std::string> repeated = repeated_labels(*labels);
    require(repeated.empty(), name, " repeats ", quote_list(repeated), ", but must be distinct");
  }
  require_at_least("samples", info.samples, 0);
}

inline ModelInfo with_labels(ModelInfo info, Index state_size, Index input_size) {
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

inline JsonMembers write_info(const ModelInfo& info, std::string_view kind) {
  Json residuals = Json::array();
  for (const auto& [value, residual] : info.residuals) {
    require(std::isfinite(std::abs(value)), "residuals holds an eigenvalue that is not finite");
    residuals.push_back(Json::array({value.real(), value.imag(), residual}));
  }
  // JSON has no infinity, and writes null for it.
  return {{"format", "kmpc-model"},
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
}

inline ModelInfo read_info(const Field& file) {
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
  return info;
}

template <SavableModel M, class D>
M read_model(const Field& file, const ModelInfo& info, D dictionary) {
  std::remove_cvref_t<decltype(std::declval<M>().system())> system;
  const std::string kind = file["kind"].text();
  require(kind == kind_name(system), "holds a model of the kind ", quote(kind), ", but a ",
          kind_name(system), " one was asked for");
  read_system(file, std::ssize(info.state_labels), std::ssize(info.input_labels), system);
  M model = [&] {
    if constexpr (Dictionary<D>) {
      return M(std::move(dictionary), std::move(system));
    } else {
      return M(std::move(system), std::move(dictionary));
    }
  }();
  require_consistent(info, model.state_size(), model.input_size());
  return model;
}

inline AnyModel read_any_model(const Field& file, const ModelInfo& info) {
  const std::string kind = file["kind"].text();
  const Field dictionary = file["dictionary"];
  if (kind == "linear") {
    return read_model<LinearKoopman<RuntimeDictionary>>(file, info, read_dictionary(dictionary));
  }
  if (kind == "bilinear") {
    return read_model<BilinearKoopman<RuntimeDictionary>>(file, info, read_dictionary(dictionary));
  }
  require(kind == "network", "kind is ", quote(kind), ", which this version of kmpc does not know");
  require_dictionary_type(dictionary, "saturating");
  return read_model<NetworkKoopman<>>(file, info, SaturatingNodeDictionary{});
}

/// Calls `read(file, info)`, and puts the file's name before any complaint.
template <class Read>
auto read_named(std::string_view text, std::string_view name, const Read& read) {
  try {
    const Json json = parse_json(text);
    const Field file(json);
    const ModelInfo info = read_info(file);
    return Saved<decltype(read(file, info))>{info, read(file, info)};
  } catch (const Error& error) {
    throw FileError(name, error.what());
  }
}

}  // namespace detail

/// The text of a model file. A dictionary of your own is code, so the file holds only its name and
/// some of its values, and the model must be loaded with that dictionary in hand.
template <SavableModel M>
std::string format_model(const M& model, const ModelInfo& info = {}) {
  detail::JsonMembers members =
      detail::write_info(detail::with_labels(info, model.state_size(), model.input_size()),
                         detail::kind_name(model.system()));
  detail::require(
      Dictionary<std::remove_cvref_t<decltype(model.dictionary())>> || info.delays == Delays{},
      "a network model takes no delays");
  members.emplace_back(
      "dictionary",
      detail::write_dictionary(model.dictionary(), model.state_size(), info.dictionary_name));
  detail::write_system(model.system(), members);
  return detail::dump_members(members);
}

inline std::string format_model(const SavedModel& saved) {
  return std::visit([&](const auto& model) { return format_model(model, saved); }, saved.model);
}

/// Writes a model file atomically.
template <SavableModel M>
void save_model(const std::filesystem::path& path, const M& model, const ModelInfo& info = {}) {
  write_file(path, format_model(model, info));
}

inline void save_model(const std::filesystem::path& path, const SavedModel& saved) {
  write_file(path, format_model(saved));
}

/// A model from the text of a file. `name` stands for the file in messages. Throws FileError.
inline SavedModel parse_model(std::string_view text, std::string_view name = "model") {
  return detail::read_named(text, name, detail::read_any_model);
}

/// Reads a model on built-in dictionaries. Throws FileError.
inline SavedModel load_model(const std::filesystem::path& path) {
  return parse_model(read_file(path), path.string());
}

/// Reads a model of the type M, such as LinearKoopman<Mine>, on a dictionary that you supply.
/// Throws FileError, also if that is not the dictionary that the model was saved with.
template <SavableModel M>
Saved<M> load_model(
    const std::filesystem::path& path,
    const std::remove_cvref_t<decltype(std::declval<M>().dictionary())>& dictionary) {
  return detail::read_named(
      read_file(path), path.string(), [&](const detail::Field& file, const ModelInfo& info) {
        M model = detail::read_model<M>(file, info, dictionary);
        detail::require_same_dictionary(file["dictionary"], dictionary, model.state_size());
        return model;
      });
}

}  // namespace kmpc::io
