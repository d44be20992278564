#pragma once

#include <string>
#include <vector>

#include "kmpc/evaluation/edge_recovery.hpp"
#include "process_options.hpp"
#include "study.hpp"

namespace kmpc::cli {

/// What `kmpc run` measured, and its presentation.
struct RunResults {
  std::string graph_name;
  Scenario scenario;
  /// All layers that infect, as one graph.
  Network contacts;
  std::string problem;
  double budget = 0;
  /// Whether the problem puts a cost on each period. One that counts infections need not.
  bool has_cost = true;
  SamplingOptions training{};
  Index test_runs = 0;
  FittedMethods models{};
  Snapshots cases{};
  std::vector<PredictionScore> predictions{};
  Scores scores{};

  void print() const;
  void print_json() const;
  void write(Report& report) const;

 private:
  [[nodiscard]] const ClosedLoopResult& any_loop() const { return scores.front().result; }
  /// Whether all is as in the paper: SIS on one graph.
  [[nodiscard]] bool is_plain() const {
    return scenario.process.is_sis() && !scenario.is_layered();
  }
  [[nodiscard]] bool learns_edges() const { return models.network && !scenario.is_layered(); }
  [[nodiscard]] bool knows_graph(const std::string& name) const;
  [[nodiscard]] EdgeRecovery recovery() const {
    return edge_recovery(models.network_statistics.edges, contacts);
  }

  [[nodiscard]] std::string setting() const;
  [[nodiscard]] std::string prediction_title() const;
  [[nodiscard]] std::string control_title() const;
  [[nodiscard]] std::string edges_line() const;
  [[nodiscard]] TextTable prediction_table() const;
  [[nodiscard]] TextTable rates_table() const;
  [[nodiscard]] TextTable control_table() const;
  [[nodiscard]] TextTable allocation_table(const Vector& katz) const;
  [[nodiscard]] TextTable learned_table() const;
  void write_control(Report& report, const Vector& katz) const;
  void write_network(Report& report, const Vector& katz) const;
};

}  // namespace kmpc::cli
