#pragma once

#include "kmpc/process/rate_law.hpp"

namespace kmpc {

/// The earlier name of RateLaw.
using ProcessRates = RateLaw;

}  // namespace kmpc
