#include <array>
#include <utility>

#include "reproduce.hpp"

namespace kmpc::cli {
namespace {

constexpr const char* error_label = "prediction error (%)";
constexpr const char* from_zero = "set yrange [0:*]";
/// The colours before it are those of the models.
constexpr int first_free_colour = 4;

/// Adds a line for each model, in its colour.
Figure with_models(Figure figure, const workflow::Curves& curves) {
  for (const auto& [name, x, y] : curves) {
    const bool is_true = name == "simulation";
    figure.series.push_back({name, is_true ? Mark::line : Mark::line_with_points,
                             is_true ? black : colour_of(name), x, y});
  }
  return figure;
}

/// Each family of graphs has a colour, and its second curve is dashed.
Figure sweep_figure(const char* id, const char* title, const char* x_label, const char* caption,
                    const workflow::Curves& curves) {
  Figure figure{id, title, x_label, error_label, caption, {}, from_zero};
  const auto each = static_cast<int>(curves.size() / workflow::graph_families.size());
  for (int k = 0; const auto& [name, x, y] : curves) {
    figure.series.push_back({name, k % each == 0 ? Mark::line_with_points : Mark::dashed_line,
                             first_free_colour + k / each, x, y});
    ++k;
  }
  return figure;
}

Figure trajectory_figure(const std::string& id, const std::string& title,
                         const workflow::Curves& curves) {
  return with_models({id,
                      title,
                      "time (periods)",
                      "infected (% of nodes)",
                      "ER graph, from 10% infected. Each model sees the start state alone.",
                      {},
                      from_zero},
                     curves);
}

void draw_constant_input(const workflow::Reproduction& found, Report& report) {
  report.heading("Constant input");
  report.figure(
      trajectory_figure("constant_input", "Constant input, β = 0.5", found.constant_trajectory));
  report.figure(
      probability_figure("node_probabilities", found.first_predictions, found.first_chances));
  report.figure(sweep_figure("error_by_rbfs", "Error of the full model against its size",
                             "number of RBFs", "Constant input, β = 0.5.", found.error_by_rbfs));
  report.figure(sweep_figure("error_by_rank", "Error of the reduced model against its order",
                             "order r (modes)", "Constant input, β = 0.5.", found.error_by_rank));
  report.figure(sweep_figure("error_by_reproduction", "Error against the reproduction number",
                             "reproduction number (β × spectral radius / δ)",
                             "Each model is trained and tested at one constant β.",
                             found.error_by_reproduction));
}

void draw_varying_input(const workflow::Reproduction& found, Report& report) {
  const Matrix& rates = found.oscillating_rates;
  Figure input{"oscillating_input", "The oscillating input", "period",
               "infection rate β (per unit of time)",
               "A sine with a period of 10, whose phase moves by a quarter turn across the nodes."};
  for (int colour = first_free_colour;
       const Index node : {Index{0}, rates.rows() / 2, rates.rows() - 1}) {
    input.series.push_back({join("node ", node), Mark::line_with_points, colour++,
                            counting(rates.cols()).array() + 1, rates.row(node)});
  }
  report.heading("Varying input");
  report.figure(input);
  const std::array ranges{std::pair("narrow", workflow::narrow_range),
                          std::pair("wide", workflow::wide_range)};
  for (std::size_t k = 0; const auto& [name, range] : ranges) {
    report.figure(trajectory_figure(join("oscillating_", name),
                                    "Oscillating input, trained on " + range.text(),
                                    found.oscillating_trajectories.at(k++)));
  }
  for (std::size_t k = 0; const auto& [name, range] : ranges) {
    report.figure(
        with_models({join("homogeneous_", name),
                     "Error against a homogeneous input, trained on " + range.text(),
                     "infection rate β of every node (per unit of time)",
                     error_label,
                     "ER graph. The scale is logarithmic: few are infected at a low rate.",
                     {},
                     "set logscale y"},
                    found.error_by_rate.at(k++)));
  }
}

void draw_budget(const Scores& scores, const Vector& katz, Report& report) {
  report.heading("Limited budget, ER graph");
  report.figure(prevalence_figure("budget_prevalence", scores));
  report.figure(allocation_figure("budget_allocation", scores, katz, 0));
  report.figure({"budget_difference",
                 "Full minus reduced allocation",
                 "Katz centrality (share of the highest)",
                 "difference in input (units of rate)",
                 "A point for each node. Away from zero, the two linear controllers disagree.",
                 {{"edmd minus reduced", Mark::points, colour_of("edmd"), katz / katz.maxCoeff(),
                   workflow::result_of(scores, "edmd").mean_inputs.col(0) -
                       workflow::result_of(scores, "reduced").mean_inputs.col(0)}},
                 "set yrange [-1.1:1.1]"});
}

void draw_minimum_cost(const Scores& scores, const Vector& katz, Report& report) {
  const Index last = scores.front().result.effort.rows() - 1;
  report.heading("Minimum cost, ER graph");
  report.figure(prevalence_figure("cost_prevalence", scores));
  report.figure(allocation_figure("cost_allocation_first", scores, katz, 0));
  report.figure(allocation_figure("cost_allocation_last", scores, katz, last));
  report.figure(effort_figure("cost_effort", scores));
  report.figure(cost_figure("cost_cost", scores));
}

}  // namespace

void draw_reproduction(const workflow::Reproduction& found, Report& report) {
  draw_constant_input(found, report);
  draw_varying_input(found, report);
  draw_budget(found.with_budget, found.katz, report);
  draw_minimum_cost(found.at_least_cost, found.katz, report);
}

}  // namespace kmpc::cli
