#pragma once

#include <utility>

#include "kmpc/model/network_koopman.hpp"
#include "kmpc/process/evidence.hpp"

namespace kmpc::benchmarks {

/// The yardstick for two compartments: a mean field predicts, and a test bears on its node alone.
class MeanFieldFilter {
 public:
  MeanFieldFilter(NetworkKoopman<> model, const Measurement& measurement, double prior)
      : model_(std::move(model)),
        evidence_(measurement, model_.nodes(), 2),
        state_(Vector::Constant(model_.nodes(), prior)) {}

  [[nodiscard]] Index state_size() const { return model_.state_size(); }
  [[nodiscard]] Index input_size() const { return model_.input_size(); }
  [[nodiscard]] const Vector& state() const { return state_; }

  void correct(const VectorView& row) {
    Matrix likelihoods;
    evidence_.weigh(row, likelihoods);
    for (Index node = 0; node < state_size(); ++node) {
      const double infected = state_[node] * likelihoods(1, node);
      state_[node] = infected / (infected + (1 - state_[node]) * likelihoods(0, node));
    }
  }

  void predict(const VectorView& input) {
    Vector lifted(state_size());
    model_.advance(Vector(state_), input, lifted, state_);
  }

 private:
  NetworkKoopman<> model_;
  Evidence evidence_;
  Vector state_;
};

}  // namespace kmpc::benchmarks
