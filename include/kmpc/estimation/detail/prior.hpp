#pragma once

#include <algorithm>
#include <optional>

#include "kmpc/core/per_entry.hpp"
#include "kmpc/estimation/detail/belief.hpp"

namespace kmpc::detail {

/// k x nodes, from NetworkFilterOptions::prior.
template <class = void>
Matrix prior_chances(const std::optional<PerEntry>& prior, Index compartments, Index nodes,
                     Index infectious) {
  if (!prior) {
    return filled(compartments, nodes, 1 / static_cast<double>(compartments));
  }
  const bool is_state =
      !prior->is_shared() && std::ssize(prior->values()) == (compartments - 1) * nodes;
  const Vector given = prior->expand(is_state ? (compartments - 1) * nodes : nodes, "prior");
  Matrix chances = filled(compartments, nodes, 0);
  for (Index i = 0; i < given.size(); ++i) {
    require_fraction("prior", given[i]);
    chances(is_state ? 1 + i / nodes : infectious, i % nodes) = given[i];
  }
  for (Index node = 0; node < nodes; ++node) {
    const double sum = sum_of(&chances(1, node), compartments - 1);
    constexpr double rounding = 1e-6;
    require(sum <= 1 + rounding, field("prior"), " gives node ", node, " chances that sum to ",
            sum);
    chances(0, node) = std::max(0.0, 1 - sum);
  }
  return chances;
}

/// The same shares for all nodes, fitted to their likelihoods by expectation maximisation. Half a
/// node in each compartment, as in Jeffreys' prior, keeps a few cells from ruling one out.
template <class = void>
Matrix fitting_shares(const Matrix& likelihoods) {
  constexpr Index rounds = 100;
  const Index k = likelihoods.rows();
  Matrix shares = filled(k, 1, 1 / static_cast<double>(k));
  Vector posterior(k);
  for (Index round = 0; round < rounds; ++round) {
    Matrix counts = filled(k, 1, 0.5);
    for (Index node = 0; node < likelihoods.cols(); ++node) {
      const double* own = &likelihoods(0, node);
      if (std::count(own, own + k, own[0]) == k) {
        continue;
      }
      for (Index c = 0; c < k; ++c) {
        posterior[c] = shares(c) * own[c];
      }
      normalise(posterior.data(), k);
      for (Index c = 0; c < k; ++c) {
        counts(c) += posterior[c];
      }
    }
    normalise(counts.data(), k);
    shares = counts;
  }
  Matrix chances(k, likelihoods.cols());
  for (Index i = 0; i < chances.size(); ++i) {
    chances(i) = shares(i % k);
  }
  return chances;
}

}  // namespace kmpc::detail
