#pragma once

#include "kmpc/core/detail/dense.hpp"
#include "kmpc/dictionary/runtime_dictionary.hpp"
#include "kmpc/identification/edmd.hpp"
#include "support/matrices.hpp"

namespace kmpc::testing {

/// Random samples of y = A x + B u, with normal noise of this size on y.
inline Snapshots linear_samples(const Matrix& a, const Matrix& b, Index samples, double noise = 0,
                                std::uint64_t seed = 1) {
  RandomStream random(seed);
  Snapshots data{normal_matrix(a.rows(), samples, random), normal_matrix(b.cols(), samples, random),
                 noise * normal_matrix(a.rows(), samples, random)};
  data.next += detail::times(a, data.states) + detail::times(b, data.inputs);
  return data;
}

/// Tests share this one type of fit, which keeps their build short.
inline EDMDFit<RuntimeDictionary> fit_linear(
    const Snapshots& data, const RuntimeDictionary& dictionary = RuntimeDictionary(Identity{}),
    const EDMDOptions& options = {}) {
  return EDMD(options).identify(data, dictionary);
}

}  // namespace kmpc::testing
