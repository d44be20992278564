#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "kmpc/evaluation/test_cases.hpp"
#include "study.hpp"

namespace kmpc::cli {

/// One of the paper's kinds of graph, and the figures that the paper gives for it.
struct GraphFamily {
  const char* name;
  const char* generator;
  /// Error in percent: full and reduced on the narrow range, then on the wide one.
  std::array<double, 4> published_errors;
  /// New infections: full and reduced with a budget, then at minimum cost.
  std::array<double, 4> published_infections;
};

/// Tables 1 and 2 of Tavasoli, Henry and Shakeri, arXiv:2108.02005.
inline constexpr std::array<GraphFamily, 3> graph_families{{
    {"ER", "er", {11.55, 24.83, 26.48, 65.40}, {29.40, 33.55, 24.39, 35.10}},
    {"Geo", "geo", {12.50, 28.65, 25.73, 59.65}, {92.60, 126.05, 30.51, 86.21}},
    {"WS", "ws", {11.39, 24.72, 26.04, 65.80}, {64.27, 48.11, 33.80, 45.13}},
}};

/// A range of the infection rate beta = 1 - u.
struct RateRange {
  double lowest;
  double highest;

  [[nodiscard]] Sampler inputs() const { return uniform_between(1 - highest, 1 - lowest); }
  [[nodiscard]] std::string text() const { return join(lowest, " ≤ β ≤ ", highest); }
};

inline constexpr RateRange narrow_range{0.2, 0.7};
inline constexpr RateRange wide_range{0, 1};

/// How much work goes into each figure.
struct Thoroughness {
  Index graphs = 5;
  Index samples = 20'000;
  Index cases = 200;
  Index test_runs = 4000;
  Index outbreaks = 200;
  /// Whether sweeps take every point, or every other.
  bool fine = true;
};

/// One graph with the paper's process on it.
struct Testbed {
  Testbed(const GraphFamily& kind, const Thoroughness& work, std::uint64_t graph_seed);

  [[nodiscard]] SimulatedSnapshots<Gillespie> training(const RateRange& range) const;
  [[nodiscard]] Snapshots test_cases(const RateRange& range) const;
  [[nodiscard]] MethodOptions methods(bool with_network) const;

  GraphFamily family;
  Thoroughness thoroughness;
  std::uint64_t seed;
  Network network;
  Gillespie plant;
  NetworkKoopman<> mean_field;
};

/// The paper's statements, each with what was measured, and whether it held.
struct Claims {
  TextTable table{{"the paper finds that", "measured here", "holds"}};

  void add(const std::string& claim, const std::string& measured, bool holds) {
    table.rows.push_back({claim, measured, holds ? "yes" : "NO"});
  }
};

/// `beds` has a testbed of each family, ER first.
std::vector<Figure> constant_input_figures(const std::vector<Testbed>& beds, Claims& claims);
std::vector<Figure> varying_input_figures(const Testbed& bed, const FittedMethods& narrow,
                                          const FittedMethods& wide, Claims& claims);
std::vector<Figure> budget_figures(const Testbed& bed, const Scores& scores, Claims& claims);
std::vector<Figure> minimum_cost_figures(const Testbed& bed, const Scores& scores, Claims& claims);

}  // namespace kmpc::cli
