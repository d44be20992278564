#pragma once

#include <filesystem>

#include "common.hpp"
#include "kmpc/workflow/forecast.hpp"
#include "report.hpp"

namespace kmpc::cli {

TextTable score_table(const workflow::Forecasts& run);
void write_forecast_report(const std::filesystem::path& folder, const workflow::Forecasts& run);

}  // namespace kmpc::cli
