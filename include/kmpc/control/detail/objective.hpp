#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/quadratic_form.hpp"
#include "kmpc/control/problem.hpp"

namespace kmpc::detail {

/// The cost of a ControlProblem as a function of the trajectory, without soft constraints.
template <class = void>
class Objective {
 public:
  Objective(const ControlProblem& problem, const Layout& layout)
      : reference_(zeros(layout.states, layout.horizon + 1)), scratch_(scratch_size(layout)) {
    const Index horizon = layout.horizon;
    const auto& costs = problem.stage_costs;
    // Without a terminal cost, the last stage's terms on the state hold for one stage more.
    const Index last = problem.terminal_cost ? horizon - 1 : horizon;
    if (costs.empty()) {
      add_stages(problem.cost, "cost", 0, last, layout);
    } else {
      require_size("stage_costs", std::ssize(costs), horizon);
      for (Index k = 0; k < horizon; ++k) {
        add_stages(costs[static_cast<std::size_t>(k)], join("stage_costs[", k, ']'), k,
                   k + 1 < horizon ? k : last, layout);
      }
    }
    if (const auto& terminal = problem.terminal_cost) {
      add(Signal::state, terminal->state, layout.states, "terminal_cost.state", horizon, horizon);
      add(Signal::lifted, terminal->lifted, layout.lifted, "terminal_cost.lifted", horizon,
          horizon);
    }
    if (problem.reference.size() > 0) {
      set_reference(problem.reference);
    }
  }

  [[gnu::noinline]] void set_reference(const ConstBlock& reference) {
    require(reference.rows == reference_.rows() &&
                (reference.cols == 1 || reference.cols == reference_.cols()),
            field("reference"), " is ", reference.rows, " x ", reference.cols, ", but must have ",
            reference_.rows(), " rows, and one column or ", reference_.cols(), " (horizon + 1)");
    require_finite("reference", reference.data, reference.rows, reference.cols, reference.col_step);
    assign(reference_, {reference.data, reference.rows, reference_.cols(), 1,
                        reference.cols == 1 ? 0 : reference.col_step});
  }

  void set_reference(double reference) {
    require(std::isfinite(reference), field("reference"), " is ", reference,
            ", but must be finite");
    fill(reference_, reference);
  }

  [[nodiscard]] const Matrix& reference() const { return reference_; }
  [[nodiscard]] bool uses_lifted() const { return uses_lifted_; }
  /// Whether the cost is other than linear in the plan of a linear model.
  [[nodiscard]] bool is_curved() const { return is_curved_; }
  [[nodiscard]] bool is_curved_in_state() const { return is_curved_in_state_; }

  /// The part of the cost that a plan can change. With `gradient`, also its derivative.
  double value(const Layout& layout, const Vector& trajectory, Vector* gradient = nullptr) {
    if (gradient != nullptr) {
      std::fill_n(gradient->data(), gradient->size(), 0.0);
    }
    return sum(layout, trajectory, gradient, scratch_, [](const Term& t) { return !t.is_fixed(); });
  }

  /// The rest: the cost of the measured state.
  [[nodiscard]] double fixed_value(const Layout& layout, const Vector& trajectory) {
    return sum(layout, trajectory, nullptr, scratch_, [](const Term& t) { return t.is_fixed(); });
  }

  [[nodiscard]] double first_stage_value(const Layout& layout, const Vector& trajectory) const {
    Vector scratch(scratch_size(layout));
    return sum(layout, trajectory, nullptr, scratch, [](const Term& t) { return t.stage == 0; });
  }

