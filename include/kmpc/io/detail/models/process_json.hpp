#pragma once

#include <string>
#include <utility>
#include <vector>

#include "kmpc/io/detail/models/model_json.hpp"
#include "kmpc/process/process.hpp"

// A Process in JSON: the same in a file of its own and inside a model file.
namespace kmpc::io::detail {

template <class Object = Json>
Object process_json(const Process& process) {
  Object json = Object::object();
  if (!process.name().empty()) {
    json["name"] = process.name();
  }
  json["compartments"] = process.compartments();
  if (!process.options().infected.empty()) {
    json["infected"] = process.options().infected;
  }
  json["period"] = process.period();
  for (const Transition& transition : process.transitions()) {
    Object item = Object::object();
    item["from"] = transition.from;
    item["to"] = transition.to;
    const auto rates = transition.rate.values();
    item["rate"] = transition.rate.is_shared()
                       ? Object(rates.front())
                       : Object(std::vector<double>(rates.begin(), rates.end()));
    if (!transition.by.empty()) {
      item["by"] = transition.by;
    }
    if (!transition.layer.empty()) {
      item["layer"] = transition.layer;
    }
    if (transition.input != 0) {
      item["input"] = transition.input;
    }
    json["transitions"].push_back(std::move(item));
  }
  return json;
}

template <class = void>
Process read_process_json(const Field& field) {
  const auto text_of = [](const Field& object, const char* key) {
    return object.has(key) ? object[key].text() : std::string();
  };
  std::vector<std::string> compartments = field["compartments"].texts();
  std::vector<Transition> transitions;
  for (const Field& item : field["transitions"].items()) {
    Transition transition{.from = item["from"].text(),
                          .to = item["to"].text(),
                          .by = text_of(item, "by"),
                          .layer = text_of(item, "layer"),
                          .input = item.has("input") ? item["input"].number() : 0};
    if (item.has("rate")) {
      const Field rate = item["rate"];
      transition.rate = rate.is_list() ? PerEntry(rate.vector()) : PerEntry(rate.number());
    }
    transitions.push_back(std::move(transition));
  }
  return {
      std::move(compartments),
      std::move(transitions),
      {.infected = field.has("infected") ? field["infected"].texts() : std::vector<std::string>{},
       .period = field.has("period") ? field["period"].number() : 1,
       .name = text_of(field, "name")}};
}

}  // namespace kmpc::io::detail
