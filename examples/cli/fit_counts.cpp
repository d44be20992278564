#include "fit_counts.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "fit.hpp"
#include "forecast.hpp"
#include "inspect.hpp"
#include "kmpc/identification/count_identifier.hpp"
#include "kmpc/io/keyed_table.hpp"

namespace kmpc::cli {
namespace counts_fit {

std::vector<Index> running_totals(const CountsFitArguments& arguments, const Labels& regions) {
  const Labels named = arguments.running_totals.value_or(Labels{});
  for (const std::string& label : named) {
    require(std::count(regions.begin(), regions.end(), label) > 0, "--running-totals names ",
            io::quote(label), ", which is no region of the series");
  }
  std::vector<Index> chosen;
  for (Index i = 0; const std::string& label : regions) {
    if (arguments.running_totals &&
        (named.empty() || std::count(named.begin(), named.end(), label) > 0)) {
      chosen.push_back(i);
    }
    ++i;
  }
  return chosen;
}

Vector population(const std::string& path, const Labels& regions) {
  const io::KeyedValues table = io::read_values(path, regions);
  print_notes(path, table.notes);
  for (Index i = 0; const std::string& label : regions) {
    require(table.values[i] > 0, path, ": the population of ", io::quote(label), " is ",
            table.values[i], ", but must be positive");
    ++i;
  }
  return table.values;
}

Network graph(const FitArguments& arguments, const Labels& regions) {
  GraphArguments source = arguments.graph;
  source.name = arguments.known_graph->empty() ? source.name : *arguments.known_graph;
  require(!source.name.empty(), "--known-graph needs a graph, after it or as --graph");
  const io::LabelledNetwork ordered = io::in_order(load_graph(source, arguments.seed), regions,
                                                   {.drop_unknown = true, .name = source.name});
  print_notes(source.name, ordered.notes);
  require(ordered.network.edges() > 0, source.name,
          " has no edge between two regions of the series, which are ", io::quote_list(regions));
  return ordered.network;
}

/// Whether each region has an input of its own.
bool has_regional_inputs(const io::Series& series) {
  const Labels& regions = series.state_labels;
  const Labels& inputs = series.input_labels;
  if (inputs.empty() || inputs == regions) {
    return !inputs.empty();
  }
  const auto clash =
      std::find_first_of(inputs.begin(), inputs.end(), regions.begin(), regions.end());
  if (clash != inputs.end()) {
    fail("the input ", io::quote(*clash),
         " has the name of a region, but not every region has such an input; give one for each "
         "region, or name shared inputs otherwise");
  }
  const bool regional = inputs.size() == regions.size();
  note(regional ? "there are as many inputs as regions, so each acts on the region in its place"
                : "each input acts on all regions");
  return regional;
}

CountIdentifierOptions options_for(const FitArguments& arguments, const io::Series& series) {
  const CountsFitArguments& own = arguments.counts;
  const Labels& regions = series.state_labels;
  CountIdentifierOptions options{.regional_inputs = has_regional_inputs(series),
                                 .running_totals = running_totals(own, regions),
                                 .time_step = series.calendar.step,
                                 .dated = series.calendar.has_dates(),
                                 .progress = terminal_progress()};
  if (arguments.known_graph) {
    options.known_graph = graph(arguments, regions);
  }
  if (!own.population.empty()) {
    options.population = population(own.population, regions);
  }
  if (!own.seasons.empty()) {
    options.seasons = own.seasons == std::vector{0.0} ? std::vector<double>{} : own.seasons;
  } else if (options.dated) {
    options.seasons = calendar_seasons(options.time_step, series.pairs() + 1);
  }
  for (const Coupling coupling : {Coupling::none, Coupling::mean, Coupling::graph}) {
    if (own.coupling == to_string(coupling)) {
      options.coupling = coupling;
    }
  }
  return options;
}

void note_trials(const CountStatistics& statistics, const Labels& inputs,
                 const CountSystem& system) {
  if (statistics.trials.size() > 1) {
    std::string scores;
    for (const CouplingTrial& trial : statistics.trials) {
      scores += join(scores.empty() ? "" : ", ", to_string(trial.coupling), ' ',
                     fixed(trial.log_score, 1));
    }
    note(join("log score of each coupling on the last ", statistics.held_out_rows,
              " rows: ", scores));
  }
  for (Index j = 0; j < (system.regional_inputs ? 1 : system.inputs()); ++j) {
    // Half of a 90% interval, in standard deviations.
    constexpr double half_width = 1.645;
    const double effect = system.input_effect[j];
    const double margin = half_width * statistics.input_effect_spread[j];
    if (system.input_upper[j] > system.input_lower[j]) {
      note(join("raising ",
                system.regional_inputs ? "a region's input"
                                       : io::quote(inputs[static_cast<std::size_t>(j)]),
                " from ", rounded(system.input_lower[j]), " to ", rounded(system.input_upper[j]),
                " multiplies transmission by ", rounded(std::exp(-effect)), " (90% interval: ",
                rounded(std::exp(-effect - margin)), " to ", rounded(std::exp(margin - effect)),
                std::abs(effect) < margin ? "); the data do not show which way it acts" : ")"));
    }
  }
}

}  // namespace counts_fit

void add_counts_fit_options(CLI::App& command, CountsFitArguments& arguments) {
  command
      .add_option("--population", arguments.population, "A table region,population; shares will do")
      ->type_name("FILE")
      ->group(counts_group);
  command
      .add_option("--season", arguments.seasons,
                  "Rows in a season, such as 7 or 52; 0 for none (default: from the dates, or else "
                  "the counts)")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("N")
      ->group(counts_group);
  command
      .add_option("--coupling", arguments.coupling,
                  "Whose cases spread to a region; auto asks held-out rows")
      ->check(CLI::IsMember({"auto", "none", "mean", "graph"}))
      ->capture_default_str()
      ->group(counts_group);
  command
      .add_option_function<Labels>(
          "--running-totals",
          [&arguments](Labels named) {
            std::erase(named, "");
            arguments.running_totals = std::move(named);
          },
          "These regions, or else all, hold running totals: use their differences")
      ->expected(0, -1)
      ->delimiter(',')
      ->type_name("[REGIONS]")
      ->group(counts_group);
  name_fields({{"seasons", "--season"}});
}

FitResult fit_counts(const FitArguments& arguments) {
  require(!arguments.series.empty(),
          "--method counts needs --series, a table of counts by region and time");
  const io::Series series = load_counts(arguments.series);
  const CountIdentifierOptions options = counts_fit::options_for(arguments, series);
  for (const std::string& finding : describe_findings(series, options.running_totals)) {
    note("warning: " + finding);
  }
  CountFit fit = CountIdentifier(options).identify(series.episodes);
  counts_fit::note_trials(fit.statistics, series.input_labels, fit.model.system());
  io::ModelInfo info{.state_labels = series.state_labels,
                     .input_labels = series.input_labels,
                     .samples = series.pairs(),
                     .held_out_error = fit.held_out_error,
                     .warnings = std::move(fit.statistics.warnings)};
  info.checks = std::move(fit.checks);
  return {{std::move(info), std::move(fit.model)}};
}

void summarise_counts(const CountKoopman& model, ModelSummary& summary) {
  const CountSystem& system = model.system();
  const CountParameters& p = system.parameters;
  const double all = 1 + p.neighbour_weight + p.mean_weight;
  const Coupling coupling = p.neighbour_weight > 0 ? Coupling::graph
                            : p.mean_weight > 0    ? Coupling::mean
                                                   : Coupling::none;
  summary.add(
      "coupling", to_string(coupling), "coupling",
      join(to_string(coupling), " (weights: own ", rounded(1 / all), ", neighbours ",
           rounded(p.neighbour_weight / all), ", all regions ", rounded(p.mean_weight / all), ')'));
  std::string seasons;
  for (const double season : system.seasons) {
    seasons += join(seasons.empty() ? "" : " and ", rounded(season));
  }
  summary.add("seasons", system.seasons, "seasons", seasons.empty() ? "none" : seasons + " rows");
  summary.add("growth_rate", model.growth_rate(), "growth at the last row",
              join(rounded(100 * std::expm1(model.growth_rate())), " % a row, beside the seasons"));
  summary.json["input_effect"] =
      std::vector(system.input_effect.data(), system.input_effect.data() + system.inputs());
  for (const CountParameterField& parameter : count_parameter_fields) {
    summary.json["parameters"][parameter.name] = p.*parameter.value;
  }
}

}  // namespace kmpc::cli
