#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "kmpc/control/detail/riccati.hpp"

namespace kmpc::detail {

/// One side of a row, or one bound of a move: sign (level - limit) <= 0.
struct Side {
  /// Whether it is met with room to spare, met exactly, or broken at its penalty.
  enum class State : std::uint8_t { loose, tight, broken };

  /// Its row, or else its entry of the trajectory.
  Index row = -1;
  Index at = -1;
  double sign = 1;

  /// Whether it counts in the present problem.
  bool is_on = false;
  /// Whether both sides of a hard row have one limit. The upper side then stands for both.
  bool is_equality = false;
  double limit = 0;
  Penalty penalty{};
  /// What is added to the limit because it is in conflict with others.
  double widening = 0;

  /// sign (level - limit) at the point, and its change over the step.
  double excess = 0;
  double change = 0;
  /// The size of its terms over the horizon, and that or its limit's if larger.
  double terms = 0;
  double size = 0;
  /// The second and first derivative in the excess that the next step is to take for it.
  double weight = 0;
  double force = 0;

  State state = State::loose;
  double multiplier = 0;
};

/// The linear algebra of a stagewise QP: a point that obeys the dynamics, the sides, and Newton
/// steps in which each side acts with a given weight and force. Nothing in it depends on units.
template <class = void>
class NewtonSystem {
 public:
  NewtonSystem(const Stages<>& dynamics, const Formulation<>& formulation, const Iterate& shape)
      : stages(dynamics),
        riccati(stages, formulation.rows),
        point(shape),
        step_(shape),
        gradient_(filled(formulation.layout.size(), 0)),
        slopes_(gradient_),
        of_entries_(gradient_),
        own_curvature_(gradient_),
        centre_(gradient_),
        of_rows_(formulation.rows.size()),
        sizes_(formulation.layout.inputs + formulation.layout.outputs()) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    fill(step_.trajectory, 0);
    for (Index block = 0; block < inputs.blocks.count(); ++block) {
      for (Index j = 0; j < inputs.groups.count(); ++j) {
        const Index at = layout.input_at(inputs.blocks.first(block)) + inputs.groups.first_input(j);
        sides.push_back({.at = at, .sign = -1});
        sides.push_back({.at = at, .sign = 1});
      }
    }
    for (Index i = 0; i < rows.size(); ++i) {
      for (const double sign : {-1.0, 1.0}) {
        if (sign < 0 ? rows[i].has_lower : rows[i].has_upper) {
          sides.push_back({.row = i, .sign = sign});
        }
      }
    }
  }

  /// Must follow any change of the dynamics or the weights.
  void calibrate(const Formulation<>& formulation) {
    fill(of_entries_, 0);
    riccati.factor(stages, formulation, {true, Vector(), of_entries_}, Effort(), &own_curvature_);
  }

  /// Begins a solve. `damping` adds that multiple of half the squared move away from `centre`.
  void attach(Formulation<>& formulation, Effort& effort, double damping, const Vector& centre) {
    formulation_ = &formulation;
    effort_ = &effort;
    damping_ = damping;
    centre_ = centre;
    for (Side& side : sides) {
      side.widening = 0;
    }
  }

  [[nodiscard]] const Formulation<>& formulation() const { return *formulation_; }
  [[nodiscard]] Effort& effort() const { return *effort_; }

