#pragma once

// Dense linear algebra on one type of view, so that each kernel is compiled once.

#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/cholesky.hpp"
#include "kmpc/core/detail/householder.hpp"
#include "kmpc/core/detail/product.hpp"
#include "kmpc/core/detail/symmetric_eigen.hpp"
