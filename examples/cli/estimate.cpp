#include "kmpc/estimation/estimate.hpp"

#include <iostream>
#include <memory>

#include "commands.hpp"
#include "estimate_observer.hpp"
#include "kmpc/io/model_file.hpp"
#include "kmpc/io/write_table.hpp"
#include "kmpc/process/states.hpp"

namespace kmpc::cli {
namespace {

struct EstimateCommand {
  std::string model{};
  SeeingArguments seeing{};
  bool smoothed = false;
  std::optional<Index> test_next{};

  template <Smoother O>
  [[nodiscard]] Matrix states_in(const O& observer, const Episode& episode) const {
    return smoothed ? smooth(observer, episode) : estimate(observer, episode);
  }

  [[noreturn]] static Matrix states_in(const CountFilter& /*observer*/,
                                       const Episode& /*episode*/) {
    fail("a model for counts has no hidden states to print; use kmpc forecast");
  }

  void print_states(const io::SavedModel& saved, const Seer& seer, const SeenSeries& seen) const {
    const io::Series& series = seen.series;
    const Index present = std::ssize(saved.state_labels);
    Matrix states = Matrix::Constant(present, series.rows, not_observed);
    const ProgressCallback progress = terminal_progress();
    for (Index done = 0; const Episode& episode : series.episodes) {
      const Matrix found = std::visit(
          [&](const auto& observer) { return states_in(observer, episode); }, seer.observer);
      for (Index time = 0; const std::size_t row : series.episode_rows.begin()[done]) {
        if (row != io::Series::no_row) {
          states.col(static_cast<Index>(row)) = found.col(time).head(present);
        }
        ++time;
      }
      if (++done; progress) {
        progress({"estimating", done, std::ssize(series.episodes)});
      }
    }
    Labels labels = seer.labels;
    Labels file_labels = seen.file_labels;
    if (!seer.compartments.empty() && !saved.process->is_sis()) {
      states = states_to_chances(*saved.process, states);
      labels = chance_labels(*saved.process, labels);
      file_labels = chance_labels(*saved.process, file_labels);
    }
    io::write_csv(std::cout, file_labels,
                  io::match_columns({.labels = file_labels}, labels).to_file(states));
  }

  /// The next period is taken to have the input of the last.
  void print_tests(const Seer& seer, const io::Series& series) const {
    const auto* prior = std::get_if<NetworkFilter>(&seer.observer);
    require(prior != nullptr, "--test-next needs a network model of an epidemic");
    std::string text = "episode,rank,node\n";
    for (std::size_t e = 0; e < series.episodes.size(); ++e) {
      NetworkFilter filter = *prior;
      follow(filter, series.episodes[e]);
      const Vector input = last_input(series.episodes[e]);
      filter.predict(input.size() > 0 ? input : Vector(Vector::Zero(filter.input_size())));
      const std::string& name = series.episode_names[e];
      for (Index rank = 1; const Index node : filter.worth_testing(*test_next)) {
        text += join(name.empty() ? join(e + 1) : io::csv_field(name), ',', rank++, ',',
                     io::csv_field(seer.labels.begin()[node]), '\n');
      }
    }
    std::cout << text;
  }

  void operator()() const {
    const io::SavedModel saved = io::load_model(model);
    const Seer seer = make_seer(saved, seeing);
    const SeenSeries seen = load_seen(saved, seeing, seer);
    if (test_next) {
      print_tests(seer, seen.series);
    } else {
      print_states(saved, seer, seen);
    }
  }
};

}  // namespace

void add_estimate_command(CLI::App& app) {
  auto& command = *app.add_subcommand("estimate", "Estimate each state from what was measured");
  const auto options = std::make_shared<EstimateCommand>();
  command.add_option("model", options->model, "A model file")->required();
  add_seeing_options(command, options->seeing)->required();
  command
      .add_option("--inputs", options->seeing.series.inputs,
                  "Table of the inputs, with a row for each row of the series")
      ->type_name("FILE");
  auto* smooth = command.add_flag("--smooth", options->smoothed, "Use the later rows too");
  add_count_option(command, "--test-next", options->test_next,
                   "List this many nodes that are most worth testing next, and no states")
      ->excludes(smooth);
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
