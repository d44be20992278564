#include "fit_counts.hpp"

#include "fit.hpp"

namespace kmpc::cli {

void add_counts_fit_options(CLI::App& /*command*/, CountsFitArguments& /*arguments*/) {}

FitResult fit_counts(const FitArguments& /*arguments*/) { fail("--method counts is not built"); }

}  // namespace kmpc::cli
