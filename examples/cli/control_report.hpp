#pragma once

#include <string>
#include <vector>

#include "common.hpp"
#include "kmpc/control/step.hpp"
#include "kmpc/io/model_info.hpp"

// What `control` prints: the plans, and what is wrong with them.
namespace kmpc::cli {

using Steps = std::vector<MPCStep>;

/// The status of a step that is not optimal, and whether its plan can be used.
std::string trouble_with(const MPCStep& step);

void require_bounded(const MPCStep& step);

/// Names the rows that are not optimal, and throws if one has no feasible plan.
void judge(const Steps& steps);

/// Notes what whole doses cost beyond the relaxed plans.
void note_gap(const Steps& steps);

/// Where each node has a state or an input, its column keeps its place in the file that was read.
class PlanPrinter {
 public:
  PlanPrinter(const io::ModelInfo& info, const Labels& file_labels)
      : inputs_(info.input_labels, file_labels), states_(info.state_labels, file_labels) {}

  void print_header() const;
  void print_row(const MPCStep& step) const;
  void print_json(const Steps& steps) const;

 private:
  struct Columns {
    Columns(const Labels& own, const Labels& in_file);

    [[nodiscard]] Index size() const { return std::ssize(labels); }
    [[nodiscard]] std::vector<std::vector<double>> by_time(const Matrix& values) const;

    Labels labels;
    io::ColumnOrder order;
  };

  Columns inputs_;
  Columns states_;
};

}  // namespace kmpc::cli
