#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/process/measurement.hpp"
#include "kmpc/process/process.hpp"

namespace kmpc {

/// The measurement, with a test that detects the infectious compartments unless it names its own.
inline Measurement for_process(Measurement measurement, const Process& process) {
  if (measurement.positive.empty()) {
    measurement.positive = process.infectious();
  }
  return measurement;
}

/// Weighs the compartments of each node against a row of data.
class Evidence {
 public:
  template <class = void>
  Evidence(Measurement measurement, Index nodes, Index compartments)
      : measurement_(std::move(measurement)), nodes_(nodes), compartments_(compartments) {
    measurement_.validate(row_size());
    if (is_coded()) {
      table_ = measurement_.likelihoods(compartments);
    }
  }

  [[nodiscard]] const Measurement& measurement() const { return measurement_; }
  /// A cell for each node; with counts or levels, one for each entry of the state.
  [[nodiscard]] Index row_size() const { return nodes_ * (is_coded() ? 1 : compartments_ - 1); }

  /// Sets the entry (c, i) to the likelihood of node i's cells if it is in compartment c. A common
  /// factor may be left out against underflow; its log is returned.
  template <class = void>
  double weigh(const VectorView& row, Matrix& likelihoods) const {
    detail::require_size("row", row.size(), row_size());
    likelihoods.resize(compartments_, nodes_);
    double log_factor = 0;
    for (Index node = 0; node < nodes_; ++node) {
      double* weights = &likelihoods(0, node);
      if (is_coded()) {
        weigh_code(row[node], node, weights);
      } else {
        log_factor += weigh_entries(row, node, weights);
      }
    }
    return log_factor;
  }

 private:
  [[nodiscard]] bool is_coded() const { return measurement_.cell == Cell::compartment; }

  void weigh_code(double code, Index node, double* weights) const {
    if (std::isnan(code)) {
      std::fill_n(weights, compartments_, 1.0);
      return;
    }
    detail::require(
        code >= 0 && code < static_cast<double>(compartments_) && code == std::floor(code),
        "the cell of node ", node, " is ", code, ", but the compartments are numbered from 0 to ",
        compartments_ - 1);
    const double* column = &table_(0, static_cast<Index>(code));
    detail::require(*std::max_element(column, column + compartments_) > 0, "the cell of node ",
                    node, " is ", code, ", which the measurement never reports");
    std::copy_n(column, compartments_, weights);
  }

  double weigh_entries(const VectorView& row, Index node, double* weights) const {
    for (Index c = 0; c < compartments_; ++c) {
      weights[c] = 0;
      for (Index entry = 1; entry < compartments_; ++entry) {
        const Index cell = (entry - 1) * nodes_ + node;
        weights[c] += measurement_.log_likelihood(row[cell], entry == c ? 1 : 0, cell);
      }
    }
    const double most = *std::max_element(weights, weights + compartments_);
    detail::require(std::isfinite(most), "no compartment can give the cells of node ", node);
    for (Index c = 0; c < compartments_; ++c) {
      weights[c] = std::exp(weights[c] - most);
    }
    return most;
  }

  Measurement measurement_;
  Matrix table_;
  Index nodes_;
  Index compartments_;
};

}  // namespace kmpc
