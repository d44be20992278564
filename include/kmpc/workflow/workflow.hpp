#pragma once

// All that the command does, as functions from options and data to results. Link kmpc::io.

#include "kmpc/workflow/control.hpp"
#include "kmpc/workflow/control_options.hpp"
#include "kmpc/workflow/estimate.hpp"
#include "kmpc/workflow/fit.hpp"
#include "kmpc/workflow/fit_options.hpp"
#include "kmpc/workflow/forecast.hpp"
#include "kmpc/workflow/graph.hpp"
#include "kmpc/workflow/inspect.hpp"
#include "kmpc/workflow/measurement.hpp"
#include "kmpc/workflow/notes.hpp"
#include "kmpc/workflow/online_control.hpp"
#include "kmpc/workflow/predict.hpp"
#include "kmpc/workflow/problem.hpp"
#include "kmpc/workflow/reproduce.hpp"
#include "kmpc/workflow/reproduction.hpp"
#include "kmpc/workflow/run.hpp"
#include "kmpc/workflow/scenario.hpp"
#include "kmpc/workflow/simulate.hpp"
#include "kmpc/workflow/sources.hpp"
#include "kmpc/workflow/table.hpp"