  /// With `none`, the problem as stated. Otherwise there is no cost but the violation of the rows
  /// on states, or with `all` of the general rows on inputs alone.
  void pose(Relaxation relaxation) {
    const auto& [options, layout, objective, inputs, rows] = *formulation_;
    with_cost_ = relaxation == Relaxation::none;
    for (Side& side : sides) {
      Row bound;
      if (side.row < 0) {
        const Range range = inputs.bounds().at(side.at / layout.inputs - 1);
        bound.lower = range.lower[side.at % layout.inputs];
        bound.upper = range.upper[side.at % layout.inputs];
      }
      const Row& row = side.row < 0 ? bound : rows[side.row];
      const bool is_relaxed = !with_cost_ && side.row >= 0 && row.may_conflict() &&
                              row.reads_state == (relaxation == Relaxation::states);
      side.limit = (side.sign < 0 ? row.lower : row.upper) + side.sign * side.widening;
      side.penalty = is_relaxed ? Penalty{row.weight} : row.penalty;
      side.is_on = std::isfinite(side.limit) &&
                   (with_cost_ || (row.is_hard() && (is_relaxed || !row.reads_state)));
      side.is_equality = row.lower == row.upper && side.penalty.is_hard();
    }
    for (std::size_t i = 1; i < sides.size(); ++i) {
      // A widening on either side ends an equality.
      Side& lower = sides[i - 1];
      Side& upper = sides[i];
      if (upper.sign > 0 && upper.is_equality && lower.limit != upper.limit) {
        lower.is_equality = upper.is_equality = false;
      }
    }
  }

  void start_at(const Iterate& start) {
    point = start;
    evaluate();
  }

  /// Finds the sizes of the signals, the sides and the cost at the point. With `generously`, a
  /// signal is also as large as its limits are, unless those stand for none.
  [[gnu::noinline]] void measure(bool generously = false) {
    const auto& [options, layout, objective, inputs, rows] = *formulation_;
    measure_signals(generously);
    Squares squares{*this};
    for (Index k = 0; with_cost_ && k <= layout.horizon; ++k) {
      objective.for_each_square(layout, k, squares);
    }
    scale_ = squares.sum;
    for (Index at = layout.input_at(0); at < layout.size(); ++at) {
      const double damping = at < layout.state_at(0) ? damping_ : 0;
      scale_ += (std::abs(gradient_[at]) + damping * size_of(at)) * size_of(at);
    }
    for (Side& side : sides) {
      if (side.is_on) {
        side.terms = 0;
        for_each_term(side, [&](Index at, double a) { side.terms += std::abs(a) * size_of(at); });
        side.size = std::max(side.terms, std::abs(side.limit));
        side.size = side.size > 0 ? side.size : 1;
        side.terms = side.terms > 0 ? side.terms : side.size;
        const double broken = std::max(side.excess, with_cost_ ? 0 : side.terms);
        scale_ += side.penalty.is_hard() ? 0 : side.penalty.cost(broken);
      }
    }
    scale_ = scale_ > 0 ? scale_ : 1;
  }

  /// At the point, without penalties or damping.
  [[nodiscard]] double cost() const { return cost_; }

  /// About what the cost would change by if every signal changed by its size.
  [[nodiscard]] double scale() const { return scale_; }

  /// Spends an iteration on the sides' weights. Returns false at a limit.
  [[gnu::noinline]] bool factor() {
    if (!effort_->spend()) {
      return false;
    }
    fill(of_rows_, 0);
    fill(of_entries_, 0);
    for (std::size_t i = 0; i < sides.size(); ++i) {
      const Side& side = sides[i];
      (side.row < 0 ? of_entries_[side.at] : of_rows_[side.row]) += side.is_on ? side.weight : 0;
      if (side.row < 0 && side.sign > 0) {
        of_entries_[side.at] += proximal_weight(sides[i - 1], side) + (with_cost_ ? damping_ : 0);
      }
    }
    return riccati.factor(stages, *formulation_, {with_cost_, of_rows_, of_entries_}, *effort_);
  }

  /// Finds the step under the sides' forces. Returns the square of the Newton decrement.
  [[gnu::noinline]] double solve() {
    slopes_ = gradient_;
    for (const Side& side : sides) {
      if (side.is_on && side.force != 0) {
        for_each_term(side, [&](Index at, double a) { slopes_[at] += side.sign * side.force * a; });
      }
    }
    const double decrement = riccati.solve(stages, formulation_->inputs.blocks, slopes_, step_);
    for (Side& side : sides) {
      side.change = side.is_on ? side.sign * level(side, step_) : 0;
    }
    return decrement;
  }

  void move(double length) {
    add_multiple(point.trajectory.data(), length, step_.trajectory.data(), gradient_.size());
    add_multiple(point.lifted.data(), length, step_.lifted.data(), point.lifted.size());
    evaluate();
  }

