#include <algorithm>
#include <array>
#include <utility>

#include "fit.hpp"
#include "inspect.hpp"
#include "kmpc/network/layout.hpp"
#include "kmpc/process/states.hpp"
#include "report.hpp"

namespace kmpc::cli {
namespace record_report {

TextTable rates_table(const Posterior& posterior) {
  TextTable table{{"", "mean", "5%", "95%"}};
  for (const workflow::NamedEstimate& row : workflow::list_estimates(posterior)) {
    table.rows.push_back({title_of(row), rounded(row.value.mean), rounded(row.value.lower),
                          rounded(row.value.upper)});
  }
  return table;
}

/// The arcs are drawn in bands of probability, the surest last.
Figure network_figure(const Posterior& posterior, std::size_t layer, const Labels& all_nodes) {
  struct Band {
    double least;
    const char* name;
    int colour;
    double weight;
  };
  constexpr std::array<Band, 3> bands{{{0.2, "probability 0.2 to 0.5", grey, 0.4},
                                       {0.5, "0.5 to 0.9", 1, 0.7},
                                       {0.9, "above 0.9", 0, 1}}};
  constexpr std::size_t most_labelled = 40;
  // Nodes without an arc would crowd the others into a corner, so the rest are numbered anew.
  std::vector<LikelyArc> arcs;
  std::vector<Edge> likely;
  std::vector<Index> numbers(all_nodes.size(), -1);
  Labels nodes;
  const auto number_of = [&](Index node) {
    Index& number = numbers[static_cast<std::size_t>(node)];
    if (number < 0) {
      number = std::ssize(nodes);
      nodes.push_back(all_nodes[static_cast<std::size_t>(node)]);
    }
    return number;
  };
  for (const LikelyArc& arc : posterior.layers[layer]) {
    if (arc.probability > bands[0].least) {
      arcs.push_back({number_of(arc.from), number_of(arc.to), arc.weight, arc.probability});
    }
    if (arc.probability > bands[1].least) {
      likely.push_back({arcs.back().from, arcs.back().to});
    }
  }
  for (Index node = 0; arcs.empty() && node < posterior.nodes; ++node) {
    number_of(node);
  }
  const Matrix places = spring_layout(Network(std::ssize(nodes), likely));
  const std::string& name = posterior.process.layers()[layer];
  Figure figure{.id = join("network_", layer + 1),
                .title = name.empty() ? "Who acts on whom" : "The layer " + name,
                .caption = "A line is an arc in either direction; nodes without one are left out.",
                .settings = "unset xtics; unset ytics; unset border; unset grid; set key below\n"};
  const bool is_certain = std::all_of(arcs.begin(), arcs.end(),
                                      [](const LikelyArc& arc) { return arc.probability == 1; });
  for (std::size_t band = 0; band < bands.size(); ++band) {
    const double most = band + 1 < bands.size() ? bands.at(band + 1).least : 1;
    std::vector<double> x;
    std::vector<double> y;
    for (const LikelyArc& arc : arcs) {
      if (arc.probability > bands.at(band).least && arc.probability <= most) {
        x.insert(x.end(), {places(0, arc.from), places(0, arc.to)});
        y.insert(y.end(), {places(1, arc.from), places(1, arc.to)});
      }
    }
    if (!x.empty()) {
      figure.series.push_back({.name = is_certain ? "arcs" : bands.at(band).name,
                               .mark = Mark::segments,
                               .colour = bands.at(band).colour,
                               .x = to_vector(x),
                               .y = to_vector(y),
                               .weight = bands.at(band).weight});
    }
  }
  figure.series.push_back({.name = "nodes",
                           .mark = Mark::points,
                           .colour = black,
                           .x = places.row(0),
                           .y = places.row(1),
                           .labels = nodes.size() <= most_labelled ? nodes : Labels{}});
  return figure;
}

Figure replay_figure(const Process& process, const workflow::Replay& replay) {
  const auto& [number, runs, replays, seen, times] = replay;
  const Vector periods = counting(replays.mean.cols());
  Figure figure{.id = join("replay_", number + 1),
                .title = join("Episode ", number + 1, " beside replays of the model"),
                .x_label = "periods",
                .y_label = "nodes",
                .caption = join("Each replay starts from the first row, and gets the recorded "
                                "inputs. A band holds 90% of ",
                                runs,
                                " replays, and its line is their median. The points are the "
                                "record, corrected for missing cells and wrong tests. ",
                                fixed(100 * replays.died_out[periods.size() - 1], 0),
                                "% of the replays have died out by the end."),
                .settings = "set key below\n"};
  for (Index c = 1; c < process.size(); ++c) {
    const std::string& name = process.compartments()[static_cast<std::size_t>(c)];
    const int colour = static_cast<int>((c - 1) % grey);
    std::vector<double> x;
    std::vector<double> y;
    for (Index t = 0; t < times.size(); ++t) {
      if (seen(c, t) >= 0) {
        x.push_back(times[t]);
        y.push_back(seen(c, t));
      }
    }
    figure.series.push_back(
        {name + ", 90%", Mark::band, colour, periods, replays.lower.row(c), replays.upper.row(c)});
    figure.series.push_back(
        {name + ", median", Mark::line, colour, periods, replays.median.row(c)});
    if (!y.empty() && *std::max_element(y.begin(), y.end()) > 0) {
      figure.series.push_back(
          {name + ", record", Mark::points, colour, to_vector(x), to_vector(y)});
    }
  }
  return figure;
}

}  // namespace record_report

void report_record(const std::string& folder, const workflow::FitResult& result) {
  // Beyond these, a drawing shows nothing but ink.
  constexpr Index most_nodes = 600;
  constexpr std::size_t most_arcs_a_node = 60;
  const io::SavedModel& saved = result.model;
  const Posterior& posterior = saved.posterior.value();
  const Labels nodes = node_labels(posterior.process, saved.state_labels);
  Report report(folder, "What the record shows");
  report.paragraph(join("A process of ", io::quote_list(posterior.process.compartments()), " on ",
                        nodes.size(), " nodes, learned from ", saved.samples,
                        " pairs of rows. A period is ", posterior.process.period(),
                        " units of time."));
  report.warnings(workflow::warnings_of(saved));
  report.heading("Rates");
  report.table("rates", record_report::rates_table(posterior));
  if (!saved.checks.horizon_errors.empty()) {
    report.heading("Free runs");
    report.paragraph(
        "A trial fit that has not seen the last rows is run through them, under the recorded "
        "inputs. Its errors are in percent, beside those of two naive forecasts.");
    report.table("free_runs", horizon_table(saved.checks));
  }
  report.heading("The network");
  for (std::size_t layer = 0; layer < posterior.layers.size(); ++layer) {
    const std::vector<LikelyArc>& arcs = posterior.layers[layer];
    const auto likely = static_cast<std::size_t>(std::count_if(
        arcs.begin(), arcs.end(), [](const LikelyArc& arc) { return arc.probability > 0.5; }));
    if (posterior.nodes <= most_nodes && likely <= most_arcs_a_node * nodes.size()) {
      report.figure(record_report::network_figure(posterior, layer, nodes));
    } else {
      const std::string& name = posterior.process.layers()[layer];
      report.paragraph(join(name.empty() ? "The network" : "The layer " + name, " has ", likely,
                            " arcs on ", nodes.size(), " nodes, and is too large to draw."));
    }
  }
  if (!result.replays.empty()) {
    report.heading("The record and the model");
  }
  for (const workflow::Replay& replay : result.replays) {
    report.figure(record_report::replay_figure(posterior.process, replay));
  }
  report.finish();
}

}  // namespace kmpc::cli