  /// Adds the second derivative in the plan, where `sensitivity` is that of the response to it.
  void add_hessian(const Layout& layout, const ConstBlock& sensitivity,
                   const Block& hessian) const {
    const Index m = layout.inputs;
    for (const Term& term : terms_) {
      const QuadraticForm<>& form = forms_[term.form];
      if (term.is_fixed() || !form.is_curved()) {
        continue;
      }
      const Index at = term.stage * m;
      if (!term.is_on_input()) {
        // Stage k depends on the first k inputs only.
        const ConstBlock slope =
            sensitivity.block(term.at(layout) - layout.state_at(1), 0, form.size(), at);
        add_product(hessian.block(0, 0, at, at), 2, slope.t(), form.applied_to(slope),
                    Entries::lower_triangle);
        continue;
      }
      form.add_to(hessian.block(at, at, m, m), 2);
      if (term.signal == Signal::input_change && term.stage > 0) {
        form.add_to(hessian.block(at - m, at - m, m, m), 2);
        form.add_to(hessian.block(at, at - m, m, m), -2);
      }
    }
    for (Index col = 1; col < layout.plan_size(); ++col) {
      assign(hessian.block(0, col, col, 1), hessian.t().block(0, col, col, 1));
    }
  }

 private:
  enum class Signal : std::uint8_t { state, lifted, input, input_change };

  struct Term {
    Signal signal;
    Index stage;
    std::size_t form;

    [[nodiscard]] bool is_on_input() const { return signal >= Signal::input; }
    [[nodiscard]] bool is_fixed() const { return stage == 0 && !is_on_input(); }
    [[nodiscard]] Index at(const Layout& layout) const {
      if (is_on_input()) {
        return layout.input_at(stage);
      }
      return signal == Signal::state ? layout.state_at(stage) : layout.lifted_at(stage);
    }
  };

  /// Room for the argument of any term, and for its slopes.
  static Index scratch_size(const Layout& layout) {
    return 2 * std::max(layout.inputs, std::max(layout.states, layout.lifted));
  }

  [[gnu::noinline]] void add(Signal signal, const QuadraticCost& cost, Index size,
                             std::string_view name, Index first, Index last) {
    QuadraticForm<> form(cost, size, name);
    if (form.is_zero()) {
      return;
    }
    for (Index k = first; k <= last; ++k) {
      const Term term{signal, k, forms_.size()};
      const bool curves = form.is_curved() && !term.is_fixed();
      is_curved_ |= curves;
      is_curved_in_state_ |= curves && !term.is_on_input();
      terms_.push_back(term);
    }
    uses_lifted_ |= signal == Signal::lifted;
    forms_.push_back(std::move(form));
  }

  [[gnu::noinline]] void add_stages(const StageCost& cost, std::string_view name, Index first,
                                    Index last, const Layout& layout) {
    const Index last_input = std::min(last, layout.horizon - 1);
    add(Signal::state, cost.state, layout.states, join(name, ".state"), first, last);
    add(Signal::lifted, cost.lifted, layout.lifted, join(name, ".lifted"), first, last);
    add(Signal::input, cost.input, layout.inputs, join(name, ".input"), first, last_input);
    add(Signal::input_change, cost.input_change, layout.inputs, join(name, ".input_change"), first,
        last_input);
  }

  [[gnu::noinline]] double sum(const Layout& layout, const Vector& trajectory, Vector* gradient,
                               Vector& scratch, bool (*counts)(const Term&)) const {
    double total = 0;
    for (const Term& term : terms_) {
      if (!counts(term)) {
        continue;
      }
      const QuadraticForm<>& form = forms_[term.form];
      const Index at = term.at(layout);
      const Index size = form.size();
      const bool is_change = term.signal == Signal::input_change;
      double* const argument = scratch.data();
      double* const slopes = argument + size;
      std::copy_n(&trajectory[at], size, argument);
      if (is_change || term.signal == Signal::state) {
        add_multiple(argument, -1, is_change ? &trajectory[at - size] : &reference_(0, term.stage),
                     size);
      }
      total += form.evaluate(argument, slopes);
      if (gradient != nullptr) {
        add_multiple(gradient->data() + at, 1, slopes, size);
        if (is_change) {
          add_multiple(gradient->data() + at - size, -1, slopes, size);
        }
      }
    }
    return total;
  }

  std::vector<QuadraticForm<>> forms_;
  std::vector<Term> terms_;
  Matrix reference_;
  Vector scratch_;
  bool uses_lifted_ = false;
  bool is_curved_ = false;
  bool is_curved_in_state_ = false;
};

}  // namespace kmpc::detail
