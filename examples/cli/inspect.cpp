#include "inspect.hpp"

#include <algorithm>
#include <complex>
#include <iomanip>
#include <iostream>
#include <memory>
#include <utility>
#include <variant>

#include "commands.hpp"
#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/io/model_export.hpp"
#include "kmpc/io/model_file.hpp"
#include "kmpc/model/spectrum.hpp"
#include "predict.hpp"

namespace kmpc::cli {
namespace {

using nlohmann::json;

std::string describe_dictionary(const RuntimeDictionary& dictionary, Index state_size) {
  std::string text;
  bool standardised = false;
  for (const RuntimeDictionary::Part& part : dictionary.parts()) {
    text.append(text.empty() ? "" : " + ").append(io::detail::type_name(part.functions));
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

/// The saved residual of the nearest eigenvalue: another machine may order close ones otherwise.
json residual_of(const io::ModelInfo& info, std::complex<double> value) {
  const auto distance = [&](const auto& saved) { return std::abs(saved.value - value); };
  const auto nearest = std::ranges::min_element(info.residuals, {}, distance);
  return nearest != info.residuals.end() && distance(*nearest) < 1e-6 ? json(nearest->residual)
                                                                      : json();
}

json complex_list(const Eigen::VectorXcd& values) {
  return {{"real", io::detail::json_list(values.real())},
          {"imag", io::detail::json_list(values.imag())}};
}

std::string rounded_complex(std::complex<double> value) {
  return rounded(value.real()) + (value.imag() == 0 ? ""
                                                    : (value.imag() < 0 ? "-" : "+") +
                                                          rounded(std::abs(value.imag())) + 'i');
}

/// The states in which a mode is largest.
std::string largest_entries(const Eigen::VectorXcd& mode, const Labels& labels) {
  Vector sizes = mode.head(std::ssize(labels)).cwiseAbs();
  std::string text;
  for (Index k = 0, at = 0; k < 3 && sizes.maxCoeff(&at) > 0; ++k) {
    text += join(k > 0 ? ", " : "", io::detail::quote(labels[static_cast<std::size_t>(at)]), ' ',
                 rounded(sizes[at]));
    sizes[at] = 0;
  }
  return text;
}

struct InspectCommand {
  std::string path{};
  bool as_json = false;
  bool edges = false;
  Index modes = 10;
  std::string states{};
  std::string inputs{};
  std::filesystem::path folder{};

  void add_spectrum(const io::SavedModel& saved, const Spectrum& found,
                    ModelSummary& summary) const {
    const Index shown = std::min(modes, found.values.size());
    std::ostringstream table;
    const auto row = [&](const std::string& value, const std::string& modulus,
                         const std::string& residual, const std::string& mode) {
      table << std::left << std::setw(24) << value << std::setw(11) << modulus << std::setw(11)
            << residual << mode << '\n';
    };
    row("eigenvalue", "modulus", "residual", "mode's largest entries");
    for (Index j = 0; j < found.values.size(); ++j) {
      const std::complex<double> value = found.values[j];
      const json residual = residual_of(saved, value);
      json entry{{"real", value.real()},
                 {"imag", value.imag()},
                 {"modulus", std::abs(value)},
                 {"residual", residual}};
      if (j < shown) {
        entry["mode"] = complex_list(found.modes.col(j).head(std::ssize(saved.state_labels)));
        entry["eigenfunction"] = complex_list(found.coefficients.row(j).transpose());
        row(rounded_complex(value), rounded(std::abs(value)),
            residual.is_null() ? "unknown" : rounded(residual.get<double>()),
            largest_entries(found.modes.col(j), saved.state_labels));
      }
      summary.json["eigenvalues"].push_back(std::move(entry));
    }
    summary.text += join('\n', table.str(), "\nShown: ", shown, " of ", found.values.size(),
                         " (--modes). A residual near 1 or above marks a spurious pair.\n");
  }

  void print_eigenfunctions(const Eigen::MatrixXcd& values) const {
    Labels labels;
    Matrix parts(2 * std::min(modes, values.rows()), values.cols());
    for (Index j = 0; 2 * j < parts.rows(); ++j) {
      labels.push_back(join("phi", j + 1, "_real"));
      labels.push_back(join("phi", j + 1, "_imag"));
      parts.row(2 * j) = values.row(j).real();
      parts.row(2 * j + 1) = values.row(j).imag();
    }
    io::write_csv(std::cout, labels, parts);
  }

  void print(const ModelSummary& summary) const {
    std::cout << (as_json ? summary.json.dump(2) + '\n' : summary.text);
    summary.warn();
  }

  template <SpectralModel M>
  void show(const io::SavedModel& saved, const M& model) const {
    require(!edges, "--edges needs a model from --method network, but ", path, " holds a ",
            io::detail::kind_name(model.system()), " one");
    const Spectrum found = spectrum(model);
    if (!states.empty()) {
      print_eigenfunctions(
          eigenfunctions(model, found, load_start_states(saved, states, inputs).states));
      return;
    }
    ModelSummary summary = summarise_model(saved, std::abs(found.values[0]));
    add_spectrum(saved, found, summary);
    print(summary);
  }

  void show(const io::SavedModel& saved, const NetworkKoopman<>& model) const {
    require(states.empty(), "--eigenfunctions needs a linear or bilinear model, but ", path,
            " holds a network model");
    ModelSummary summary = summarise_model(saved, std::nullopt);
    if (edges) {
      summary.json["edges"] = json::array();
      summary.text = "from,to,strength\n";
      for (const Edge& arc : learned_edges(model.system())) {
        const std::string& from = saved.state_labels[static_cast<std::size_t>(arc.from)];
        const std::string& to = saved.state_labels[static_cast<std::size_t>(arc.to)];
        summary.json["edges"].push_back({{"from", from}, {"to", to}, {"strength", arc.weight}});
        summary.text += io::csv_field(from) + ',' + io::csv_field(to) + ',' +
                        io::format_number(arc.weight) + '\n';
      }
    }
    print(summary);
  }

  void operator()() const {
    const io::SavedModel saved = io::load_model(path);
    const auto inspect = [&](const auto& model) {
      if (!folder.empty()) {
        note(join("wrote ", io::detail::quote_list(io::export_matrices(folder, model)), " to ",
                  folder.string(), " as .npy, as .csv and in model.mat"));
      }
      show(saved, model);
    };
    std::visit(inspect, saved.model);
  }
};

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
  ModelSummary summary{{{"method", saved.method},
                        {"state_labels", saved.state_labels},
                        {"input_labels", saved.input_labels},
                        {"state_delays", saved.delays.states},
                        {"input_delays", saved.delays.inputs},
                        {"warnings", saved.warnings}}};
  const auto add_count = [&](const char* key, const char* title, Index count) {
    summary.add(key, count, title, std::to_string(count));
  };
  const auto add_labels = [&](const char* key, const Labels& labels) {
    summary.add(
        key, labels.size(), key,
        labels.empty() ? "none" : join(labels.size(), ": ", io::detail::quote_list(labels)));
  };
  const auto add_model = [&](const auto& model) {
    const std::string kind(io::detail::kind_name(model.system()));
    const bool named = !saved.method.empty() && saved.method != kind;
    summary.add("kind", kind, "model", kind + (named ? " (" + saved.method + ')' : ""));
    add_labels("states", saved.state_labels);
    add_labels("inputs", saved.input_labels);
    if (saved.delays.depth() > 0) {
      summary.add(
          "state_delays", saved.delays.states, "delays",
          join(saved.delays.states, " of the states, ", saved.delays.inputs, " of the inputs"));
    }
    if constexpr (requires { model.system().influence; }) {
      add_count("arcs", "arcs (one-way edges)", model.system().influence.nonZeros());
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
  return summary;
}

void add_inspect_command(CLI::App& app) {
  auto& command = *app.add_subcommand("inspect", "Show a model's spectrum or edges, or export it");
  const auto options = std::make_shared<InspectCommand>();
  command.add_option("MODEL", options->path, "A file from kmpc fit")->required();
  auto* as_json = command.add_flag("--json", options->as_json, "Print JSON");
  command.add_flag("--edges", options->edges, "List a network model's edges, strongest first");
  add_count_option(command, "--modes", options->modes, "How many modes and eigenfunctions to show");
  auto* states = command.add_option("--eigenfunctions", options->states,
                                    "Print their values at the states of this table");
  states->type_name("FILE")->excludes(as_json);
  command.add_option("--inputs", options->inputs, "Its inputs, for a model with delayed inputs")
      ->type_name("FILE")
      ->needs(states);
  command.add_option("--export", options->folder, "Write the matrices for NumPy and MATLAB")
      ->type_name("DIR");
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
