#include "estimate_observer.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "forecast.hpp"
#include "kmpc/process/states.hpp"

namespace kmpc::cli {
namespace seeing {
namespace {

/// The options, or else the model's own measurement. `holds_chances` is what is known of the model.
Measurement measurement_for(const io::SavedModel& saved, const SeeingArguments& given,
                            bool holds_chances) {
  const bool is_test = given.sensitivity || given.specificity;
  if (given.noise || saved.delays.depth() > 0 || !(holds_chances || is_test)) {
    require(!is_test, "--sensitivity and --specificity do not suit a model with delays");
    return {.cell = Cell::level, .noise = given.noise.value_or(0)};
  }
  Measurement measurement =
      saved.measurement.value_or(saved.posterior ? saved.posterior->measurement : Measurement{});
  if (is_test) {
    measurement.reports.clear();
    measurement.sensitivity = given.sensitivity.value_or(measurement.sensitivity);
    measurement.specificity = given.specificity.value_or(measurement.specificity);
  }
  measurement.validate();
  if (measurement.sensitivity + measurement.specificity <= 1) {
    note(
        "warning: the sensitivity and the specificity sum to 1 or less, so a positive test does "
        "not speak for an infection");
  }
  return saved.process ? for_process(measurement, *saved.process) : measurement;
}

std::optional<PerEntry> values_of(const char* option, const std::string& text,
                                  const Labels& labels) {
  return text.empty() ? std::nullopt : std::optional<PerEntry>(per_label(option, text, labels));
}

Index compartments_of(const io::SavedModel& saved) {
  const auto* network = std::get_if<NetworkKoopman<>>(&saved.model);
  return network != nullptr ? network->compartments() : 2;
}

/// Its cells are the nodes' compartments, or else the states' values.
template <class Make>
Seer seer_with(const io::SavedModel& saved, const Measurement& measurement, const Make& make) {
  if (measurement.cell != Cell::compartment || !saved.process) {
    return {make(saved.state_labels),
            saved.state_labels,
            {},
            measurement.cell == Cell::compartment ? compartments_of(saved) : 0};
  }
  const Labels nodes = node_labels(*saved.process, saved.state_labels);
  return {make(nodes), nodes, saved.process->compartments(), saved.process->size()};
}

template <class M>
Seer seer_for(const M& model, const io::SavedModel& saved, const SeeingArguments& given) {
  if constexpr (std::same_as<M, NetworkKoopman<>>) {
    if (NetworkFilter::suits(model.system()) && saved.delays.depth() == 0) {
      require(given.process_noise.empty(), "--process-noise has no effect on a network model");
      const Measurement measurement = measurement_for(saved, given, true);
      return seer_with(saved, measurement, [&](const Labels& cells) {
        return NetworkFilter(model, {.measurement = measurement,
                                     .prior = values_of("--prior", given.prior, cells),
                                     .negligible = given.negligible,
                                     .process = saved.process});
      });
    }
  }
  const Measurement measurement = measurement_for(saved, given, saved.process.has_value());
  const bool coded = measurement.cell == Cell::compartment;
  require(!coded || given.process_noise.empty(), "--process-noise has no effect on chances");
  return seer_with(saved, measurement, [&](const Labels& cells) {
    KalmanOptions options{.measurement = measurement,
                          .process_noise = values_of("--process-noise", given.process_noise, cells),
                          .prior = values_of("--prior", given.prior, cells),
                          .delays = saved.delays};
    if (coded && saved.process) {
      options.compartments = saved.process->size();
      if (options.prior) {
        const Index n = std::ssize(cells);
        Vector state = Vector::Zero(model.state_size());
        state.segment((saved.process->first_infectious() - 1) * n, n) =
            options.prior->expand(n, "prior");
        options.prior = state;
      }
    }
    return KalmanFilter(model, options);
  });
}

Seer seer_for(const CountKoopman& model, const io::SavedModel& saved,
              const SeeingArguments& given) {
  require(!given.any(),
          "a model for counts knows its own noise and prior, so it takes no options of the "
          "measurement");
  return {CountFilter(model), saved.state_labels, {}};
}

/// One step of the file is one period, as in a fit.
void set_times(io::Series& series, double period, const std::string& name) {
  const double step = series.calendar.step;
  constexpr double rounding = 1e-3;
  if (series.calendar.kind == io::TimeKind::number && step != 1 &&
      std::abs(step / period - 1) > rounding) {
    note(join("the usual step of ", name, ", ", step, ", is taken for the model's period of ",
              period));
  }
  for (Episode& episode : series.episodes) {
    episode.times *= period / step;
  }
}

/// The labels in the order of the file's columns, where it has one for each.
Labels in_file_order(const io::Series& series, const Labels& labels) {
  Labels found;
  for (const io::ColumnUse& column : series.columns) {
    if (column.role == io::ColumnRole::state) {
      found.push_back(column.label);
    }
  }
  Labels sorted = found;
  Labels wanted = labels;
  std::sort(sorted.begin(), sorted.end());
  std::sort(wanted.begin(), wanted.end());
  return sorted == wanted ? found : labels;
}

/// Whether the series itself has a column for each input.
bool holds_inputs(const io::Series& series, const Labels& inputs) {
  return std::all_of(inputs.begin(), inputs.end(), [&](const std::string& label) {
    return std::any_of(series.columns.begin(), series.columns.end(), [&](const io::ColumnUse& use) {
      return use.label == label && use.role != io::ColumnRole::state;
    });
  });
}

}  // namespace
}  // namespace seeing

CLI::Option* add_seeing_options(CLI::App& command, SeeingArguments& seeing) {
  CLI::Option* series = add_series_options(command, seeing.series);
  const std::string group =
      "Measurement (a VALUE is a number, or a table with a value for each label)";
  auto* sensitivity =
      command.add_option("--sensitivity", seeing.sensitivity,
                         "Chance that a test finds an infection (default: the model's, or 1)");
  auto* specificity =
      command.add_option("--specificity", seeing.specificity,
                         "Chance that it clears a healthy node (default: the model's, or 1)");
  sensitivity->group(group);
  specificity->group(group);
  command
      .add_option("--prior", seeing.prior,
                  "Chance of infection, or state, before the first row (default: from that row)")
      ->type_name("VALUE")
      ->group(group);
  command
      .add_option("--noise", seeing.noise, "Standard deviation of a measured number (default: 0)")
      ->excludes(sensitivity)
      ->excludes(specificity)
      ->group(group);
  command
      .add_option("--process-noise", seeing.process_noise,
                  "That of a linear model's error in a period (default: --noise)")
      ->type_name("VALUE")
      ->group(group);
  return series;
}

void Seer::check(const VectorView& row, const std::string& place) const {
  for (Index i = 0; codes > 0 && i < row.size(); ++i) {
    const bool is_code =
        row[i] >= 0 && row[i] < static_cast<double>(codes) && row[i] == std::floor(row[i]);
    require(is_code || std::isnan(row[i]), place, " holds ", row[i], " for ",
            io::quote(labels.begin()[i]),
            ", but a cell must be empty, or a whole number from 0 to ", codes - 1);
  }
}

Seer make_seer(const io::SavedModel& saved, const SeeingArguments& seeing) {
  return std::visit([&](const auto& model) { return seeing::seer_for(model, saved, seeing); },
                    saved.model);
}

SeenSeries load_seen(const io::SavedModel& saved, const SeeingArguments& seeing, const Seer& seer) {
  if (std::holds_alternative<CountFilter>(seer.observer)) {
    io::Series counts = load_counts_for(saved, seeing.series);
    Labels file_labels = seeing::in_file_order(counts, seer.labels);
    return {std::move(counts), std::move(file_labels)};
  }
  const auto* filter = std::get_if<NetworkFilter>(&seer.observer);
  const bool has_inputs = !saved.input_labels.empty();
  SeriesArguments files = seeing.series;
  require(has_inputs || files.inputs.empty(), "--inputs is given, but the model has no inputs");
  require(!files.options.skip_missing,
          "--skip-missing would lose data: an empty cell is one that was not observed");
  files.options.state_columns = seer.labels;
  files.options.compartments = seer.compartments;
  files.options.keep_missing = true;
  files.options.absent_states = true;
  files.options.need_pairs = false;
  files.options.gaps = filter != nullptr ? io::Gaps::keep : io::Gaps::fill;
  if (!files.inputs.empty() ||
      (has_inputs && seeing::holds_inputs(read_series(files), saved.input_labels))) {
    files.options.input_columns = saved.input_labels;
  }
  io::Series series = load_series(files);
  for (auto rows = series.episode_rows.begin(); const Episode& episode : series.episodes) {
    for (Index time = 0; const std::size_t row : *rows++) {
      seer.check(episode.states.col(time++), join(files.name(), ": row ", row + 1));
    }
  }
  if (has_inputs && series.input_labels.empty()) {
    if (series.pairs() > 0) {
      note("warning: without --inputs, every input is taken to have been 0");
    }
    for (Episode& episode : series.episodes) {
      episode.inputs.setZero(std::ssize(saved.input_labels), episode.states.cols());
    }
  }
  if (filter != nullptr) {
    seeing::set_times(series, filter->period(), files.name());
  }
  Labels file_labels = seeing::in_file_order(series, seer.labels);
  return {std::move(series), std::move(file_labels)};
}

Vector last_input(const Episode& episode) {
  const Index rows = episode.states.cols();
  return rows > 1 && episode.inputs.size() > 0 ? Vector(episode.inputs.col(rows - 2)) : Vector();
}

}  // namespace kmpc::cli
