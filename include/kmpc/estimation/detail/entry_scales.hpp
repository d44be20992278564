#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/core/detail/product.hpp"

namespace kmpc::detail {

/// A default process noise lets the filter find what no sensor shows in about this many periods.
inline constexpr Index response_periods = 12;

/// Finds comparable sizes for the present entries of a state, whatever their units, from how they
/// and the inputs move each other in a linearised model. It allocates nothing.
template <class = void>
class EntryScales {
 public:
  EntryScales(Index state_size, Index present, Index input_size)
      : present_(present),
        effects_(zeros(present, present + input_size)),
        pulses_(zeros(state_size, present + input_size)),
        moved_(pulses_),
        growth_(filled(response_periods + present, 1)),
        sources_(filled(present + input_size, 0)),
        before_(filled(present, 0)) {}

  /// Follows a pulse in each entry and input, and keeps its largest effect on each entry. It may
  /// have to pass through all `hidden` entries before it shows.
  void measure(const Matrix& by_state, const Matrix& by_input, Index hidden) {
    periods_ = response_periods + hidden;
    fill(effects_, 0);
    assign(Block(pulses_).middle_cols(0, present_), ConstBlock(by_state).middle_cols(0, present_));
    assign(Block(pulses_).middle_cols(present_, by_input.cols()), by_input);
    for (Index k = 0; k < periods_; ++k) {
      // An unstable plant's own growth is no effect of one entry on another.
      growth_[k] = 1;
      for (Index i = 0; i < present_; ++i) {
        growth_[k] = std::max(growth_[k], std::abs(pulses_(i, i)));
      }
      for (Index j = 0; j < effects_.cols(); ++j) {
        for (Index i = 0; i < present_; ++i) {
          effects_(i, j) = std::max(effects_(i, j), std::abs(pulses_(i, j)) / growth_[k]);
        }
      }
      fill(moved_, 0);
      add_product_in_place(moved_, 1 / growth_[k], by_state, pulses_);
      pulses_.swap(moved_);
    }
  }

  /// How long the pulses were followed, and by how much the plant made them grow in a period.
  [[nodiscard]] Index periods() const { return periods_; }
  [[nodiscard]] double growth(Index period) const { return growth_[period]; }

  /// Fills in each scale that is 0, and is linked to one that is not.
  void spread(Vector& scales) {
    for (bool found = true; found;) {
      found = false;
      weigh_sources(scales);
      for (Index j = 0; j < present_; ++j) {
        if (scales[j] == 0) {
          scales[j] = balanced(j);
          found = found || scales[j] > 0;
        }
      }
    }
  }

  /// Fills in the rest. Nothing states their sizes, so those that are linked share a factor, which
  /// makes them a small share of the `values`. It has no effect on a linear filter's estimates.
  void complete(Vector& scales, const Vector& values) {
    constexpr double share = 1e-3;
    constexpr double without_values = 0.01;
    for (Index first = 0; first < present_; ++first) {
      if (scales[first] > 0) {
        continue;
      }
      before_ = scales;
      scales[first] = 1;
      spread(scales);
      double factor = 0;
      for (Index i = first; i < present_; ++i) {
        if (before_[i] == 0 && scales[i] > 0) {
          factor = std::max(factor, share * std::abs(values[i]) / scales[i]);
        }
      }
      for (Index i = first; i < present_; ++i) {
        scales[i] *= before_[i] > 0 ? 1 : factor > 0 ? factor : without_values;
      }
    }
  }

 private:
  /// An input's scale is the pulse that moves some entry by that entry's scale.
  void weigh_sources(const Vector& scales) {
    std::copy_n(scales.data(), present_, sources_.data());
    for (Index j = present_; j < sources_.size(); ++j) {
      const double pulse = showing(j);
      sources_[j] = pulse < infinity ? pulse : 0;
    }
  }

  /// The least pulse in a source that moves an entry of known scale by that scale.
  [[nodiscard]] double showing(Index source) const {
    double least = infinity;
    for (Index i = 0; i < present_; ++i) {
      if (sources_[i] > 0 && effects_(i, source) > 0) {
        least = std::min(least, sources_[i] / effects_(i, source));
      }
    }
    return least;
  }

  /// The geometric mean of how far the sources move an entry, and how far it must move to show.
  [[nodiscard]] double balanced(Index entry) const {
    // A loop with less gain than this is closed by rounding alone, as in a model fitted exactly.
    constexpr double rounding = 1e-10;
    double moved = 0;
    for (Index j = 0; j < sources_.size(); ++j) {
      moved = std::max(moved, effects_(entry, j) * sources_[j]);
    }
    const double shown = showing(entry);
    if (shown == infinity || moved == 0) {
      return shown == infinity ? moved : shown;
    }
    if (moved < rounding * shown) {
      // Either link may be the false one, and the entry's size is then anywhere in between.
      return std::clamp(*std::max_element(sources_.data(), sources_.data() + present_), moved,
                        shown);
    }
    // An entry may hardly show at this point of a nonlinear model, and well at the next.
    constexpr double most = 10;
    return std::min(std::sqrt(moved) * std::sqrt(shown), most * moved);
  }

  Index present_;
  Index periods_ = 0;
  /// A column for each source: the present entries, and then the inputs.
  Matrix effects_, pulses_, moved_;
  Vector growth_, sources_, before_;
};

}  // namespace kmpc::detail
