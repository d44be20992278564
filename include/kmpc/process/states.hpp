#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "kmpc/process/process.hpp"

// With n nodes and k compartments, there are three ways to write where the nodes are. Each has a
// column for each time or sample.
//
//   codes     n rows        a node's compartment, from 0 to k - 1; NaN if it was not observed
//   states    n (k - 1)     row (c - 1) n + i is the chance that node i is in compartment c >= 1
//   chances   n k           the same with the first compartment in front
//
// With two compartments, codes are states.

namespace kmpc {

/// The number of nodes behind a state of `state_size` entries.
inline Index node_count(const Process& process, Index state_size) {
  detail::require(state_size % (process.size() - 1) == 0, "a state has ", state_size,
                  " entries, but must have ", process.size() - 1, " for each node");
  return state_size / (process.size() - 1);
}

/// A node that was not observed gets NaN in all its entries.
template <class = void>
Matrix codes_to_states(const Process& process, const MatrixView& codes) {
  const Index nodes = codes.rows();
  Matrix states(process.state_size(nodes), codes.cols());
  for (Index col = 0; col < codes.cols(); ++col) {
    for (Index node = 0; node < nodes; ++node) {
      const double code = codes(node, col);
      const bool is_missing = std::isnan(code);
      detail::require(is_missing || (code >= 0 && code < static_cast<double>(process.size()) &&
                                     code == std::floor(code)),
                      "node ", node, " in column ", col, " has the code ", code,
                      ", but the compartments are numbered from 0 to ", process.size() - 1);
      for (Index c = 1; c < process.size(); ++c) {
        states((c - 1) * nodes + node, col) =
            is_missing ? code : static_cast<double>(code == static_cast<double>(c));
      }
    }
  }
  return states;
}

template <class = void>
Matrix states_to_chances(const Process& process, const MatrixView& states) {
  const Index nodes = node_count(process, states.rows());
  Matrix chances(nodes + states.rows(), states.cols());
  for (Index col = 0; col < states.cols(); ++col) {
    for (Index node = 0; node < nodes; ++node) {
      double rest = 1;
      for (Index row = node; row < states.rows(); row += nodes) {
        rest -= chances(nodes + row, col) = states(row, col);
      }
      chances(node, col) = rest < 0 ? 0 : rest;
    }
  }
  return chances;
}

/// Each node's most likely compartment, or NaN if its entries hold one.
template <class = void>
Matrix states_to_codes(const Process& process, const MatrixView& states) {
  const Index nodes = node_count(process, states.rows());
  Matrix codes(nodes, states.cols());
  for (Index col = 0; col < states.cols(); ++col) {
    for (Index node = 0; node < nodes; ++node) {
      Index best = 1;
      double rest = 1;
      for (Index c = 1; c < process.size(); ++c) {
        const double chance = states((c - 1) * nodes + node, col);
        best = chance > states((best - 1) * nodes + node, col) ? c : best;
        rest -= chance;
      }
      const bool is_first = rest >= states((best - 1) * nodes + node, col);
      codes(node, col) = std::isnan(rest) ? rest : static_cast<double>(is_first ? 0 : best);
    }
  }
  return codes;
}

/// The share of the nodes in each compartment: k rows.
template <class = void>
Matrix compartment_shares(const Process& process, const MatrixView& states) {
  const Index nodes = node_count(process, states.rows());
  Matrix shares(process.size(), states.cols());
  for (Index col = 0; col < states.cols(); ++col) {
    shares(0, col) = 1;
    for (Index c = 1; c < process.size(); ++c) {
      double sum = 0;
      for (Index node = 0; node < nodes; ++node) {
        sum += states((c - 1) * nodes + node, col);
      }
      shares(0, col) -= shares(c, col) = sum / static_cast<double>(nodes);
    }
  }
  return shares;
}

/// Each node's chance of being infectious: n rows.
template <class = void>
Matrix infectious_chances(const Process& process, const MatrixView& states) {
  const Index nodes = node_count(process, states.rows());
  Matrix chances = detail::zeros(nodes, states.cols());
  for (const Index c : process.infectious()) {
    for (Index i = 0; i < chances.size(); ++i) {
      chances(i) += states((c - 1) * nodes + i % nodes, i / nodes);
    }
  }
  return chances;
}

/// 1 for the entries of a state that stand for an infected compartment, and 0 for the others.
inline Vector infected_entries(const Process& process, Index nodes) {
  Vector marks(process.state_size(nodes));
  for (Index row = 0; row < marks.size(); ++row) {
    marks[row] = process.is_infected(row / nodes + 1) ? 1 : 0;
  }
  return marks;
}

/// `label:C` for each row of the chances.
template <class = void>
std::vector<std::string> chance_labels(const Process& process,
                                       const std::vector<std::string>& nodes) {
  std::vector<std::string> labels;
  for (const std::string& compartment : process.compartments()) {
    for (const std::string& node : nodes) {
      labels.push_back(detail::join(node, ':', compartment));
    }
  }
  return labels;
}

/// `label:C` for each row of a state. With two compartments, the labels of the nodes.
template <class = void>
std::vector<std::string> state_labels(const Process& process,
                                      const std::vector<std::string>& nodes) {
  if (process.size() == 2) {
    return nodes;
  }
  std::vector<std::string> labels = chance_labels(process, nodes);
  labels.erase(labels.begin(), labels.begin() + std::ssize(nodes));
  return labels;
}

/// The inverse of state_labels.
template <class = void>
std::vector<std::string> node_labels(const Process& process, std::vector<std::string> labels) {
  labels.resize(static_cast<std::size_t>(node_count(process, std::ssize(labels))));
  if (process.size() > 2) {
    for (std::string& label : labels) {
      label = label.substr(0, label.rfind(':'));
    }
  }
  return labels;
}

/// Whether some chain of transitions leads from the compartment of a row to that of a column.
template <class = void>
Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic> reachable(const Process& process) {
  Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic> leads(process.size(), process.size());
  for (Index from = 0; from < process.size(); ++from) {
    for (Index to = 0; to < process.size(); ++to) {
      leads(from, to) = from == to;
    }
    for (Index round = 1; round < process.size(); ++round) {
      for (const Rule& rule : process.rules()) {
        leads(from, rule.to) = leads(from, rule.to) || leads(from, rule.from);
      }
    }
  }
  return leads;
}

struct ForbiddenChange {
  Index node = 0;
  /// The column in which the node is in `to`. It was last seen in `from`.
  Index column = 0;
  Index from = 0;
  Index to = 0;
};

/// The earliest change in a history of codes that the process cannot make, such as R to S in SIR.
template <class = void>
std::optional<ForbiddenChange> find_forbidden_change(const Process& process,
                                                     const MatrixView& codes) {
  const auto leads = reachable(process);
  std::vector<Index> last(static_cast<std::size_t>(codes.rows()), -1);
  for (Index col = 0; col < codes.cols(); ++col) {
    for (Index node = 0; Index& from : last) {
      if (const double code = codes(node, col);
          code >= 0 && code < static_cast<double>(process.size())) {
        const auto to = static_cast<Index>(code);
        if (from >= 0 && !leads(from, to)) {
          return ForbiddenChange{node, col, from, to};
        }
        from = to;
      }
      ++node;
    }
  }
  return std::nullopt;
}

}  // namespace kmpc
