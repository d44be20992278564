#pragma once

#include <Eigen/SparseCore>
#include <string_view>
#include <utility>
#include <vector>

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

inline void write_system(const NetworkSystem& system, JsonMembers& members) {
  members.emplace_back("steps", system.steps);
  for (const auto& [name, number] : named_numbers(system)) {
    members.emplace_back(name, *number);
  }
  for (const auto& [name, matrix] : named_rates(system)) {
    members.emplace_back(name, json_rows(*matrix));
  }
  members.emplace_back("background", json_list(system.background));
  std::vector<Index> from;
  std::vector<Index> to;
  std::vector<double> strength;
  for (Index node = 0; node < system.influence.outerSize(); ++node) {
    for (decltype(system.influence)::InnerIterator arc(system.influence, node); arc; ++arc) {
      from.push_back(arc.col());
      to.push_back(node);
      strength.push_back(arc.value());
    }
  }
  members.emplace_back("arcs", Json{{"from", from}, {"to", to}, {"strength", strength}});
}

template <class System>
void read_system(const Field& file, Index /*state_size*/, Index /*input_size*/, System& system) {
  for (const auto& [name, matrix] : named_matrices(system)) {
    *matrix = file[name].matrix();
  }
}

inline void read_system(const Field& file, Index nodes, Index inputs, NetworkSystem& system) {
  system.inputs = inputs;
  system.steps = file["steps"].count();
  for (const auto& [name, number] : named_numbers(system)) {
    *number = file[name].number();
  }
  for (const auto& [name, matrix] : named_rates(system)) {
    *matrix = file[name].matrix();
  }
  system.background = file["background"].vector();
  const Vector strength = file["arcs"]["strength"].vector();
  const auto read_nodes = [&](const char* key) {
    const Field field = file["arcs"][key];
    Vector ends = field.vector();
    require_size(field.name(), ends.size(), strength.size());
    for (const double node : ends) {
      require(node >= 0 && node < static_cast<double>(nodes) && node == std::floor(node),
              field.name(), " holds ", node, ", but the nodes are 0 to ", nodes - 1);
    }
    return ends;
  };
  const Vector from = read_nodes("from");
  const Vector to = read_nodes("to");
  std::vector<Eigen::Triplet<double>> arcs;
  arcs.reserve(static_cast<std::size_t>(strength.size()));
  for (Index arc = 0; arc < strength.size(); ++arc) {
    arcs.emplace_back(static_cast<int>(to[arc]), static_cast<int>(from[arc]), strength[arc]);
  }
  system.influence.resize(nodes, nodes);
  system.influence.setFromTriplets(arcs.begin(), arcs.end());
  require(system.influence.nonZeros() == strength.size(), "arcs lists an arc more than once");
}

}  // namespace kmpc::io::detail
