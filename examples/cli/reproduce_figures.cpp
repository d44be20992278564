#include <numbers>
#include <utility>

#include "reproduce.hpp"

namespace kmpc::cli {
namespace {

constexpr const char* error_label = "prediction error (%)";
constexpr RateRange constant_rate{0.5, 0.5};

Vector sweep_points(const Testbed& bed, const std::vector<double>& all) {
  const Index stride = bed.thoroughness.fine ? 1 : 2;
  return Vector::NullaryExpr((std::ssize(all) + stride - 1) / stride,
                             [&](Index i) { return all[static_cast<std::size_t>(i * stride)]; });
}

Vector evaluate(const Vector& points, const auto& function) {
  Vector values(points.size());
  std::transform(points.begin(), points.end(), values.begin(), function);
  return values;
}

std::string from_to(const Vector& errors) {
  return fixed(errors[0], 1) + "% to " + fixed(errors[errors.size() - 1], 1) + '%';
}

Vector start_of_outbreak(const Testbed& bed) {
  Vector state(bed.network.nodes());
  RandomStream random(bed.seed);
  outbreak_of(0.1)(random, state);
  return state;
}

/// The true probabilities of infection under a sequence of inputs, with the start in column 0.
Matrix true_trajectory(const Testbed& bed, const Vector& start, const Matrix& inputs) {
  const auto replay = [&inputs, period = Index{0}](const Vector&) mutable -> Vector {
    return inputs.col(period++);
  };
  return run_closed_loop(bed.plant, replay,
                         {.periods = inputs.cols(),
                          .runs = bed.thoroughness.test_runs,
                          .start = [&](RandomStream&, VectorRef state) { state = start; },
                          .seed = bed.seed})
      .mean_states;
}

Figure trajectory_figure(const std::string& id, const std::string& title, const Testbed& bed,
                         const FittedMethods& models, const Matrix& inputs) {
  Figure figure{id, title, "time (periods)", "infected (% of nodes)",
                "ER graph, from 10% infected. Each model sees the start state alone."};
  figure.settings = "set yrange [0:*]";
  const Vector start = start_of_outbreak(bed);
  const Vector times = counting(inputs.cols() + 1);
  figure.series.push_back({"simulation", Mark::line, black, times,
                           100 * true_trajectory(bed, start, inputs).colwise().mean()});
  const auto add = [&](const char* name, const auto& model) {
    Vector shares(times.size());
    shares << start.mean(), predict_trajectory(model, start, inputs).colwise().mean().transpose();
    figure.series.push_back({name, Mark::line_with_points, colour_of(name), times, 100 * shares});
  };
  models.for_each(add);
  add("mean field", bed.mean_field);
  return figure;
}

/// Errors with a constant input, against the number of RBFs, the order and the reproduction number.
struct Sweeps {
  Figure by_rbfs{"error_by_rbfs",
                 "Error of the full model against its size",
                 "number of RBFs",
                 error_label,
                 "Constant input, β = 0.5.",
                 {},
                 "set yrange [0:*]"};
  Figure by_rank{"error_by_rank",
                 "Error of the reduced model against its order",
                 "order r (modes)",
                 error_label,
                 "Constant input, β = 0.5.",
                 {},
                 "set yrange [0:*]"};
  Figure by_reproduction{"error_by_reproduction",
                         "Error against the reproduction number",
                         "reproduction number (β × spectral radius / δ)",
                         error_label,
                         "Each model is trained and tested at one constant β.",
                         {},
                         "set yrange [0:*]"};

