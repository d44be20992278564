#pragma once

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/core/random.hpp"
#include "kmpc/identification/detail/network/shared_fit.hpp"

// Which coefficients a fit may use. Each rule is a linear constraint, and NetworkDraft::allowed is
// the projection on to what meets them all.
namespace kmpc::detail {

/// A wrong derivative would spoil the fit and the controller without a sign.
template <NodeDictionary D>
void check_node_dictionary(const D& dictionary) {
  for (const auto& term : dictionary(0.0, 0.0)) {
    require(std::isfinite(term.value + term.by_state + term.by_exposure),
            "the node dictionary and its derivatives must be finite at x = 0, s = 0");
  }
  constexpr double step = 1e-3;
  for (const auto& at : {std::pair(0.317, 0.731), std::pair(0.683, 2.371)}) {
    const double x = at.first;
    const double s = at.second;
    for (std::size_t k = 0; k < node_terms<D>; ++k) {
      const auto check = [&](const char* name, double given, double dx, double ds) {
        const double slope =
            (dictionary(x + dx, s + ds)[k].value - dictionary(x - dx, s - ds)[k].value) /
            (2 * step);
        require(std::abs(given - slope) <= 0.01 * (0.1 + std::abs(slope)), name, " of term ", k,
                " of the node dictionary is ", given, " at x = ", x, ", s = ", s,
                ", but the slope of its value is ", slope);
      };
      check("by_state", dictionary(x, s)[k].by_state, step, 0);
      check("by_exposure", dictionary(x, s)[k].by_exposure, 0, step);
    }
  }
}

/// 1 for each coefficient, but 0 for one whose effect on dx/dt earlier ones can have as well: x in
/// the fall, for instance, adds nothing to x in the rise and 1 in the fall. Left free, such a
/// coefficient would be fitted to the error of the integration.
template <NodeDictionary D>
Vector independent_coefficients(const D& dictionary) {
  constexpr Index terms = node_terms<D>;
  constexpr Index points = 32 * terms;
  Matrix effects(points, 2 * terms);
  RandomStream random(0);
  for (Index point = 0; point < points; ++point) {
    const double x = random.uniform();
    Index col = 0;
    for (const auto& term : dictionary(x, std::pow(4 * random.uniform(), 2))) {
      effects(point, col++) = (1 - x) * term.value;
      effects(point, col++) = x * term.value;
    }
  }
  require_finite("the values of the node dictionary", effects);
  Vector free(rate_blocks * terms);
  for (Index col = 0; col < effects.cols(); ++col) {
    effects.col(col).normalize();
    for (Index earlier = 0; earlier < col; ++earlier) {
      effects.col(col) -= effects.col(col).dot(effects.col(earlier)) * effects.col(earlier);
    }
    const double kept = effects.col(col).norm() > 1e-6 ? 1 : 0;
    effects.col(col) = kept * effects.col(col).normalized();
    free[(rise_block + col % 2) * terms + col / 2] = kept;
    free[(rise_input_block + col % 2) * terms + col / 2] = kept;
  }
  return free;
}

/// Adds the rules that each column of `normals` is orthogonal to the coefficients.
inline Matrix constrained(Matrix allowed, const Matrix& normals) {
  for (Index col = 0; col < normals.cols(); ++col) {
    if (Vector normal = allowed * normals.col(col); normal.norm() > 1e-9) {
      normal.normalize();
      allowed -= normal * normal.transpose();
    }
  }
  return allowed.unaryExpr([](double entry) { return std::abs(entry) < 1e-12 ? 0 : entry; });
}

/// The rules under which nothing rises at the origin, whatever the input.
template <NodeDictionary D>
Matrix absorbing_rules(const D& dictionary) {
  constexpr Index terms = node_terms<D>;
  Matrix normals = Matrix::Zero(rate_blocks * terms, 2);
  Index k = 0;
  for (const auto& term : dictionary(0.0, 0.0)) {
    normals(rise_block * terms + k, 0) = normals(rise_input_block * terms + k, 1) = term.value;
    ++k;
  }
  return normals;
}

/// Tries simpler rate laws on the quadratic model of a fitted draft's error. A controller takes the
/// model to the ends of the input's range and to low exposure, where few samples lie; there, terms
/// that the data barely need do harm.
class RateLawSearch {
 public:
  RateLawSearch(const NetworkDraft& draft, NormalEquations normal, double residuals, Vector ridge)
      : normal_(std::move(normal)),
        start_(draft.shared),
        allowed_(draft.allowed),
        noise_(normal_.loss / residuals),
        ridge_(std::move(ridge)) {
    normal_.curvature.diagonal() *= 1 + 1e-6;
  }

