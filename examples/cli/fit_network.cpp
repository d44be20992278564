#include "fit_network.hpp"

#include <utility>

#include "fit.hpp"
#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/identification/selection.hpp"

namespace kmpc::cli {

void add_network_fit_options(CLI::App& /*command*/, NetworkFitArguments& /*arguments*/) {}

FitResult fit_network(const FitArguments& arguments) {
  const FitData data = load_fit_data(arguments);
  NetworkIdentifierOptions options{.period = arguments.process.period,
                                   .progress = terminal_progress()};
  if (arguments.known_graph) {
    options.known_graph = load_known_graph(arguments, data);
  }
  const NetworkIdentifier identifier(std::move(options));
  auto fit = identifier.identify(data.view);
  io::ModelInfo info = data.info;
  info.samples = fit.statistics.samples;
  info.held_out_error = fit.held_out_error;
  if (!fit.statistics.message.empty()) {
    info.warnings.push_back(fit.statistics.message);
  }
  std::optional<double> persistence;
  if (!arguments.series.empty() && data.view.samples() >= 5) {
    // The identifier holds out samples at random, whose neighbours in time would flatter it.
    const HoldOut parts(data.view);
    info.held_out_error = parts.error(identifier.identify(parts.training()).model);
    persistence = parts.persistence_error();
  }
  return {{std::move(info), std::move(fit.model)}, persistence};
}

}  // namespace kmpc::cli
