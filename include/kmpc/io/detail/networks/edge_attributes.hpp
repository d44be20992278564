#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "kmpc/io/detail/networks/network_builder.hpp"

namespace kmpc::io::detail {

/// Names that mean a weight wherever they stand, so that a 0 there means no edge.
inline bool is_weight_name(std::string_view name) {
  return is_named(name,
                  "value w n freq frequency volume amount strength intensity contacts people "
                  "passengers commuters travellers") ||
         is_named(name.substr(name.find_last_of("_. ") + 1),
                  "weight weights count counts flow flows trips");
}

/// Which of the edges' columns or attributes holds the weights, or `none`. Unless weights are asked
/// for, only one that is named as such is of use, for its zeros.
template <class = void>
std::size_t choose_weights(Source& source, const NetworkBuilder<>& builder,
                           const std::vector<std::string>& names,
                           const std::vector<bool>& numeric) {
  if (const std::string& asked = builder.options().weight_attribute; !asked.empty()) {
    const std::size_t found = LabelFinder(names).find(asked);
    if (found == none && asked != "none") {
      source.fail("the edges have no attribute ", quote(asked), names.empty() ? "" : ", only ",
                  quote_list(names));
    }
    return found;
  }
  std::size_t chosen = none;
  int best = 0;
  std::vector<std::string> candidates;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const bool usable = numeric[i] && !is_unnamed(names[i]) &&
                        !is_named(names[i], "id key networkxkey edgeid index label");
    const int merit = is_named(names[i], "weight weights") ? 3
                      : !usable                            ? 0
                      : is_named(names[i], "value w")      ? 2
                                                           : 1;
    if (merit > 0) {
      candidates.push_back(names[i]);
    }
    if (merit > best) {
      best = merit;
      chosen = i;
    }
  }
  if (chosen == none || !builder.weighted()) {
    return chosen != none && is_weight_name(names[chosen]) ? chosen : none;
  }
  source.note("weights are from ", quote(names[chosen]),
              candidates.size() > 1 ? "; the edges have " + quote_list(candidates) : "");
  return chosen;
}

/// The named attributes of edges, kept until it is known which of them holds the weights.
/// The texts must outlive it.
template <class = void>
class EdgeAttributes {
 public:
  EdgeAttributes(Source& source, NetworkBuilder<>& builder) : source_(source), builder_(builder) {}

  /// For the edge that was added last.
  void add(std::string_view name, std::string_view text, std::size_t offset) {
    if (builder_.weighted() || is_weight_name(name)) {
      values_.push_back({position(name, text), builder_.edges() - 1, text, offset});
    }
  }

  /// For the edges that lack the attribute.
  void add_default(std::string_view name, std::string_view text, std::size_t offset) {
    values_.push_back({position(name, text), none, text, offset});
  }

  void apply() {
    const std::size_t chosen = choose_weights(source_, builder_, names_.texts, numeric_);
    std::vector<const Value*> given(builder_.edges());
    const Value* fallback = nullptr;
    for (const Value& value : values_) {
      if (value.attribute == chosen) {
        (value.edge == none ? fallback : given[value.edge]) = &value;
      }
    }
    for (std::size_t edge = 0; edge < given.size(); ++edge) {
      if (const Value* value = given[edge] != nullptr ? given[edge] : fallback) {
        builder_.weigh(edge, value->text, value->offset);
      }
    }
  }

 private:
  struct Value {
    std::size_t attribute;
    std::size_t edge;
    std::string_view text;
    std::size_t offset;
  };

  std::size_t position(std::string_view name, std::string_view text) {
    const std::size_t number = names_(name);
    if (number == numeric_.size()) {
      numeric_.push_back(parse_plain(trim(text)).has_value());
    }
    return number;
  }

  Source& source_;
  NetworkBuilder<>& builder_;
  Numbering names_;
  std::vector<bool> numeric_;
  std::vector<Value> values_;
};

}  // namespace kmpc::io::detail
