#pragma once

#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <vector>

#include "common.hpp"
#include "kmpc/io/model_info.hpp"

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

/// A number to four digits.
std::string rounded(double value);

/// An unknown of a posterior. `kind` is rate, input, outside, sensitivity or specificity.
struct NamedEstimate {
  std::string kind;
  std::string transition;
  std::string title;
  Estimate value;
};

std::vector<NamedEstimate> list_estimates(const Posterior& posterior);

ModelSummary summarise_model(const io::SavedModel& saved, std::optional<double> spectral_radius);

}  // namespace kmpc::cli
