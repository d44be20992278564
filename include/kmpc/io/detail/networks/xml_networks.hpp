#pragma once

#include <pugixml.hpp>
#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

#include "kmpc/io/detail/networks/edge_attributes.hpp"
#include "kmpc/io/detail/text/entities.hpp"

namespace kmpc::io::detail {

/// Reads GraphML and GEXF.
template <class = void>
class XmlNetworkReader {
 public:
  XmlNetworkReader(Source& source, NetworkBuilder<>& builder)
      : source_(source), builder_(builder), attributes_(source, builder) {}

  /// Returns the format that was read.
  NetworkFormat read(NetworkFormat asked) {
    if (contains(source_.text(), "&")) {
      source_.rewrite(XmlEntities<>(source_).expand());
    }
    const std::string_view text = source_.text();
    const pugi::xml_parse_result parsed =
        document_.load_buffer(text.data(), text.size(), pugi::parse_default, pugi::encoding_utf8);
    if (!parsed) {
      source_.fail_at(static_cast<std::size_t>(parsed.offset),
                      "the XML is damaged or cut short: ", parsed.description());
    }
    const pugi::xml_node root = document_.document_element();
    const NetworkFormat format = tag(root) == "gexf" ? NetworkFormat::gexf : NetworkFormat::graphml;
    if (tag(root) != to_string(format) || (asked != NetworkFormat::automatic && asked != format)) {
      source_.fail_at(offset(root), "the XML's root is ", quote(tag(root)), ", but must be ",
                      asked == NetworkFormat::automatic ? "graphml or gexf" : to_string(asked));
    }
    gexf_ = format == NetworkFormat::gexf;
    source_.note(gexf_ ? "GEXF" : "GraphML");
    std::size_t graphs = 0;
    for (const pugi::xml_node element : root.children()) {
      if (tag(element) != "graph" || ++graphs == 1) {
        collect(element, Direction::both_ways, 1);
      }
    }
    if (graphs > 1) {
      source_.note("only the first of ", graphs, " graphs was read");
    }
    for (const pugi::xml_node node : nodes_) {
      builder_.declare_node(attribute(node, "id"),
                            gexf_ ? attribute(node, "label") : graphml_name(node), offset(node));
    }
    for (const auto& [edge, direction] : edges_) {
      read_edge(edge, direction);
    }
    attributes_.apply();
    return format;
  }

 private:
  using KeyNames = std::unordered_map<std::string_view, std::string_view>;

  /// Without a namespace prefix.
  static std::string_view tag(pugi::xml_node element) {
    const std::string_view name = element.name();
    return name.substr(name.find(':') + 1);
  }
  static std::string_view attribute(pugi::xml_node element, const char* name) {
    return trim(element.attribute(name).value());
  }
  static std::size_t offset(pugi::xml_node element) {
    return static_cast<std::size_t>(element.offset_debug());
  }
  static pugi::xml_node child(pugi::xml_node parent, std::string_view name) {
    return parent.find_child([&](pugi::xml_node element) { return tag(element) == name; });
  }
  static std::string_view name_of(const KeyNames& names, std::string_view key) {
    const auto found = names.find(key);
    return found == names.end() ? key : found->second;
  }
  static Direction stated(std::string_view word, Direction otherwise) {
    return is_one_of(word, "directed true 1")             ? Direction::one_way
           : is_one_of(word, "undirected mutual false 0") ? Direction::both_ways
                                                          : otherwise;
  }

  /// Gathers keys, nodes and edges, also those of graphs that are nested in nodes.
  void collect(pugi::xml_node element, Direction direction, std::size_t depth) {
    const std::string_view name = tag(element);
    if (depth > max_nesting) {
      source_.fail_at(offset(element), "elements are nested more than ", max_nesting, " deep");
    }
    if (name == "hyperedge") {
      source_.fail_at(offset(element), "a hyperedge is not an edge between two nodes");
    }
    if (name == "key" || name == "attribute") {
      read_key(element);
    } else if (name == "edge") {
      edges_.emplace_back(element,
                          stated(attribute(element, gexf_ ? "type" : "directed"), direction));
    } else if (name == "node") {
      nodes_.push_back(element);
    } else if (name == "graph") {
      direction = stated(attribute(element, gexf_ ? "defaultedgetype" : "edgedefault"), direction);
    }
    if (is_one_of(name, "graph nodes node edges attributes")) {
      for (const pugi::xml_node inner : element.children()) {
        collect(inner, direction, depth + 1);
      }
    }
  }

  void read_key(pugi::xml_node key) {
    const std::string_view id = attribute(key, "id");
    const std::string_view title = attribute(key, gexf_ ? "title" : "attr.name");
    const std::string_view name = title.empty() ? id : title;
    const std::string_view owner = gexf_ ? attribute(key.parent(), "class") : attribute(key, "for");
    const bool for_all = owner.empty() || owner == "all";
    if (for_all || owner == "node") {
      node_keys_[id] = name;
    }
    if (for_all || owner == "edge") {
      edge_keys_[id] = name;
      if (const pugi::xml_node fallback = child(key, "default")) {
        attributes_.add_default(name, fallback.text().get(), offset(fallback));
      }
    }
  }

  /// Gephi keeps a node's name as "label". igraph and yEd number the ids n0, n1, ..., and keep the
  /// name as "name" or in a drawing. Other ids are names already.
  [[nodiscard]] std::string_view graphml_name(pugi::xml_node node) const {
    const std::string_view id = attribute(node, "id");
    const bool numbered = id.starts_with('n') && all_digits(id.substr(1));
    std::string_view name;
    for (const pugi::xml_node data : node.children()) {
      if (tag(data) != "data") {
        continue;
      }
      const std::string_view key = name_of(node_keys_, attribute(data, "key"));
      if (numbered && is_one_of(key, "name")) {
        return data.text().get();
      }
      if (is_one_of(key, "label")) {
        name = data.text().get();
      } else if (numbered && name.empty()) {
        name = child(data.first_child(), "NodeLabel").text().get();
      }
    }
    return name;
  }

  void read_edge(pugi::xml_node edge, Direction direction) {
    builder_.add_declared_edge([&](auto end) { return attribute(edge, end); }, direction,
                               offset(edge));
    if (!edge.attribute("weight").empty()) {
      attributes_.add("weight", attribute(edge, "weight"), offset(edge));
    }
    for (const pugi::xml_node value : (gexf_ ? child(edge, "attvalues") : edge).children()) {
      if (tag(value) == "data") {
        attributes_.add(name_of(edge_keys_, attribute(value, "key")), value.text().get(),
                        offset(value));
      } else if (tag(value) == "attvalue") {
        const char* const key = value.attribute("for").empty() ? "id" : "for";
        attributes_.add(name_of(edge_keys_, attribute(value, key)), attribute(value, "value"),
                        offset(value));
      }
    }
  }

  Source& source_;
  NetworkBuilder<>& builder_;
  pugi::xml_document document_;
  EdgeAttributes<> attributes_;
  KeyNames node_keys_;
  KeyNames edge_keys_;
  std::vector<pugi::xml_node> nodes_;
  std::vector<std::pair<pugi::xml_node, Direction>> edges_;
  bool gexf_ = false;
};

}  // namespace kmpc::io::detail
