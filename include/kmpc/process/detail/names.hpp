#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/core/errors.hpp"
#include "kmpc/process/transition.hpp"

namespace kmpc::detail {

/// -1 if the name is absent.
inline Index position_of(const std::vector<std::string>& names, std::string_view name) {
  const auto found = std::find(names.begin(), names.end(), name);
  return found == names.end() ? -1 : found - names.begin();
}

/// "S, I and R".
inline std::string list_names(const std::vector<std::string>& names) {
  std::string text;
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (i > 0) {
      text += i + 1 == names.size() ? " and " : ", ";
    }
    text += names[i];
  }
  return text;
}

/// The names stand in cells, column labels and names of transitions, so they hold no separator.
template <class = void>
void require_compartment_names(const std::vector<std::string>& names) {
  for (Index c = 0; const std::string& name : names) {
    require(!name.empty() && name.find_first_of(":/@=,;\"' \t\r\n") == std::string::npos,
            "a compartment is named '", name,
            "', but a name must not be empty, or hold a space, a quote or any of : / @ = , ;");
    require(position_of(names, name) == c++, "the compartment ", name, " is given twice");
  }
}

inline std::string transition_name(const Transition& transition, bool with_inducer) {
  std::string name = transition.from + ':' + transition.to;
  if (with_inducer && !transition.by.empty()) {
    name += '/' + transition.by;
  }
  if (!transition.layer.empty()) {
    name += '@' + transition.layer;
  }
  return name;
}

/// Whether `A:B[/C][@layer]` covers the transition. An empty C asks for a spontaneous one, and an
/// empty layer for the plain network.
inline bool names_transition(std::string_view name, const Transition& transition) {
  const auto cut_matches = [&](char mark, const std::string& part) {
    const std::size_t at = name.find(mark);
    const bool matches = at == std::string_view::npos || name.substr(at + 1) == part;
    name = name.substr(0, at);
    return matches;
  };
  return cut_matches('@', transition.layer) && cut_matches('/', transition.by) &&
         name == transition.from + ':' + transition.to;
}

template <class = void>
bool same_rates(const PerEntry& a, const PerEntry& b) {
  return a.is_shared() == b.is_shared() &&
         std::equal(a.values().begin(), a.values().end(), b.values().begin(), b.values().end());
}

/// The inducing compartments, and the latent stages on the way from an induced change to them.
template <class = void>
SignedVector<char> infected_by_default(Index size, const std::vector<Rule>& rules) {
  SignedVector<char> infected(size);
  SignedVector<char> caught(size);
  for (const Rule& rule : rules) {
    if (rule.by > 0) {
      infected[rule.by] = caught[rule.to] = 1;
    }
  }
  // The first pass follows a node from its exposure until it is infectious, and the second walks
  // back. Neither goes through the first compartment.
  const auto spread = [&](const auto& mark) {
    for (Index round = 0; round < size; ++round) {
      for (const Rule& rule : rules) {
        if (!rule.induced() && rule.from > 0 && rule.to > 0) {
          mark(rule);
        }
      }
    }
  };
  spread([&](const Rule& rule) {
    if (caught[rule.from] != 0 && infected[rule.from] == 0) {
      caught[rule.to] = 1;
    }
  });
  spread([&](const Rule& rule) {
    if (caught[rule.from] != 0 && infected[rule.to] != 0) {
      infected[rule.from] = 1;
    }
  });
  return infected;
}

}  // namespace kmpc::detail