  Stages<> stages;
  Riccati<> riccati;
  Iterate point;
  /// The lower and the upper bound of each block's moves, and then the rows' sides.
  std::vector<Side> sides;

 private:
  /// Adds up the Objective's squares, with each signal at its size.
  struct Squares {
    const NewtonSystem& system;
    double sum = 0;
    double root = 0;

    void add(Index at, double value) { root += std::abs(value) * system.size_of(at); }
    void close(double weight) {
      sum += weight * root * root;
      root = 0;
    }
  };

  template <class Take>
  void for_each_term(const Side& side, const Take& take) const {
    if (side.row < 0) {
      take(side.at, 1.0);
      return;
    }
    for (const auto& [at, value] : formulation_->rows.coefficients(formulation_->rows[side.row])) {
      take(at, value);
    }
  }

  [[nodiscard]] double level(const Side& side, const Iterate& iterate) const {
    double sum = 0;
    for_each_term(side, [&](Index at, double a) { sum += a * iterate.trajectory[at]; });
    return sum;
  }

  [[nodiscard]] double size_of(Index at) const { return sizes_[stages.layout().signal_of(at)]; }

  /// The size of a bound, or zero if it is so large that it stands for none.
  static double extent(const Side& side) {
    constexpr double vast = 1e15;
    return side.is_on && std::abs(side.limit) < vast ? std::abs(side.limit) : 0;
  }

  /// A slight weight that keeps a move where it is if nothing decides it.
  [[nodiscard]] double proximal_weight(const Side& lower, const Side& upper) const {
    constexpr double slight = 1e-12;
    if (with_cost_ && own_curvature_[upper.at] > 0) {
      return slight * own_curvature_[upper.at];
    }
    // An input that happens to be near zero must not be held there.
    constexpr double least_share = 1e-6;
    const double range = std::max(extent(lower), extent(upper));
    const double usual = range > 0 ? range : largest_magnitude(sizes_.data(), sizes_.size());
    const double size = std::max(size_of(upper.at), least_share * usual);
    return slight * scale_ / (size * size);
  }

  void measure_signals(bool generously) {
    fill(sizes_, 0);
    const auto include = [&](Index at, double value) {
      double& size = sizes_[stages.layout().signal_of(at)];
      size = std::max(size, std::abs(value));
    };
    for (Index at = 0; at < gradient_.size(); ++at) {
      include(at, point.trajectory[at]);
    }
    for (const Side& side : sides) {
      if (generously && side.row < 0) {
        include(side.at, extent(side));
      }
    }
    // A signal that is zero throughout has no size of its own, nor has one whose square is.
    constexpr double least = 1e-100;
    const double largest = largest_magnitude(sizes_.data(), sizes_.size());
    for (double& size : sizes_) {
      size = size > least ? size : largest > least ? largest : 1;
    }
  }

  void evaluate() {
    auto& [options, layout, objective, inputs, rows] = *formulation_;
    if (with_cost_) {
      cost_ = objective.value(layout, point.trajectory, &gradient_);
    } else {
      cost_ = 0;
      fill(gradient_, 0);
    }
    for (Side& side : sides) {
      side.excess = side.is_on ? side.sign * (level(side, point) - side.limit) : 0;
      if (with_cost_ && side.row < 0 && side.sign > 0) {
        gradient_[side.at] += damping_ * (point.trajectory[side.at] - centre_[side.at]);
      }
    }
  }

  /// Valid from `attach` until the solve ends.
  Formulation<>* formulation_ = nullptr;
  Effort* effort_ = nullptr;
  bool with_cost_ = true;
  double damping_ = 0;
  double cost_ = 0;
  double scale_ = 1;
  Iterate step_;
  Vector gradient_;
  Vector slopes_;
  Vector of_entries_;
  Vector own_curvature_;
  Vector centre_;
  Vector of_rows_;
  /// Of each input, and then of each output.
  Vector sizes_;
};

}  // namespace kmpc::detail
