#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <string_view>

#include "kmpc/control/detail/cost_term.hpp"
#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/problem.hpp"

namespace kmpc::detail {

enum class Signal : std::uint8_t { state, lifted, input, input_change };

/// The cost beyond the horizon, on e = (z_H, u_{H-1}): |roots'e|^2 + prices'e + constant.
struct Tail {
  Matrix roots{};
  Vector prices{};
  double constant = 0;
};

/// The cost of a ControlProblem as a function of the trajectory, without soft constraints.
template <class = void>
class Objective {
 public:
  Objective(const ControlProblem& problem, const Layout& layout)
      : terms_{CostTerm<>(layout.states, layout.horizon + 1),
               CostTerm<>(layout.lifted, layout.horizon + 1),
               CostTerm<>(layout.inputs, layout.horizon),
               CostTerm<>(layout.inputs, layout.horizon)},
        reference_(layout.states, layout.horizon + 1),
        input_reference_(layout.inputs, layout.horizon),
        scratch_(scratch_size(layout)),
        has_tail_(problem.riccati_terminal_cost) {
    const Index horizon = layout.horizon;
    const auto& costs = problem.stage_costs;
    require(!has_tail_ || !problem.terminal_cost, field("riccati_terminal_cost"),
            " takes the place of ", field("terminal_cost"), ", so give only one of them");
    // Without a terminal cost, the last stage's terms on the state hold for one stage more.
    const Index last = problem.terminal_cost ? horizon - 1 : horizon;
    if (costs.empty()) {
      set_stages(problem.cost, "cost", 0, last);
    } else {
      require_size("stage_costs", std::ssize(costs), horizon);
      for (Index k = 0; k < horizon; ++k) {
        set_stages(costs[k], join("stage_costs[", k, ']'), k, k + 1 < horizon ? k : last);
      }
    }
    if (const auto& terminal = problem.terminal_cost) {
      term(Signal::state).set(terminal->state, "terminal_cost.state", horizon, horizon);
      term(Signal::lifted).set(terminal->lifted, "terminal_cost.lifted", horizon, horizon);
    }
    if (problem.reference.size() > 0) {
      set_reference(problem.reference);
    }
    if (problem.input_reference.size() > 0) {
      set_input_reference(problem.input_reference);
    }
    note_curvature();
  }

  /// After this, no setter allocates.
  void reserve() {
    for (const Signal signal : {Signal::state, Signal::input, Signal::input_change}) {
      term(signal).reserve();
    }
    reference_.reserve();
    input_reference_.reserve();
  }

  [[gnu::noinline]] void set_reference(const ConstBlock& given) {
    const ConstBlock shape = reference_.table();
    // As in a PerStage, a vector for a single entry has a value for each stage.
    const bool is_series = shape.rows == 1 && given.cols == 1 && given.rows == shape.cols;
    const ConstBlock reference = is_series ? ConstBlock{given.data, 1, given.rows, 1, 1} : given;
    require(reference.rows == shape.rows && (reference.cols == 1 || reference.cols == shape.cols),
            field("reference"), " is ", reference.rows, " x ", reference.cols, ", but must have ",
            shape.rows, " rows, and one column or ", shape.cols, " (horizon + 1)");
    require_finite("reference", reference.data, reference.rows, reference.cols, reference.col_step);
    reference_.set(reference);
  }

  void set_reference(double reference) {
    reference_.set(finite_table(reference, reference_.table().rows, 1, "reference"));
  }

  void set_input_reference(const PerStage& reference) {
    const CostTerm<>& input = term(Signal::input);
    input_reference_.set(finite_table(reference, input.size(), input.stages(), "input_reference"));
  }

  void set_weights(Signal signal, const ConstBlock& table) {
    term(signal).set_weights(table);
    note_curvature();
  }

  [[nodiscard]] CostTerm<>& term(Signal signal) { return terms_[static_cast<int>(signal)]; }
  [[nodiscard]] const CostTerm<>& term(Signal signal) const {
    return terms_[static_cast<int>(signal)];
  }

