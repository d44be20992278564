#pragma once

#include <string>

#include "kmpc/evaluation/edge_recovery.hpp"
#include "kmpc/workflow/run.hpp"
#include "study.hpp"

namespace kmpc::cli {

/// What `kmpc run` measured, and its presentation.
struct RunResults : workflow::RunResult {
  workflow::RunOptions options;

  void print() const;
  void print_json() const;
  void write(const std::filesystem::path& folder) const;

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

  [[nodiscard]] std::string graph_name() const;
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
