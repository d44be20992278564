#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <filesystem>
#include <string>
#include <vector>

#include "kmpc/identification/count_fit.hpp"
#include "kmpc/io/keyed_table.hpp"
#include "kmpc/io/read_network.hpp"
#include "kmpc/io/series.hpp"

// The public records of docs/counts.md, for the study and the tests.
namespace kmpc::count_cases {

/// Published weighted interval scores at one horizon. Without a figure for hhh4, it is infinite.
struct Yardstick {
  Index horizon;
  double hhh4;
  double naive;
};

struct PublicSet {
  std::string name;
  /// Under the folder of public data. The last two may be empty.
  std::string counts;
  std::string graph;
  std::string population;
  /// Daily records come with mobility, and only the regions of that graph count.
  bool daily;
  Index first_row;
  Index training_rows;
  Index test_rows;
  std::vector<Yardstick> yardsticks;
};

inline std::vector<PublicSet> public_sets() {
  const auto weekly = [](const std::string& name, Index training, Index test, Yardstick yardstick) {
    const std::string stem = "regions/" + name;
    return PublicSet{name,
                     stem + "_counts.csv",
                     stem + "_neighbours.csv",
                     stem + "_population.csv",
                     false,
                     0,
                     training,
                     test,
                     {yardstick}};
  };
  const auto daily = [](const std::string& name, Index first, Index training, Yardstick day,
                        Yardstick week) {
    const std::string stem = "regions/" + name;
    return PublicSet{name, stem + "_labels.csv", stem + "_mobility.csv", "", true, first, training,
                     21,   {day, week}};
  };
  return {weekly("flu", 312, 104, {1, 0.3837, 0.4998}),
          weekly("measles", 65, 39, {1, 0.2378, 0.2880}),
          daily("england", 0, 40, {1, 3.497, 3.151}, {7, 6.032, 3.867}),
          daily("spain", 21, 26, {1, 22.43, 22.11}, {7, 37.09, 28.76})};
}

struct LoadedSet {
  Episode whole{};
  Episode training{};
  CountIdentifierOptions options{};
};

inline LoadedSet load(const PublicSet& set, const std::filesystem::path& folder) {
  const io::Series series =
      io::read_series(folder / set.counts, {.ignore_time = !set.daily, .keep_missing = true});
  const Matrix& all = series.episodes.front().states;
  LoadedSet loaded;
  loaded.options.seasons = calendar_seasons(set.daily ? 1 : 7, set.training_rows);
  std::vector<std::string> labels = series.state_labels;
  std::vector<Index> regions;
  if (!set.graph.empty()) {
    const io::LabelledNetwork graph = io::read_network(folder / set.graph, {.directed = set.daily});
    labels.clear();
    for (Index i = 0; const std::string& label : series.state_labels) {
      if (!set.daily || (std::count(graph.labels.begin(), graph.labels.end(), label) > 0 &&
                         all.row(i).segment(set.first_row, set.training_rows).sum() > 0)) {
        labels.push_back(label);
        regions.push_back(i);
      }
      ++i;
    }
    loaded.options.known_graph = io::in_order(graph, labels, {.drop_unknown = true}).network;
  }
  if (!set.population.empty()) {
    loaded.options.population = io::read_values(folder / set.population, labels).values;
  }
  const Matrix rows = all.middleCols(set.first_row, set.training_rows + set.test_rows);
  loaded.whole.states = rows.topRows(std::ssize(labels));
  for (Index at = 0; const Index region : regions) {
    loaded.whole.states.row(at++) = rows.row(region);
  }
  loaded.training.states = loaded.whole.states.leftCols(set.training_rows);
  return loaded;
}

}  // namespace kmpc::count_cases
