#pragma once

#include <algorithm>
#include <cstdint>
#include <nlohmann/json.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/memory.hpp"
#include "kmpc/io/detail/text/text.hpp"
#include "kmpc/io/file_error.hpp"

namespace kmpc::io::detail {

using Json = nlohmann::json;
/// The members of the outermost object, in the order in which they are written.
using JsonMembers = std::vector<std::pair<std::string, Json>>;

// docs/model-files.md lists these limits.
inline constexpr int max_model_nesting = 32;
inline constexpr Index max_model_count = 1'000'000'000;

template <class = void>
Json json_list(const VectorView& values) {
  return std::vector<double>(values.data(), values.data() + values.size());
}

/// A list of rows, or null for a matrix without entries.
template <class = void>
Json json_rows(const ConstBlock& matrix) {
  Json rows;
  for (Index row = 0; row < matrix.rows && matrix.cols > 0; ++row) {
    rows.push_back(json_list(column_of(matrix.t(), row)));
  }
  return rows;
}
KMPC_PRECOMPILED(Json json_rows(const ConstBlock&));

/// One member to a line, so that the head of a file can be read by eye.
template <class = void>
std::string dump_members(const JsonMembers& members) {
  std::string text;
  for (const auto& [key, value] : members) {
    try {
      text.append(text.empty() ? "{\n\"" : ",\n\"").append(key).append("\": ").append(value.dump());
    } catch (const Json::type_error&) {
      fail(key, " holds text that is not UTF-8");
    }
  }
  return text + "\n}\n";
}
KMPC_PRECOMPILED(std::string dump_members(const JsonMembers&));

/// Checks the limits before a tree is built.
template <class = void>
Json parse_json(std::string_view text) {
  int depth = 0;
  double values = 0;
  bool in_string = false;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (c == '"') {
      in_string = !in_string;
    } else if (in_string) {
      at += c == '\\' ? 1 : 0;
    } else if (c == '[' || c == '{' || c == ':') {
      values += 4;
      depth += c == ':' ? 0 : 1;
      require(depth <= max_model_nesting, "is nested more than ", max_model_nesting, " deep");
    } else {
      values += c == ',' ? 1 : 0;
      depth -= depth > 0 && (c == ']' || c == '}') ? 1 : 0;
    }
  }
  require_memory(64 * values, "reading it", "use a machine with more");
  try {
    return Json::parse(text);
  } catch (const Json::parse_error& error) {
    require(!trim(text).empty(), "is empty, but must be a model file");
    require(depth == 0 || error.byte <= text.size(), "is truncated: it ends after ", text.size(),
            " bytes, in the middle of its JSON");
    const std::string_view before = text.substr(0, error.byte - 1);
    const auto lines = std::count(before.begin(), before.end(), '\n');
    fail("is not a model file, or is damaged: it is not valid JSON at line ", lines + 1, " (byte ",
         error.byte, ')');
  } catch (const Json::out_of_range&) {
    fail("holds a number that is too large for a double");
  }
}
KMPC_PRECOMPILED(Json parse_json(std::string_view));

/// A value in a file. It knows its own name, for the message if it is not what it must be.
class Field {
 public:
  explicit Field(const Json& value, std::string name = {})
      : value_(&value), name_(std::move(name)) {}

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] bool is_null() const { return value_->is_null(); }
  [[nodiscard]] bool is_list() const { return value_->is_array(); }
  /// Whether a member is there, and is not null.
  [[nodiscard]] bool has(const char* key) const {
    return value_->contains(key) && !value_->at(key).is_null();
  }

  Field operator[](const char* key) const {
    expect(value_->is_object(), "an object");
    const std::string name = name_.empty() ? key : name_ + '.' + key;
    require(value_->contains(key), name, " is missing");
    return Field(value_->at(key), name);
  }

  template <class = void>
  [[nodiscard]] std::vector<Field> items() const {
    expect(value_->is_array(), "a list");
    std::vector<Field> fields;
    for (const Json& item : *value_) {
      fields.emplace_back(item, name_ + '[' + std::to_string(fields.size()) + ']');
    }
    return fields;
  }

  [[nodiscard]] std::string text() const {
    expect(value_->is_string(), "text");
    return value_->get<std::string>();
  }

  template <class = void>
  [[nodiscard]] std::vector<std::string> texts() const {
    std::vector<std::string> list;
    for (const Field& item : items()) {
      list.push_back(item.text());
    }
    return list;
  }

  [[nodiscard]] double number() const {
    expect(value_->is_number(), "a number");
    return value_->get<double>();
  }

  [[nodiscard]] Index count(Index most = max_model_count) const {
    const double value = number();
    require(value >= 0 && value <= static_cast<double>(most) && value == std::floor(value), name_,
            " is ", value, ", but must be a whole number from 0 to ", most);
    return static_cast<Index>(value);
  }

  template <class = void>
  [[nodiscard]] Vector vector() const {
    expect(value_->is_array(), "a list of numbers");
    Vector values(value_->size());
    for (Index i = 0; const Json& item : *value_) {
      values[i] =
          item.is_number() ? item.get<double>() : Field(item, join(name_, '[', i, ']')).number();
      ++i;
    }
    return values;
  }

  template <class = void>
  [[nodiscard]] Matrix matrix() const {
    if (is_null()) {
      return {};
    }
    const std::vector<Field> rows = items();
    const std::size_t cols = rows.empty() ? 0 : rows.front().value_->size();
    // All lengths come first, so that one long row cannot claim memory for many.
    for (const Field& row : rows) {
      row.expect(row.value_->is_array(), "a list of numbers");
      require(row.value_->size() == cols, row.name_, " has ", row.value_->size(),
              " entries, but the first row has ", cols);
    }
    expect(cols > 0, "null or a list of rows that are not empty");
    Matrix values(rows.size(), cols);
    for (Index i = 0; const Field& row : rows) {
      assign(Block(values).t().col(i++), row.vector());
    }
    return values;
  }

 private:
  void expect(bool holds, const char* what) const {
    require(holds, name_, " is of type ", value_->type_name(), ", but must be ", what);
  }

  const Json* value_;
  std::string name_;
};

}  // namespace kmpc::io::detail
