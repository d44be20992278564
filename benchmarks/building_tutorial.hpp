// The tutorial's own code, so that the benchmarks measure what it shows.
#pragma once

#include <iomanip>
#include <iostream>

#include "../examples/building_plant.hpp"
#include "kmpc/kmpc.hpp"

namespace example {
#include "../examples/building.cpp"  // NOLINT(bugprone-suspicious-include)
}
namespace tutorial = example::heating;
