#pragma once

#include "kmpc/dictionary/concatenation.hpp"
#include "kmpc/dictionary/constant.hpp"
#include "kmpc/dictionary/gaussian_rbf.hpp"
#include "kmpc/dictionary/identity.hpp"

namespace kmpc {

/// For a process with compartments: the indicator of each node in each compartment, and Gaussians.
///
/// A state already holds the indicators of all compartments but the first, and those of the first
/// are 1 less the others. So the constant and the state span them all, without the dependence that
/// would make the regression singular. A node that stays in R or E for long is remembered through
/// its indicator, which Gaussians alone cannot do; they add what depends on the state as a whole.
using IndicatorDictionary = Concatenation<Constant, Identity, GaussianRBF>;

template <SnapshotSource Source>
auto fit_indicator_dictionary(const Source& source, const GaussianRBFOptions& options = {}) {
  return concatenate(Constant{}, Identity{}, fit_gaussian_rbf(source, options));
}

}  // namespace kmpc
