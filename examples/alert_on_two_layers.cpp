// A process of your own, on two layers: SAIS. Nodes catch a disease from their contacts, and turn
// alert when they hear that a friend is ill, which makes them harder to infect. The network model
// is told the layers, and learns how strongly each acts.
#include <cmath>
#include <iostream>
#include <kmpc/kmpc.hpp>

int main() {
  const kmpc::Process sais(
      {"S", "A", "I"},
      {{.from = "S", .to = "I", .rate = 0.6, .by = "I", .layer = "contact", .input = -0.6},
       {.from = "A", .to = "I", .rate = 0.15, .by = "I", .layer = "contact", .input = -0.15},
       {.from = "S", .to = "A", .rate = 0.4, .by = "I", .layer = "friends"},
       {.from = "I", .to = "S", .rate = 1.0}},
      {.period = 0.5});
  const std::vector<kmpc::Layer> layers{
      {"contact", kmpc::erdos_renyi({.nodes = 50, .edges = 150})},
      {"friends", kmpc::watts_strogatz({.nodes = 50, .edges = 100})}};

  // How much does alertness help?
  const auto late_prevalence = [&](const kmpc::Process& process) {
    const kmpc::ClosedLoopResult outbreaks = kmpc::run_closed_loop(
        kmpc::Gillespie(process, layers), kmpc::ConstantPolicy{kmpc::Vector::Zero(50)},
        {.periods = 20, .start = kmpc::outbreak_of(process, 0.2)});
    return 100 * outbreaks.prevalence.row(20).mean();
  };
  const double alert = late_prevalence(sais);
  const double unaware = late_prevalence(sais.with_rate("S:A", 0.0));
  std::cout << "infected after 20 periods: " << alert << "%, and " << unaware
            << "% if nobody turns alert\n";

  // Learn the rates back from snapshots.
  const kmpc::Gillespie plant(sais, layers);
  const auto fit =
      kmpc::NetworkIdentifier({.period = sais.period(), .process = sais, .layers = layers})
          .identify(kmpc::collect_snapshots(plant, {.samples = 4000}));
  const kmpc::Matrix truth = sais.rates(1);
  const kmpc::Matrix learned = fit.statistics.process.value().rates(50);
  bool is_close = true;
  for (kmpc::Index rule = 0; rule < truth.cols(); ++rule) {
    const double rate = learned.col(rule).mean();
    std::cout << sais.transition_name(rule) << ": " << rate << ", truly " << truth(0, rule) << '\n';
    is_close = is_close && std::abs(rate / truth(0, rule) - 1) < 0.25;
  }

  const kmpc::Snapshots cases = kmpc::make_test_cases(plant, {.cases = 50, .runs = 2000});
  const double error = kmpc::prediction_error(fit.model, cases);
  const double yardstick = kmpc::prediction_error(kmpc::mean_field_model(sais, layers), cases);
  std::cout << "prediction error: " << error << "%; the mean field's is " << yardstick << "%\n";
  return alert < unaware && is_close && error < 1.25 * yardstick ? 0 : 1;
}
