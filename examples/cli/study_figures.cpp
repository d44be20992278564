#include <algorithm>
#include <functional>
#include <numbers>
#include <set>
#include <utility>

#include "kmpc/model/spectrum.hpp"
#include "kmpc/network/layout.hpp"
#include "study.hpp"

namespace kmpc::cli {
namespace {

/// Of the rules that react to the state, which come last, a figure shows only the strongest.
bool is_drawn(const Scores& scores, const PolicyScore& score) {
  return colour_of(score.name) != black || &score == &scores.back();
}

/// A line for each policy through the means over the runs. Baselines are dashed.
template <class Quantity>
void add_mean_lines(Figure& figure, const Scores& scores, const Quantity& quantity,
                    double first_time, double scale = 1) {
  for (const PolicyScore& score : scores) {
    if (is_drawn(scores, score)) {
      const Matrix& values = std::invoke(quantity, score.result);
      figure.series.push_back({score.name,
                               is_learned(score.name) ? Mark::line_with_points : Mark::dashed_line,
                               colour_of(score.name), counting(values.rows()).array() + first_time,
                               scale * values.rowwise().mean()});
    }
  }
}

using Arcs = std::set<std::pair<Index, Index>>;

Series arc_series(const std::string& name, Mark mark, int colour, const Arcs& arcs) {
  Series series{join(name, " (", arcs.size(), ')'), mark, colour, Vector(std::ssize(arcs)),
                Vector(std::ssize(arcs))};
  for (Index i = 0; const auto& [from, to] : arcs) {
    series.x[i] = static_cast<double>(from);
    series.y[i++] = static_cast<double>(to);
  }
  return series;
}

}  // namespace

Figure prevalence_figure(const std::string& id, const Scores& scores) {
  Figure figure{id, "Prevalence under each policy", "time (periods)", "infected (% of nodes)",
                "Lines are means over the outbreaks, and bands hold the middle 80% of them."};
  figure.settings = "set yrange [0:*<100]";
  for (const PolicyScore& score : scores) {
    if (!is_drawn(scores, score)) {
      continue;
    }
    const std::string& name = score.name;
    const Matrix percent = 100 * score.result.prevalence;
    const auto quantiles = [&](double share) -> Vector {
      return Vector::NullaryExpr(percent.rows(),
                                 [&](Index time) { return quantile(percent.row(time), share); });
    };
    figure.series.push_back({name + ", 10th to 90th percentile", Mark::band, colour_of(name),
                             counting(percent.rows()), quantiles(0.1), quantiles(0.9)});
  }
  add_mean_lines(figure, scores, &ClosedLoopResult::prevalence, 0, 100);
  return figure;
}

Figure compartment_figure(const Scores& scores, const Process& process, Index compartment) {
  const auto at = static_cast<std::size_t>(compartment);
  const std::string& name = process.compartments()[at];
  // A name serves in that of a file only if it is one capital, with or without digits.
  const bool is_plain = name.front() >= 'A' && name.front() <= 'Z' &&
                        name.find_first_not_of("0123456789", 1) == std::string::npos;
  Figure figure{"compartment_" + (is_plain ? name : std::to_string(compartment + 1)),
                "Compartment " + name + " under each policy", "time (periods)",
                "in " + name + " (% of nodes)", "Means over the outbreaks."};
  figure.settings = "set yrange [0:*<100]";
  add_mean_lines(
      figure, scores, [at](const ClosedLoopResult& result) { return result.shares[at]; }, 0, 100);
  return figure;
}

Figure effort_figure(const std::string& id, const Scores& scores) {
  Figure figure{id, "Effort over time", "period", "sum of inputs (units of rate)",
                "Means over the outbreaks. Policies that spend the whole budget share one line."};
  figure.settings = "set yrange [0:*]\nset offsets 0, 0, graph 0.05, 0";
  add_mean_lines(figure, scores, &ClosedLoopResult::effort, 1);
  return figure;
}

Figure cost_figure(const std::string& id, const Scores& scores) {
  Figure figure{id, "Cost over time", "period", "realised cost (units of the objective)",
                "The cost of each period's input and end state, as a mean over the outbreaks."};
  figure.settings = "set yrange [0:*]";
  add_mean_lines(figure, scores, &ClosedLoopResult::cost, 1);
  return figure;
}

Figure allocation_figure(const std::string& id, const Scores& scores, const Vector& katz,
                         Index period) {
  Figure figure{id, join("Allocation against centrality in period ", period + 1),
                "Katz centrality (share of the highest)", "mean input (units of rate)",
                "A point for each node: its input, as a mean over the outbreaks."};
  figure.settings = "set offsets graph 0.03, graph 0.03, 0.05, 0.05\nset autoscale fix";
  for (const auto& [name, result] : scores) {
    if (is_learned(name)) {
      figure.series.push_back({name, Mark::points, colour_of(name), katz / katz.maxCoeff(),
                               result.mean_inputs.col(period)});
    }
  }
  return figure;
}

Figure probability_figure(const std::string& id, const std::vector<PredictionScore>& predictions,
                          const Matrix& actual) {
  Figure figure{id, "Predicted against true probabilities", "true probability of infection",
                "predicted probability of infection",
                "A point for a node in a test case, one period ahead."};
  constexpr Index most_points = 400;
  const Index count = std::min(actual.size(), most_points);
  // Points are spread over all cases and all nodes.
  const auto thinned = [&](const Matrix& values) -> Vector {
    return Vector::NullaryExpr(
        count, [&](Index i) { return values(i % values.rows(), i * values.cols() / count); });
  };
  figure.series.push_back({"exact", Mark::dashed_line, black, actual.maxCoeff() * counting(2),
                           actual.maxCoeff() * counting(2)});
  for (const PredictionScore& prediction : predictions) {
    figure.series.push_back({prediction.name, Mark::dots, colour_of(prediction.name),
                             thinned(actual), thinned(prediction.expected)});
  }
  return figure;
}

Figure spectrum_figure(const FittedMethods& models) {
  Figure figure{"spectrum", "Eigenvalues of the linear models", "real part", "imaginary part",
                "A mode shrinks by the modulus of its eigenvalue in each period."};
  figure.settings = "set size ratio -1\nset offsets 0.1, 0.1, 0.1, 0.1\nset tics 0.5";
  const Vector angles = Vector::LinSpaced(181, 0, 2 * std::numbers::pi);
  figure.series.push_back(
      {"unit circle", Mark::dashed_line, grey, angles.array().cos(), angles.array().sin()});
  models.for_each([&]<class M>(const char* name, const M& model) {
    if constexpr (LinearModel<M>) {
      const Eigen::VectorXcd values = eigenvalues(model);
      figure.series.push_back({name, Mark::points, colour_of(name), values.real(), values.imag()});
    }
  });
  return figure;
}

Figure network_figure(const Network& network, const Labels& nodes, const PolicyScore& score) {
  Figure figure{"network", "The network, coloured by allocation", "layout x (no unit)",
                "layout y (no unit)",
                "The mean input in the first period under the " + score.name + " controller."};
  figure.settings =
      "unset grid\nunset xtics\nunset ytics\nset cblabel 'mean input (units of rate)'\n"
      "set palette defined (0 '#F2C94C', 0.5 '#21918C', 1 '#440154')\n"
      "set offsets graph 0.04, graph 0.1, graph 0.04, graph 0.04\nset autoscale xfix\n"
      "set autoscale yfix\n";
  const Vector input = score.result.mean_inputs.col(0);
  figure.settings += join("set cbrange [0:", input.maxCoeff() > 0 ? input.maxCoeff() : 1, ']');
  const Matrix points = spring_layout(network);
  const std::vector<Edge> edges = network.edge_list();
  const auto ends = [&](Index axis) -> Vector {
    return Vector::NullaryExpr(2 * std::ssize(edges), [&](Index i) {
      const Edge& edge = edges[static_cast<std::size_t>(i / 2)];
      return points(axis, i % 2 == 0 ? edge.from : edge.to);
    });
  };
  constexpr Index most_labelled = 40;
  figure.series = {{"edge", Mark::segments, grey, ends(0), ends(1)},
                   {"node", Mark::shaded_points, black, points.row(0), points.row(1), input,
                    points.cols() <= most_labelled ? nodes : Labels{}}};
  return figure;
}

Figure edges_figure(const Network& network, const std::vector<Edge>& learned) {
  Arcs missed;
  network.for_each_arc([&](Index from, Index to, double weight) {
    if (weight > 0) {
      missed.emplace(from, to);
    }
  });
  Arcs found;
  Arcs spurious;
  for (const Edge& arc : learned) {
    (missed.erase({arc.from, arc.to}) > 0 ? found : spurious).emplace(arc.from, arc.to);
  }
  return {"edges",
          "Learned against true edges",
          "infecting node (row of allocation.csv)",
          "infected node (row of allocation.csv)",
          "A point for each one-way link; an undirected edge is two.",
          {arc_series("found", Mark::dots, colour_of("network"), found),
           arc_series("missed", Mark::points, colour_of("edmd"), missed),
           arc_series("false", Mark::points, colour_of("uniform"), spurious)},
          join("set xrange [-1:", network.nodes(), "]\nset yrange [-1:", network.nodes(),
               "]\nset size square")};
}

}  // namespace kmpc::cli