  void add(const Testbed& bed, int colour, Claims& claims) {
    const std::string name = bed.family.name;
    const MethodOptions methods = bed.methods(false);
    const auto fit = [&](const RateRange& range, Index rbfs) {
      const auto source = bed.training(range);
      return EDMD(methods.regression)
          .identify(source, fit_rbf_dictionary(source, {.centres = rbfs, .seed = bed.seed}));
    };
    const Snapshots cases = bed.test_cases(constant_rate);
    const Vector sizes = sweep_points(bed, {25, 50, 100, 150, 200, 300, 400});
    by_rbfs.series.push_back(
        {name, Mark::line_with_points, colour, sizes, evaluate(sizes, [&](double rbfs) {
           return prediction_error(fit(constant_rate, static_cast<Index>(rbfs)).model, cases);
         })});

    const auto full = fit(constant_rate, methods.dictionary.centres);
    const auto reduced_error = [&](double rank) {
      return prediction_error(SVDReducer({.rank = static_cast<Index>(rank)}).reduce(full), cases);
    };
    const Vector ranks = sweep_points(bed, {1, 2, 3, 4, 5, 7, 10, 15, 20});
    by_rank.series.push_back(
        {name, Mark::line_with_points, colour, ranks, evaluate(ranks, reduced_error)});
    const Eigen::Vector2d tail(reduced_error(static_cast<double>(methods.reducer.rank)),
                               reduced_error(20));
    claims.add(join("more than ", methods.reducer.rank, " modes gain little (", name,
                    "; taken as under a fifth of the error)"),
               from_to(tail) + " at 20 modes", tail[1] > 0.8 * tail[0]);

    const Vector rates = sweep_points(bed, {0.25, 0.4, 0.55, 0.75, 1});
    const Vector numbers = rates * spectral_radius(bed.network) / 2;
    Vector of_full(rates.size());
    Vector of_reduced(rates.size());
    for (Index i = 0; i < rates.size(); ++i) {
      const RateRange rate{rates[i], rates[i]};
      const FittedMethods models = fit_methods(bed.training(rate), methods);
      const Snapshots at_rate = bed.test_cases(rate);
      of_full[i] = prediction_error(*models.edmd, at_rate);
      of_reduced[i] = prediction_error(*models.reduced, at_rate);
    }
    by_reproduction.series.push_back(
        {name + " full", Mark::line_with_points, colour, numbers, of_full});
    by_reproduction.series.push_back(
        {name + " reduced", Mark::dashed_line, colour, numbers, of_reduced});
    claims.add("the error falls as the reproduction number grows (" + name + ')', from_to(of_full),
               of_full[rates.size() - 1] < of_full[0]);
  }
};

Figure homogeneous_figure(const std::string& id, const Testbed& bed, const RateRange& range,
                          const FittedMethods& models, Claims& claims) {
  Figure figure{id, "Error against a homogeneous input, trained on " + range.text(),
                "infection rate β of every node (per unit of time)", error_label,
                "ER graph. The scale is logarithmic: few are infected at a low rate."};
  figure.settings = "set logscale y";
  const Vector rates =
      Vector::LinSpaced(bed.thoroughness.fine ? 11 : 5, range.lowest, range.highest);
  for (Index i = 0; i < rates.size(); ++i) {
    const auto predictions =
        compare_predictions(models, bed.mean_field, bed.test_cases({rates[i], rates[i]}));
    for (std::size_t k = 0; k < predictions.size(); ++k) {
      if (const std::string& name = predictions[k].name; i == 0) {
        figure.series.push_back({name, Mark::line_with_points, colour_of(name), rates, rates});
      }
      figure.series[k].y[i] = predictions[k].error;
    }
  }
  const Vector& errors = figure.series.front().y;
  const double middle = errors[errors.size() / 2];
  claims.add("the error grows towards the ends of the training range (" + range.text() + ')',
             join(fixed(middle, 1), "% in the middle; ", fixed(errors[0], 1), "% and ",
                  fixed(errors[errors.size() - 1], 1), "% at the ends"),
             middle < std::min(errors[0], errors[errors.size() - 1]));
  return figure;
}

}  // namespace

std::vector<Figure> constant_input_figures(const std::vector<Testbed>& beds, Claims& claims) {
  const Testbed& bed = beds.front();
  const FittedMethods models = fit_methods(bed.training(constant_rate), bed.methods(false));
  const Matrix inputs = Matrix::Constant(bed.network.nodes(), 10, 1 - constant_rate.lowest);
  Snapshots first_period{.states = start_of_outbreak(bed), .inputs = inputs.col(0)};
  first_period.next = true_trajectory(bed, first_period.states, first_period.inputs).col(1);
  const auto predictions = compare_predictions(models, bed.mean_field, first_period);
  claims.add("with a constant input the full model is comparable to the mean field",
             join("errors of ", fixed(predictions.front().error, 1), "% and ",
                  fixed(predictions.back().error, 1), "% from 10% infected"),
             predictions.front().error < 1.5 * predictions.back().error);
  Sweeps sweeps;
  for (int colour = 4; const Testbed& each : beds) {
    sweeps.add(each, colour++, claims);
  }
  return {trajectory_figure("constant_input", "Constant input, β = 0.5", bed, models, inputs),
          probability_figure("node_probabilities", predictions, first_period.next), sweeps.by_rbfs,
          sweeps.by_rank, sweeps.by_reproduction};
}

std::vector<Figure> varying_input_figures(const Testbed& bed, const FittedMethods& narrow,
                                          const FittedMethods& wide, Claims& claims) {
  const Index nodes = bed.network.nodes();
  const Matrix rates = Matrix::NullaryExpr(nodes, 20, [&](Index node, Index period) {
    const double turns = static_cast<double>(period) / 10 +
                         static_cast<double>(node) / static_cast<double>(4 * nodes);
    return 0.45 + 0.25 * std::sin(2 * std::numbers::pi * turns);
  });
  Figure input{"oscillating_input", "The oscillating input", "period",
               "infection rate β (per unit of time)",
               "A sine with a period of 10, whose phase moves by a quarter turn across the nodes."};
  for (int colour = 4; const Index node : {Index{0}, nodes / 2, nodes - 1}) {
    input.series.push_back({join("node ", node), Mark::line_with_points, colour++,
                            counting(rates.cols()).array() + 1, rates.row(node)});
  }
  const Matrix inputs = 1 - rates.array();
  const std::string title = "Oscillating input, trained on ";
  return {input,
          trajectory_figure("oscillating_narrow", title + narrow_range.text(), bed, narrow, inputs),
          trajectory_figure("oscillating_wide", title + wide_range.text(), bed, wide, inputs),
          homogeneous_figure("homogeneous_narrow", bed, narrow_range, narrow, claims),
          homogeneous_figure("homogeneous_wide", bed, wide_range, wide, claims)};
}

std::vector<Figure> budget_figures(const Testbed& bed, const Scores& scores, Claims& claims) {
  const Vector katz = katz_centrality(bed.network);
  const ClosedLoopResult& full = result_of(scores, "edmd");
  const ClosedLoopResult& uniform = result_of(scores, "uniform");
  claims.add("budget MPC ends the outbreak, and a uniform allocation does not",
             join(fixed(100 * full.extinct_share, 0), "% and ",
                  fixed(100 * uniform.extinct_share, 0), "% end within 10 periods"),
             full.extinct_share > 0.5 && uniform.extinct_share < 0.5);
  const Vector input = full.mean_inputs.col(0);
  const double central = input.dot(result_of(scores, "katz").mean_inputs.col(0)) / input.sum();
  claims.add("the budget goes to the most central nodes (taken as 90% of it)",
             fixed(100 * central, 0) + "% goes to the top 70 by Katz centrality", central >= 0.9);
  const Figure difference{
      "budget_difference",
      "Full minus reduced allocation",
      "Katz centrality (share of the highest)",
      "difference in input (units of rate)",
      "A point for each node. Away from zero, the two linear controllers disagree.",
      {{"edmd minus reduced", Mark::points, colour_of("edmd"), katz / katz.maxCoeff(),
        input - result_of(scores, "reduced").mean_inputs.col(0)}},
      "set yrange [-1.1:1.1]"};
  return {prevalence_figure("budget_prevalence", scores),
          allocation_figure("budget_allocation", scores, katz, 0), difference};
}

std::vector<Figure> minimum_cost_figures(const Testbed& bed, const Scores& scores, Claims& claims) {
  const Vector katz = katz_centrality(bed.network);
  const Vector effort = result_of(scores, "edmd").effort.rowwise().mean();
  const Index last = effort.size() - 1;
  claims.add("minimum-cost effort falls as the outbreak does",
             "from " + fixed(effort[0], 1) + " to " + fixed(effort[last], 1),
             effort[last] < effort[0]);
  const double full = result_of(scores, "edmd").cost.colwise().sum().mean();
  const double reduced = result_of(scores, "reduced").cost.colwise().sum().mean();
  claims.add("the full model's cost is below the reduced model's",
             fixed(full, 1) + " and " + fixed(reduced, 1), full < reduced);
  return {prevalence_figure("cost_prevalence", scores),
          allocation_figure("cost_allocation_first", scores, katz, 0),
          allocation_figure("cost_allocation_last", scores, katz, last),
          effort_figure("cost_effort", scores), cost_figure("cost_cost", scores)};
}

}  // namespace kmpc::cli
