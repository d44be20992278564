#pragma once

#include <algorithm>
#include <string_view>
#include <vector>

#include "kmpc/io/detail/networks/edge_attributes.hpp"
#include "kmpc/io/detail/text/entities.hpp"

namespace kmpc::io::detail {

/// Reads GML: keys, each followed by a number, a quoted text, or a list of keys in brackets.
template <class = void>
class GmlReader {
 public:
  GmlReader(Source& source, NetworkBuilder<>& builder)
      : source_(source), builder_(builder), text_(source.text()) {}

  void read() {
    source_.note("GML");
    std::size_t graphs = 0;
    for (Pair pair; next(pair, none);) {
      if (pair.is_list && is_one_of(pair.key, "graph") && ++graphs == 1) {
        read_graph(pair.offset);
      } else if (pair.is_list) {
        skip_list(pair.offset);
      }
    }
    if (graphs == 0) {
      source_.fail("has no \"graph [ ... ]\"");
    }
    if (graphs > 1) {
      source_.note("only the first of ", graphs, " graphs was read");
    }
  }

 private:
  struct Pair {
    std::string_view key;
    std::string_view value;
    std::size_t offset = 0;
    bool is_list = false;
  };

  /// Empty at the end of the text. A quoted text keeps its quotation marks.
  std::string_view token() {
    while (at_ < text_.size() && (is_space(text_[at_]) || text_[at_] == '#')) {
      at_ = text_[at_] == '#' ? std::min(text_.find('\n', at_), text_.size()) : at_ + 1;
    }
    const std::size_t begin = at_;
    if (text_.substr(at_).starts_with('"')) {
      const std::size_t close = text_.find('"', at_ + 1);
      if (close == none) {
        source_.fail_at(begin, "a quotation mark is opened and never closed");
      }
      at_ = close + 1;
    } else if (at_ < text_.size()) {
      at_ = std::clamp(text_.find_first_of("[]\" \t\n", at_), begin + 1, text_.size());
    }
    return text_.substr(begin, at_ - begin);
  }

  /// The next pair of the list that starts at `list`, or of the top level (`none`).
  bool next(Pair& pair, std::size_t list) {
    pair.key = token();
    pair.offset = at_ - pair.key.size();
    if (pair.key.empty() && list != none) {
      source_.fail_at(list, "the file ends before this list is closed with ]");
    }
    if (pair.key.empty() || (pair.key == "]" && list != none)) {
      return false;
    }
    if (!is_letter(pair.key[0]) && pair.key[0] != '_') {
      source_.fail_at(pair.offset, "a key must come here, not ", quote(pair.key));
    }
    pair.value = token();
    if (pair.value.empty() || pair.value == "]") {
      source_.fail_at(pair.offset, "the key ", quote(pair.key), " has no value");
    }
    pair.is_list = pair.value == "[";
    if (pair.value[0] == '"') {
      pair.value = trim(pair.value.substr(1, pair.value.size() - 2));
    }
    return true;
  }

  void skip_list(std::size_t list) {
    Pair pair;
    for (std::size_t depth = 1; depth > 0;) {
      if (!next(pair, list)) {
        --depth;
      } else if (pair.is_list && ++depth > max_nesting) {
        source_.fail_at(pair.offset, "lists are nested more than ", max_nesting, " deep");
      }
    }
  }

  /// The pairs of a list, without the lists among them.
  const std::vector<Pair>& read_flat(std::size_t list) {
    flat_.clear();
    for (Pair pair; next(pair, list);) {
      if (pair.is_list) {
        skip_list(pair.offset);
      } else {
        flat_.push_back(pair);
      }
    }
    return flat_;
  }

  static std::string_view value_of(const std::vector<Pair>& pairs, std::string_view key) {
    const auto found = std::find_if(pairs.begin(), pairs.end(),
                                    [&](const Pair& pair) { return is_one_of(pair.key, key); });
    return found == pairs.end() ? std::string_view() : found->value;
  }

  /// Edges may come before their nodes and the direction, so they get a second pass.
  void read_graph(std::size_t list) {
    const std::size_t begin = at_;
    Direction direction = Direction::both_ways;
    for (Pair pair; next(pair, list);) {
      if (pair.is_list && is_one_of(pair.key, "node")) {
        const std::vector<Pair>& node = read_flat(pair.offset);
        const std::string_view label = value_of(node, "label");
        builder_.declare_node(value_of(node, "id"),
                              expand_entities(label.empty() ? value_of(node, "name") : label),
                              pair.offset);
      } else if (pair.is_list) {
        skip_list(pair.offset);
      } else if (is_one_of(pair.key, "directed") && is_one_of(pair.value, "1 true")) {
        direction = Direction::one_way;
      }
    }
    at_ = begin;
    EdgeAttributes<> attributes(source_, builder_);
    for (Pair pair; next(pair, list);) {
      if (pair.is_list && is_one_of(pair.key, "edge")) {
        read_edge(pair.offset, direction, attributes);
      } else if (pair.is_list) {
        skip_list(pair.offset);
      }
    }
    attributes.apply();
  }

  void read_edge(std::size_t list, Direction direction, EdgeAttributes<>& attributes) {
    const std::vector<Pair>& edge = read_flat(list);
    builder_.add_declared_edge([&](auto end) { return value_of(edge, end); }, direction, list);
    for (const Pair& pair : edge) {
      if (!is_one_of(pair.key, "source target")) {
        attributes.add(pair.key, pair.value, pair.offset);
      }
    }
  }

  Source& source_;
  NetworkBuilder<>& builder_;
  std::string_view text_;
  std::size_t at_ = 0;
  std::vector<Pair> flat_;
};

}  // namespace kmpc::io::detail