  /// What the signal's quadratic cost is measured from, or null for zero.
  [[nodiscard]] const double* origin(Signal signal, Index stage) const {
    const Schedule& schedule = signal == Signal::state ? reference_ : input_reference_;
    const bool has_one = signal == Signal::state || signal == Signal::input;
    return has_one && !schedule.is_empty() ? schedule.at(stage) : nullptr;
  }

  [[nodiscard]] bool has_tail() const { return has_tail_; }
  [[nodiscard]] bool uses_lifted() const { return has_tail_ || !term(Signal::lifted).is_zero(); }
  /// Whether the signal's cost has ever been other than linear at a stage that a plan can change.
  [[nodiscard]] bool is_curved_in(Signal signal) const { return curved_[static_cast<int>(signal)]; }
  [[nodiscard]] bool is_curved_in_state() const {
    return is_curved_in(Signal::state) || is_curved_in(Signal::lifted);
  }
  [[nodiscard]] bool is_curved() const {
    return is_curved_in_state() || is_curved_in(Signal::input) ||
           is_curved_in(Signal::input_change);
  }

  /// The part of the cost that a plan can change. With `gradient`, also its derivative.
  [[gnu::noinline]] double value(const Layout& layout, const Vector& trajectory,
                                 Vector* gradient = nullptr) {
    if (gradient != nullptr) {
      std::fill_n(gradient->data(), gradient->size(), 0.0);
    }
    double total = tail_value(layout, trajectory, gradient);
    for (const Signal signal : signals) {
      for (Index k = first_free(signal); !term(signal).is_zero() && k < term(signal).stages();
           ++k) {
        total += term_value(layout, signal, k, trajectory, gradient, scratch_);
      }
    }
    return total;
  }

  /// The rest: the cost of the measured state.
  [[nodiscard]] double fixed_value(const Layout& layout, const Vector& trajectory) {
    return term_value(layout, Signal::state, 0, trajectory, nullptr, scratch_) +
           term_value(layout, Signal::lifted, 0, trajectory, nullptr, scratch_);
  }

  [[nodiscard]] double first_stage_value(const Layout& layout, const Vector& trajectory) const {
    Vector scratch(scratch_size(layout));
    double total = 0;
    for (const Signal signal : signals) {
      total += term_value(layout, signal, 0, trajectory, nullptr, scratch);
    }
    return total;
  }

  /// One signal's cost at one stage. Its slopes are added to `gradient`, if there is one.
  [[gnu::noinline]] double term_value(const Layout& layout, Signal signal, Index stage,
                                      const Vector& trajectory, Vector* gradient,
                                      Vector& scratch) const {
    const CostTerm<>& cost = term(signal);
    if (cost.is_zero()) {
      return 0;
    }
    const Index at = position(layout, signal, stage);
    const Index size = cost.size();
    const bool is_change = signal == Signal::input_change;
    const auto add_slopes = [&](double factor, const double* slopes) {
      if (gradient != nullptr) {
        add_multiple(gradient->data() + at, factor, slopes, size);
        if (is_change) {
          add_multiple(gradient->data() + at - size, -factor, slopes, size);
        }
      }
    };
    const double* argument = &trajectory[at];
    if (const double* from = is_change ? argument - size : origin(signal, stage)) {
      std::copy_n(argument, size, scratch.data());
      add_multiple(scratch.data(), -1, from, size);
      argument = scratch.data();
    }
    double total = 0;
    if (const double* prices = cost.prices(stage)) {
      // An input is paid for in full, whatever its reference.
      total += dot(prices, signal == Signal::input ? &trajectory[at] : argument, size);
      add_slopes(1, prices);
    }
    if (cost.has_quadratic()) {
      cost.apply(stage, as_column(argument, size), as_column(&scratch[size], size));
      total += dot(&scratch[size], argument, size);
      add_slopes(2, &scratch[size]);
    }
    return total;
  }

  /// Must come before `for_each_square`.
  void find_squares() {
    for (CostTerm<>& cost : terms_) {
      cost.find_squares();
    }
  }

