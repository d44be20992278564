#pragma once

#include "kmpc/workflow/reproduction.hpp"
#include "study.hpp"

namespace kmpc::cli {

/// Adds a section for each group of the paper's figures.
void draw_reproduction(const workflow::Reproduction& found, Report& report);

}  // namespace kmpc::cli
