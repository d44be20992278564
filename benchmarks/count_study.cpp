// Prints the figures of docs/counts.md.
#include <cmath>
#include <cstdio>
#include <ctime>
#include <iostream>
#include <string>
#include <vector>

#include "counts/communities.hpp"
#include "counts/public_sets.hpp"
#include "counts/synthetic.hpp"
#include "kmpc/evaluation/forecast_scores.hpp"

namespace kmpc::count_study {
namespace {

using namespace count_cases;

constexpr const char* usage = R"(usage:
  count_study scores DATA [SET]          forecasts of the public records under the folder DATA
  count_study scaling [REGIONS...]       the time of a fit (default: 100, 300, 1000 and 3000)
  count_study control [SEEDS [RUNS]]     control of 20 communities (default: 5 graphs, 40 outbreaks)
Times are of the processor, summed over threads.
)";

double seconds_since(std::clock_t start) {
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
}

/// The share of the totals that lie in their 90% interval.
double total_coverage(const std::vector<CountForecast>& forecasts, const Matrix& counts,
                      Index horizon) {
  double covered = 0;
  double rows = 0;
  for (const CountForecast& forecast : forecasts) {
    if (forecast.horizon == horizon && forecast.origin + horizon < counts.cols()) {
      const double total = counts.col(forecast.origin + horizon).sum();
      const Vector& quantiles = forecast.total_quantiles;
      covered += total >= quantiles[forecast_level_index(0.05)] &&
                         total <= quantiles[forecast_level_index(0.95)]
                     ? 1
                     : 0;
      ++rows;
    }
  }
  return covered / rows;
}

void scores(const std::string& folder, const std::string& only) {
  std::vector<PublicSet> sets = public_sets();
  sets.push_back({"chickenpox",
                  "series/hungary_chickenpox.csv",
                  "",
                  "",
                  false,
                  0,
                  417,
                  105,
                  {{1, infinity, infinity}}});
  std::printf(
      "| set | horizon | WIS | MAE | cover | total's cover | naive WIS | ratio | coupling | fit, s "
      "|\n|---|---|---|---|---|---|---|---|---|---|\n");
  double log_ratios = 0;
  double ratios = 0;
  for (const PublicSet& set : sets) {
    if (!only.empty() && set.name != only) {
      continue;
    }
    const LoadedSet data = load(set, folder);
    const std::clock_t start = std::clock();
    const CountFit fit = CountIdentifier(data.options).identify({data.training});
    const double seconds = seconds_since(start);
    const ForecastOptions options{set.yardsticks.back().horizon, set.training_rows - 1};
    const Matrix& counts = data.whole.states;
    const auto forecasts = forecast_counts(fit.model, data.whole, options);
    const auto ours = score_forecasts(forecasts, counts);
    const auto naive =
        score_forecasts(naive_forecasts(counts, naive_window(fit.model), options), counts);
    for (const Yardstick& yardstick : set.yardsticks) {
      const auto at = static_cast<std::size_t>(yardstick.horizon - 1);
      const double ratio =
          ours[at].interval_score / std::min(yardstick.hhh4, naive[at].interval_score);
      std::printf("| %s | %td | %.4g | %.3g | %.3f | %.2f | %.4g | %.3f | %s | %.1f |\n",
                  set.name.c_str(), yardstick.horizon, ours[at].interval_score,
                  ours[at].absolute_error, ours[at].coverage,
                  total_coverage(forecasts, counts, yardstick.horizon), naive[at].interval_score,
                  ratio, to_string(fit.statistics.coupling), seconds);
      log_ratios += std::isfinite(yardstick.hhh4) ? std::log(ratio) : 0;
      ratios += std::isfinite(yardstick.hhh4) ? 1 : 0;
    }
  }
  std::printf("geometric mean ratio, where hhh4 has a figure: %.3f\n",
              std::exp(log_ratios / ratios));
}

void scaling(const std::vector<std::string>& sizes) {
  std::printf(
      "| regions | rows | fit, s | microseconds / (rows x (regions + edges)) "
      "|\n|---|---|---|---|\n");
  for (const std::string& size : sizes) {
    const Ring ring{.regions = std::stoi(size), .rows = 52};
    const Episode record = ring.record();
    const std::clock_t start = std::clock();
    const CountFit fit =
        CountIdentifier({.known_graph = ring.graph(), .seasons = {{7}}}).identify({record});
    const double seconds = seconds_since(start);
    std::printf(
        "| %td | %td | %.1f | %.0f |\n", ring.regions, fit.statistics.rows, seconds,
        1e6 * seconds / static_cast<double>(ring.rows * (ring.regions + ring.graph().edges())));
  }
}

void control(Index seeds, Index outbreaks) {
  std::printf(
      "| process | groups seeded | budget, groups | MPC | uniform | proportional | worst first "
      "|\n|---|---|---|---|---|---|---|\n");
  for (const bool immunity : {false, true}) {
    const double rate = Communities::most_input;
    const Process process = immunity ? Process::sir(rate, 1) : Process::sis(rate, 1);
    const std::vector<std::pair<Index, Index>> cases{{5, 4}, {20, 4}, {20, 8}};
    Matrix results(4 * std::ssize(cases), seeds);
    for (Index run = 0; run < seeds; ++run) {
      const auto seed = static_cast<std::uint64_t>(run + 1);
      Communities plant(process, seed);
      const CountKoopman model = plant.learn(seed).model;
      for (Index row = 0; const auto& [seeded, full] : cases) {
        const double budget = rate * static_cast<double>(full);
        for (const auto& policy :
             {Communities::mpc(model, budget), Communities::uniform(budget),
              Communities::proportional(budget), Communities::worst_first(budget)}) {
          results(row++, run) = plant.infections(policy, seeded, outbreaks, seed);
        }
      }
    }
    for (Index row = 0; const auto& [seeded, full] : cases) {
      std::printf("| %s | %td | %td |", immunity ? "SIR" : "SIS", seeded, full);
      for (const Index end = row + 4; row < end; ++row) {
        const Vector values = results.row(row);
        const double squares = (values.array() - values.mean()).square().sum();
        std::printf(" %.0f ± %.0f |", values.mean(),
                    std::sqrt(squares / static_cast<double>(std::max<Index>(seeds - 1, 1))));
      }
      std::printf("\n");
    }
  }
}

int run(const std::vector<std::string>& words) {
  const std::string task = words.empty() ? "" : words.front();
  const auto word = [&](std::size_t at, const char* otherwise) {
    return at < words.size() ? words[at] : otherwise;
  };
  if (task == "scores" && words.size() > 1) {
    scores(words[1], word(2, ""));
  } else if (task == "scaling") {
    scaling(words.size() > 1 ? std::vector(words.begin() + 1, words.end())
                             : std::vector<std::string>{"100", "300", "1000", "3000"});
  } else if (task == "control") {
    control(std::stoi(word(1, "5")), std::stoi(word(2, "40")));
  } else {
    std::cerr << usage;
    return 2;
  }
  return 0;
}

}  // namespace
}  // namespace kmpc::count_study

int main(int argc, char** argv) { return kmpc::count_study::run({argv + 1, argv + argc}); }
