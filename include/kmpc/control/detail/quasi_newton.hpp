#pragma once

#include <algorithm>
#include <array>

#include "kmpc/control/detail/input_set.hpp"
#include "kmpc/core/detail/product.hpp"

namespace kmpc::detail {

/// Limited-memory BFGS directions in the inputs that no bound holds.
///
/// Near an epidemic threshold the cost is far more curved along a few collective directions than
/// along the rest. One step length must suit those few, and so crawls along all others.
template <class = void>
class QuasiNewton {
 public:
  explicit QuasiNewton(Index size) : moves_(size, depth), changes_(size, depth), step_(size) {}

  void forget() { count_ = 0; }
  [[nodiscard]] bool knows_any() const { return count_ > 0; }

  /// Takes a move and the fall of the gradient over it. Returns whether they show curvature; if
  /// not, all is forgotten.
  bool learn(const Vector& move, const Vector& fall) {
    const Index slot = count_ % depth;
    // What happens to the slope of an input that stayed at its bound is of no use.
    for (Index i = 0; i < move.size(); ++i) {
      moves_(i, slot) = move[i];
      changes_(i, slot) = move[i] != 0 ? -fall[i] : 0;
    }
    const double* const change = &changes_(0, slot);
    curvatures_[slot] = dot(move.data(), change, move.size());
    const double squared = dot(change, change, move.size());
    if (!(curvatures_[slot] > 0 && squared > 0)) {
      forget();
      return false;
    }
    length_ = curvatures_[slot] / squared;
    ++count_;
    return true;
  }

  /// Writes the plan that a full step leads to, before it is projected on the bounds.
  void aim(const Limits& bounds, const double* plan, const Vector& gradient, double* target) {
    const auto clear_held = [&] {
      const Index inputs = bounds.lower.table().rows;
      for (Index at = 0; at < step_.size();) {
        const auto [lower, upper] = bounds.at(at / inputs);
        for (Index i = 0; i < inputs; ++i, ++at) {
          const bool is_held = gradient[at] > 0 ? plan[at] <= lower[i] : plan[at] >= upper[i];
          step_[at] = is_held ? 0 : step_[at];
        }
      }
    };
    step_ = gradient;
    clear_held();
    solve(step_);
    clear_held();
    std::copy_n(plan, step_.size(), target);
    add_multiple(target, -1, step_.data(), step_.size());
  }

 private:
  /// The pairs that are kept. Each costs four passes over the plan in every iteration.
  static constexpr Index depth = 5;

  /// Multiplies by the estimate of the inverse Hessian, by the two-loop recursion.
  void solve(Vector& step) const {
    const Index size = step.size();
    const Index oldest = std::max<Index>(0, count_ - depth);
    std::array<double, depth> shares{};
    for (Index pair = count_ - 1; pair >= oldest; --pair) {
      const Index slot = pair % depth;
      shares[slot] = dot(&moves_(0, slot), step.data(), size) / curvatures_[slot];
      add_multiple(step.data(), -shares[slot], &changes_(0, slot), size);
    }
    assign(step, step, length_);
    for (Index pair = oldest; pair < count_; ++pair) {
      const Index slot = pair % depth;
      const double back = dot(&changes_(0, slot), step.data(), size) / curvatures_[slot];
      add_multiple(step.data(), shares[slot] - back, &moves_(0, slot), size);
    }
  }

  /// The latest pairs, in a ring.
  Matrix moves_;
  Matrix changes_;
  Vector step_;
  std::array<double, depth> curvatures_{};
  Index count_ = 0;
  double length_ = 0;
};

}  // namespace kmpc::detail