  /// Keeps the rules if they raise the error by less than the share `tolerance`, or than chance.
  bool accept(const Matrix& normals, double tolerance) {
    const Matrix trial = constrained(allowed_, normals);
    const double chance = 4 * noise_ * (allowed_.trace() - trial.trace());
    if (!(cost(trial) - cost(allowed_) <= std::max(tolerance * normal_.loss, chance))) {
      return false;
    }
    allowed_ = trial;
    return true;
  }

  /// Asks of each rate whether the input leaves it alone, or else switches it off at an end of its
  /// range; and then whether it can do without each term, from the last to the first.
  void simplify() {
    constexpr double input_tolerance = 2e-3;
    constexpr double term_tolerance = 1e-4;
    const Index terms = start_.size() / rate_blocks;
    const Matrix identity = Matrix::Identity(start_.size(), start_.size());
    for (const auto& [rate, by_input] :
         {std::pair(fall_block, fall_input_block), std::pair(rise_block, rise_input_block)}) {
      const Matrix level = identity.middleCols(rate * terms, terms);
      const Matrix slope = identity.middleCols(by_input * terms, terms);
      // A little beyond the inputs that were seen, so that the rate is not negative at the limit.
      constexpr double end = 1.002;
      if (!accept(slope, input_tolerance) && !accept(level + end * slope, input_tolerance)) {
        accept(level - end * slope, input_tolerance);
      }
    }
    for (Index k = terms - 1; k >= 0; --k) {
      accept(without_term(fall_block, fall_input_block, k), term_tolerance);
      accept(without_term(rise_block, rise_input_block, k), term_tolerance);
    }
  }

  void apply(NetworkDraft& draft) const {
    draft.allowed = allowed_;
    draft.shared = best(allowed_);
    if (draft.deviations.size() > 0) {
      draft.deviations = allowed_ * draft.deviations;
    }
  }

 private:
  [[nodiscard]] Matrix without_term(Index rate, Index by_input, Index term) const {
    const Index terms = start_.size() / rate_blocks;
    Matrix normals = Matrix::Zero(start_.size(), 2);
    normals(rate * terms + term, 0) = normals(by_input * terms + term, 1) = 1;
    return normals;
  }

  [[nodiscard]] Vector best(const Matrix& allowed) const {
    Matrix curvature = allowed * (normal_.curvature + Matrix(ridge_.asDiagonal())) * allowed;
    curvature.diagonal().array() += 1e-12 * curvature.trace() + 1e-12;
    const Vector slope = allowed * (normal_.slope + normal_.curvature * start_);
    return allowed * curvature.llt().solve(slope);
  }

  [[nodiscard]] double cost(const Matrix& allowed) const {
    const Vector coefficients = best(allowed);
    const Vector step = coefficients - start_;
    return step.dot(normal_.curvature * step - 2 * normal_.slope) +
           ridge_.dot(coefficients.cwiseAbs2());
  }

  NormalEquations normal_;
  Vector start_;
  Matrix allowed_;
  double noise_;
  Vector ridge_;
};

}  // namespace kmpc::detail
