#include "control_report.hpp"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <iostream>
#include <nlohmann/json.hpp>

#include "kmpc/io/write_table.hpp"

namespace kmpc::cli {
namespace control_report {

Labels sorted(Labels names) {
  std::sort(names.begin(), names.end());
  return names;
}

}  // namespace control_report

std::string trouble_with(const MPCStep& step) {
  return join(to_string(step.status), step.feasible
                                          ? "; its plan is feasible"
                                          : join("; a limit is passed by ", step.violation));
}

void require_bounded(const MPCStep& step) {
  require(step.status != MPCStatus::unbounded,
          "the cost has no lower limit; bound the inputs, or give them a weight");
}

void judge(const Steps& steps) {
  constexpr Index most_named = 10;
  Index named = 0;
  Index infeasible = 0;
  Index failed = 0;
  for (Index row = 1; const MPCStep& step : steps) {
    if (step.status != MPCStatus::optimal && named++ < most_named) {
      note(join("row ", row, ": ", trouble_with(step)));
    }
    infeasible += step.status == MPCStatus::infeasible ? 1 : 0;
    failed += step.feasible ? 0 : 1;
    ++row;
  }
  if (infeasible > 0) {
    throw Failure(join("the problem is infeasible for ", infeasible, " of ", steps.size(),
                       " rows; their inputs do not meet every limit"),
                  exit_infeasible);
  }
  std::for_each(steps.begin(), steps.end(), require_bounded);
  if (failed > 0) {
    throw Failure(join("no feasible plan was found for ", failed, " rows"), 1);
  }
}

void note_gap(const Steps& steps) {
  double whole = 0;
  double relaxed = 0;
  for (const MPCStep& step : steps) {
    whole += step.cost;
    relaxed += step.relaxed_cost;
  }
  if (std::isfinite(whole)) {
    note(join(std::setprecision(5), "whole doses cost ", whole, ", and the relaxed plan ", relaxed,
              ": a gap of ",
              relaxed != 0
                  ? join(std::setprecision(2), 100 * (whole - relaxed) / std::abs(relaxed), '%')
                  : join(whole - relaxed),
              steps.size() > 1 ? " over all rows" : ""));
  }
}

void PlanPrinter::print_header() const {
  io::write_csv(std::cout, inputs_.labels, Matrix(inputs_.size(), 0));
}

void PlanPrinter::print_row(const MPCStep& step) const {
  const Matrix input = inputs_.order.to_file(step.input);
  std::string row;
  for (Index i = 0; i < input.size(); ++i) {
    row += (i > 0 ? "," : "") + io::format_number(input(i, 0));
  }
  std::cout << row << '\n';
}

void PlanPrinter::print_json(const Steps& steps) const {
  nlohmann::ordered_json result{{"state_labels", states_.labels}, {"input_labels", inputs_.labels}};
  for (const MPCStep& step : steps) {
    const auto plan = inputs_.by_time(step.inputs);
    result["rows"].push_back({{"status", to_string(step.status)},
                              {"feasible", step.feasible},
                              {"cost", step.cost},
                              {"violation", step.violation},
                              {"iterations", step.iterations},
                              {"input", plan.front()},
                              {"planned_inputs", plan},
                              {"predicted_states", states_.by_time(step.states)},
                              {"relaxed_cost", step.relaxed_cost}});
  }
  std::cout << result.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) << '\n';
}

PlanPrinter::Columns::Columns(const Labels& own, const Labels& in_file)
    : labels(control_report::sorted(own) == control_report::sorted(in_file) ? in_file : own),
      order(io::match_columns({.labels = labels}, own)) {}

std::vector<std::vector<double>> PlanPrinter::Columns::by_time(const Matrix& values) const {
  const Matrix ordered = order.to_file(values.topRows(size()));
  std::vector<std::vector<double>> times;
  times.reserve(static_cast<std::size_t>(ordered.cols()));
  for (Index time = 0; time < ordered.cols(); ++time) {
    times.emplace_back(&ordered(0, time), &ordered(0, time) + size());
  }
  return times;
}

}  // namespace kmpc::cli
