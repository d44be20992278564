#pragma once

#include <nlohmann/json.hpp>
#include <optional>
#include <string>

#include "common.hpp"
#include "kmpc/workflow/inspect.hpp"
#include "report.hpp"

namespace kmpc::cli {

/// Facts about a model, both for programs and for people.
struct ModelSummary {
  nlohmann::json json{};
  std::string text{};

  void add(const char* key, nlohmann::json value, const std::string& title,
           const std::string& shown);
  /// Prints json["warnings"] to standard error.
  void warn() const;
};

/// What a row of a table calls the unknown.
std::string title_of(const workflow::NamedEstimate& estimate);

/// The errors of the free runs, under a row of headings.
TextTable horizon_table(const FitChecks& checks);

ModelSummary summarise_model(const io::SavedModel& saved, std::optional<double> spectral_radius);

}  // namespace kmpc::cli
