#pragma once

#include <Eigen/SparseCore>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/io/detail/models/model_json.hpp"
#include "kmpc/model/bilinear_koopman.hpp"
#include "kmpc/model/linear_koopman.hpp"
#include "kmpc/model/network_system.hpp"

namespace kmpc::io::detail {

inline std::string_view kind_name(const LinearSystem& /*system*/) { return "linear"; }
inline std::string_view kind_name(const BilinearSystem& /*system*/) { return "bilinear"; }
inline std::string_view kind_name(const NetworkSystem& /*system*/) { return "network"; }

/// The matrices of a system by the names that files and exports give them. Some may be empty.
inline auto named_matrices(auto& system) {
  using Named = std::vector<std::pair<const char*, decltype(&system.a)>>;
  if constexpr (requires { system.n; }) {
    return Named{{"A", &system.a}, {"B", &system.b}, {"N", &system.n}, {"C", &system.c}};
  } else {
    return Named{{"A", &system.a},
                 {"B", &system.b},
                 {"C", &system.c},
                 {"D", &system.d},
                 {"P", &system.projection}};
  }
}

inline auto named_rates(auto& system) {
  return std::vector<std::pair<const char*, decltype(&system.rise)>>{
      {"rise", &system.rise},
      {"fall", &system.fall},
      {"rise_input", &system.rise_input},
      {"fall_input", &system.fall_input}};
}

inline auto named_numbers(auto& system) {
  return std::vector<std::pair<const char*, decltype(&system.period)>>{{"period", &system.period},
                                                                       {"origin", &system.origin},
                                                                       {"scale", &system.scale},
                                                                       {"lower", &system.lower},
                                                                       {"upper", &system.upper}};
}

template <class System>
void write_system(const System& system, JsonMembers& members) {
  for (const auto& [name, matrix] : named_matrices(system)) {
    members.emplace_back(name, json_rows(*matrix));
  }
}

template <class = void>
Json json_arcs(const InfluenceMatrix& influence) {
  std::vector<Index> from;
  std::vector<Index> to;
  std::vector<double> strength;
  for (Index node = 0; node < influence.outerSize(); ++node) {
    for (InfluenceMatrix::InnerIterator arc(influence, node); arc; ++arc) {
      from.push_back(arc.col());
      to.push_back(node);
      strength.push_back(arc.value());
    }
  }
  return Json{{"from", from}, {"to", to}, {"strength", strength}};
}

/// What rise and fall cannot say is written only where there is any.
template <class = void>
void write_system(const NetworkSystem& system, JsonMembers& members) {
  members.emplace_back("steps", system.steps);
  for (const auto& [name, number] : named_numbers(system)) {
    members.emplace_back(name, *number);
  }
  for (const auto& [name, matrix] : named_rates(system)) {
    members.emplace_back(name, json_rows(*matrix));
  }
  if (!system.transitions.empty()) {
    Json transitions = Json::array();
    for (const NetworkTransition& transition : system.transitions) {
      transitions.push_back({{"from", transition.from},
                             {"to", transition.to},
                             {"by", transition.by},
                             {"layer", transition.layer},
                             {"rate", json_rows(transition.rate)},
                             {"rate_input", json_rows(transition.rate_input)}});
    }
    members.emplace_back("compartments", system.compartments);
    members.emplace_back("transitions", std::move(transitions));
  }
  if (!system.groups.empty()) {
    members.emplace_back("input_of_node", system.groups);
  }
  members.emplace_back("background", json_list(system.background));
  members.emplace_back("arcs", json_arcs(system.influence));
  if (system.layers() > 1) {
    Json layers = Json::array();
    for (const NetworkLayer& layer : system.further_layers) {
      layers.push_back(
          {{"background", json_list(layer.background)}, {"arcs", json_arcs(layer.influence)}});
    }
    members.emplace_back("further_layers", std::move(layers));
  }
}

template <class System>
void read_system(const Field& file, Index /*state_size*/, Index /*input_size*/, System& system) {
  for (const auto& [name, matrix] : named_matrices(system)) {
    *matrix = file[name].matrix();
  }
}

/// A list of whole numbers below `end`. `what` they number is for the message.
inline std::vector<Index> read_numbers_below(const Field& list, Index end, const char* what) {
  const Vector values = list.vector();
  std::vector<Index> numbers;
  numbers.reserve(static_cast<std::size_t>(values.size()));
  for (const double value : values) {
    require(value >= 0 && value < static_cast<double>(end) && value == std::floor(value),
            list.name(), " holds ", value, ", but the ", what, " are 0 to ", end - 1);
    numbers.push_back(static_cast<Index>(value));
  }
  return numbers;
}

template <class Self = void>
void read_arcs(const Field& arcs, Index nodes,
               kmpc::detail::Late<InfluenceMatrix, Self>& influence) {
  const Vector strength = arcs["strength"].vector();
  const auto read_nodes = [&](const char* key) {
    std::vector<Index> ends = read_numbers_below(arcs[key], nodes, "nodes");
    require_size(arcs[key].name(), std::ssize(ends), strength.size());
    return ends;
  };
  const std::vector<Index> from = read_nodes("from");
  const std::vector<Index> to = read_nodes("to");
  std::vector<Eigen::Triplet<double, Index>> entries;
  entries.reserve(from.size());
  for (Index arc = 0; arc < strength.size(); ++arc) {
    entries.emplace_back(to.begin()[arc], from.begin()[arc], strength[arc]);
  }
  influence.resize(nodes, nodes);
  influence.setFromTriplets(entries.begin(), entries.end());
  require(influence.nonZeros() == strength.size(), arcs.name(), " lists an arc more than once");
}

template <class = void>
void read_system(const Field& file, Index state_size, Index inputs, NetworkSystem& system) {
  system.inputs = inputs;
  system.steps = file["steps"].count();
  for (const auto& [name, number] : named_numbers(system)) {
    *number = file[name].number();
  }
  for (const auto& [name, matrix] : named_rates(system)) {
    *matrix = file[name].matrix();
  }
  if (file.has("transitions")) {
    system.compartments = file["compartments"].count();
    require_at_least("compartments", system.compartments, 2);
    for (const Field& item : file["transitions"].items()) {
      system.transitions.push_back({item["from"].count(), item["to"].count(), item["by"].count(),
                                    item["layer"].count(), item["rate"].matrix(),
                                    item["rate_input"].matrix()});
    }
  }
  const Index entries = system.compartments - 1;
  require(state_size % entries == 0, "state_labels has ", state_size, " entries, but must have ",
          entries, " for each node");
  const Index nodes = state_size / entries;
  if (file.has("input_of_node")) {
    system.groups = read_numbers_below(file["input_of_node"], inputs, "inputs");
  }
  const auto read_layer = [&](const Field& given, auto& layer) {
    layer.background = given["background"].vector();
    read_arcs(given["arcs"], nodes, layer.influence);
  };
  read_layer(file, system);
  if (file.has("further_layers")) {
    const std::vector<Field> layers = file["further_layers"].items();
    // Even a layer without arcs has an entry for each node, which the file need not hold.
    require_memory(8 * dense_bytes(nodes, std::ssize(layers)), "reading its layers",
                   "use a machine with more");
    system.further_layers.resize(layers.size());
    for (std::size_t at = 0; at < layers.size(); ++at) {
      read_layer(layers[at], system.further_layers[at]);
    }
  }
}

/// The matrices of an export. Those of a further layer or a transition end in its number.
template <class = void>
std::vector<std::pair<std::string, Matrix>> network_matrices(const NetworkSystem& system) {
  const Index nodes = system.nodes();
  require_memory(6 * dense_bytes(nodes * system.layers(), nodes), "exporting W as a dense matrix",
                 "list the edges instead");
  std::vector<std::pair<std::string, Matrix>> matrices;
  const auto add = [&](const std::string& name, Index rows, Index cols) -> Matrix& {
    return matrices.emplace_back(name, kmpc::detail::zeros(rows, cols)).second;
  };
  for (Index layer = 0; layer < system.layers(); ++layer) {
    const std::string suffix = layer == 0 ? "" : join('_', layer);
    Matrix& dense = add("W" + suffix, nodes, nodes);
    for (Index node = 0; node < nodes; ++node) {
      for (InfluenceMatrix::InnerIterator arc(system.influence_in(layer), node); arc; ++arc) {
        dense(node, arc.col()) = arc.value();
      }
    }
    matrices.emplace_back("background" + suffix,
                          kmpc::detail::copy_of(system.background_in(layer)));
  }
  for (const auto& [name, matrix] : named_rates(system)) {
    matrices.emplace_back(name, *matrix);
  }
  Matrix table(std::ssize(system.transitions), 4);
  for (Index row = 0; const NetworkTransition& transition : system.transitions) {
    Index col = 0;
    for (const Index entry : {transition.from, transition.to, transition.by, transition.layer}) {
      table(row, col++) = static_cast<double>(entry);
    }
    matrices.emplace_back(join("rate_", row), transition.rate);
    matrices.emplace_back(join("rate_input_", row++), transition.rate_input);
  }
  matrices.emplace_back("transitions", table);
  Matrix& groups = add("groups", std::ssize(system.groups), 1);
  for (Index node = 0; node < groups.rows(); ++node) {
    groups(node, 0) = static_cast<double>(system.input_of(node));
  }
  return matrices;
}

}  // namespace kmpc::io::detail
