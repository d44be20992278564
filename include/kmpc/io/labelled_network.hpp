#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "kmpc/io/detail/text/text.hpp"
#include "kmpc/io/file_error.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc::io {

enum class NetworkFormat : std::uint8_t {
  automatic,  ///< Detected from the contents.
  edges,      ///< Rows of `u v` or `u v weight`.
  contacts,   ///< Rows of `t i j`.
  matrix,     ///< An adjacency matrix, as text or .npy. A row's node infects a column's.
  mtx,        ///< Matrix Market.
  graphml,
  gexf,
  gml,
  pajek
};

struct NetworkFileOptions {
  /// Default: detected.
  NetworkFormat format = NetworkFormat::automatic;
  /// Whether edges act one way. Default: as the file declares, and undirected if it does not say.
  std::optional<bool> directed{};
  /// Whether to use the file's weights; for contacts, their number. Default: every weight is 1.
  bool weighted = false;
  /// The column or attribute that holds the weights. Naming one implies `weighted`. Default:
  /// "weight", "value", or else the first that holds numbers.
  std::string weight_attribute{};
};

struct LabelledNetwork {
  /// It also counts the self-loops and repeated edges that were dropped.
  Network network;
  /// A distinct label for each node.
  std::vector<std::string> labels{};
  NetworkFormat format = NetworkFormat::edges;
  /// How the file was understood.
  std::vector<std::string> notes{};
};

namespace detail {

/// For each NetworkFormat, its name and then its aliases.
inline constexpr std::array<std::string_view, 9> network_format_names{
    "auto automatic",
    "edges edge edgelist el snap konect ncol",
    "contacts contact contactlist tij sociopatterns",
    "matrix adjacency adjacencymatrix adj npy",
    "mtx matrixmarket mm",
    "graphml",
    "gexf",
    "gml",
    "pajek net paj"};

}  // namespace detail

inline std::string_view to_string(NetworkFormat format) {
  const std::string_view names = detail::network_format_names.at(static_cast<std::size_t>(format));
  return names.substr(0, names.find(' '));
}

/// The format with this name or a common alias, such as "edge-list" or "tij".
inline NetworkFormat network_format(std::string_view name) {
  std::string known;
  for (std::size_t i = 0; i < detail::network_format_names.size(); ++i) {
    const auto format = static_cast<NetworkFormat>(i);
    if (detail::is_named(name, detail::network_format_names[i])) {
      return format;
    }
    known.append(i == 0 ? "" : ", ").append(to_string(format));
  }
  detail::fail("the network format is ", detail::quote(name), ", but must be one of ", known);
}

}  // namespace kmpc::io
