#include <iomanip>
#include <string>
#include <utility>
#include <variant>

#include "inspect.hpp"
#include "kmpc/io/model_arcs.hpp"
#include "kmpc/io/model_file.hpp"

namespace kmpc::cli {
namespace {

std::string describe_dictionary(const RuntimeDictionary& dictionary, Index state_size) {
  std::string text;
  bool standardised = false;
  for (const RuntimeDictionary::Part& part : dictionary.parts()) {
    text.append(text.empty() ? "" : " + ").append(io::part_type(part));
    const auto add_details = [&](const auto& functions) {
      if constexpr (requires { functions.degree(); }) {
        text += join(" (degree ", functions.degree(), ')');
      } else if constexpr (requires { functions.width(); }) {
        text +=
            join(" (", functions.size(state_size), " of width ", rounded(functions.width()), ')');
      } else if constexpr (requires { functions.phases(); }) {
        text += join(" (", functions.size(state_size), ')');
      }
    };
    std::visit(add_details, part.functions);
    standardised = standardised || part.scaling;
  }
  return text + (standardised ? ", standardised" : "");
}

void add_checks(const io::SavedModel& saved, ModelSummary& summary) {
  const FitChecks& checks = saved.checks;
  const auto add_error = [&](const char* key, const char* title, std::optional<double> error) {
    if (error) {
      summary.add(key, *error, title, rounded(*error) + " %");
    }
  };
  add_error("persistence_error", "repeating the last state", checks.persistence_error);
  add_error("mean_error", "the training mean", checks.mean_error);
  add_error("noise_floor", "noise floor", checks.noise_floor);
  if (checks.skill) {
    if (!checks.noise_floor) {
      summary.add("noise_floor", nullptr, "noise floor",
                  "not known from one run for each state; the errors include all noise");
    }
    summary.add("skill", *checks.skill, "skill",
                rounded(*checks.skill) + " (0: as the better naive forecast; 1: no error)");
  }
  Labels unidentified;
  for (const UnidentifiedInput& found : checks.unidentified_inputs) {
    unidentified.push_back(saved.input_labels.at(static_cast<std::size_t>(found.input)));
  }
  summary.json["unidentified_inputs"] = unidentified;
}

}  // namespace

std::string rounded(double value) { return join(std::setprecision(4), value); }

void ModelSummary::add(const char* key, nlohmann::json value, const std::string& title,
                       const std::string& shown) {
  json[key] = std::move(value);
  text += join(std::left, std::setw(26), title, shown, '\n');
}

void ModelSummary::warn() const {
  for (const auto& warning : json.at("warnings")) {
    note("warning: " + warning.get<std::string>());
  }
}

ModelSummary summarise_model(const io::SavedModel& saved, std::optional<double> spectral_radius) {
  // The checks come first, since they may be the cause of what the others report.
  Labels warnings = saved.checks.warnings(saved.input_labels);
  warnings.insert(warnings.end(), saved.warnings.begin(), saved.warnings.end());
  ModelSummary summary{{{"method", saved.method},
                        {"state_labels", saved.state_labels},
                        {"input_labels", saved.input_labels},
                        {"state_delays", saved.delays.states},
                        {"input_delays", saved.delays.inputs},
                        {"warnings", warnings}}};
  const auto add_count = [&](const char* key, const char* title, Index count) {
    summary.add(key, count, title, std::to_string(count));
  };
  const auto add_labels = [&](const char* key, const Labels& labels) {
    summary.add(key, labels.size(), key,
                labels.empty() ? "none" : join(labels.size(), ": ", io::quote_list(labels)));
  };
  const auto add_model = [&](const auto& model) {
    const std::string kind(io::model_kind(model));
    const bool named = !saved.method.empty() && saved.method != kind;
    summary.add("kind", kind, "model", kind + (named ? " (" + saved.method + ')' : ""));
    if (saved.process) {
      summary.add("compartments", saved.process->compartments(), "compartments",
                  io::quote_list(saved.process->compartments()));
    }
    add_labels("states", saved.state_labels);
    add_labels("inputs", saved.input_labels);
    if (saved.delays.depth() > 0) {
      summary.add(
          "state_delays", saved.delays.states, "delays",
          join(saved.delays.states, " of the states, ", saved.delays.inputs, " of the inputs"));
    }
    if constexpr (requires { model.system().influence; }) {
      add_count("arcs", "arcs (one-way edges)", std::ssize(io::likely_arcs(saved)));
    } else {
      const std::string text = describe_dictionary(model.dictionary(), model.state_size());
      summary.add("dictionary", text, "dictionary", text);
      add_count("functions", "functions", model.dictionary().size(model.state_size()));
    }
    add_count("lifted_size", "lifted state", model.lifted_size());
  };
  std::visit(add_model, saved.model);
  if (saved.samples > 0) {
    add_count("samples", "samples", saved.samples);
  }
  if (spectral_radius) {
    summary.add("spectral_radius", *spectral_radius, "spectral radius",
                join(std::setprecision(6), *spectral_radius));
    // The constant function's eigenvalue is 1, give or take rounding.
    summary.json["stable"] = *spectral_radius <= 1 + 1e-8;
    if (!summary.json["stable"].get<bool>()) {
      summary.json["warnings"].push_back(join(
          "the model is unstable: its spectral radius is ", std::setprecision(9), *spectral_radius,
          ", so long predictions grow without bound; see --max-radius of kmpc fit"));
    }
  }
  summary.add("held_out_error", saved.held_out_error.value_or(infinity), "held-out error",
              saved.held_out_error ? rounded(*saved.held_out_error) + " %"
                                   : "not known: too few samples were left to hold out");
  add_checks(saved, summary);
  return summary;
}

}  // namespace kmpc::cli