  /// Gives a signal's second derivative at a stage as a sum of weight a a', where a is a row on the
  /// trajectory: for each, `sink.add(at, a_at)` and then `sink.close(weight)`.
  template <class Sink>
  void for_each_square(const Layout& layout, Signal signal, Index stage, Sink& sink) const {
    const Index at = position(layout, signal, stage);
    const auto add = [&](Index i, double value) {
      sink.add(at + i, value);
      if (signal == Signal::input_change) {
        sink.add(at + i - layout.inputs, -value);
      }
    };
    term(signal).for_each_square(stage, add, [&](double weight) { sink.close(2 * weight); });
  }

  /// The same for all of a stage's cost.
  template <class Sink>
  void for_each_square(const Layout& layout, Index stage, Sink& sink) const {
    for (const Signal signal : signals) {
      if (stage >= first_free(signal) && stage < term(signal).stages()) {
        for_each_square(layout, signal, stage, sink);
      }
    }
    for (Index col = 0; stage == layout.horizon && col < tail.roots.cols(); ++col) {
      for (Index i = 0; i < tail.roots.rows(); ++i) {
        sink.add(tail_position(layout, i), tail.roots(i, col));
      }
      sink.close(2);
    }
  }

  static Index position(const Layout& layout, Signal signal, Index stage) {
    return signal == Signal::state    ? layout.state_at(stage)
           : signal == Signal::lifted ? layout.lifted_at(stage)
                                      : layout.input_at(stage);
  }

  /// Of an entry of the tail's argument.
  static Index tail_position(const Layout& layout, Index i) {
    return i < layout.lifted ? layout.lifted_at(layout.horizon) + i
                             : layout.input_at(layout.horizon - 1) + i - layout.lifted;
  }

  /// Room for the argument of any term, and for its slopes.
  static Index scratch_size(const Layout& layout) {
    return 2 * std::max(layout.inputs, std::max(layout.states, layout.lifted));
  }

  /// Empty unless `has_tail`. The planner works it out, since it depends on the model.
  Tail tail;

 private:
  static constexpr std::array signals{Signal::state, Signal::lifted, Signal::input,
                                      Signal::input_change};

  /// No plan changes the outputs of stage 0.
  static Index first_free(Signal signal) { return signal < Signal::input ? 1 : 0; }

  [[gnu::noinline]] void set_stages(const StageCost& cost, std::string_view name, Index first,
                                    Index last) {
    const Index last_input = std::min(last, term(Signal::input).stages() - 1);
    term(Signal::state).set(cost.state, join(name, ".state"), first, last);
    term(Signal::lifted).set(cost.lifted, join(name, ".lifted"), first, last);
    term(Signal::input).set(cost.input, join(name, ".input"), first, last_input);
    term(Signal::input_change)
        .set(cost.input_change, join(name, ".input_change"), first, last_input);
  }

  void note_curvature() {
    for (const Signal signal : signals) {
      bool& is_curved = curved_[static_cast<int>(signal)];
      for (Index k = first_free(signal); !is_curved && k < term(signal).stages(); ++k) {
        is_curved = term(signal).is_curved(k);
      }
    }
  }

  double tail_value(const Layout& layout, const Vector& trajectory, Vector* gradient) {
    const Index size = tail.prices.size();
    double* const argument = scratch_.data();
    const auto add_slopes = [&](double factor, const double* slopes) {
      for (Index i = 0; gradient != nullptr && i < size; ++i) {
        (*gradient)[tail_position(layout, i)] += factor * slopes[i];
      }
    };
    for (Index i = 0; i < size; ++i) {
      argument[i] = trajectory[tail_position(layout, i)];
    }
    double total = tail.constant + dot(tail.prices.data(), argument, size);
    add_slopes(1, tail.prices.data());
    for (Index col = 0; col < tail.roots.cols(); ++col) {
      const double root = dot(&tail.roots(0, col), argument, size);
      total += root * root;
      add_slopes(2 * root, &tail.roots(0, col));
    }
    return total;
  }

  std::array<CostTerm<>, signals.size()> terms_;
  std::array<bool, signals.size()> curved_{};
  Schedule reference_;
  Schedule input_reference_;
  Vector scratch_;
  bool has_tail_;
};

}  // namespace kmpc::detail
