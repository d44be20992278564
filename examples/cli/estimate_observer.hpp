#pragma once

#include <optional>
#include <variant>

#include "estimate.hpp"
#include "kmpc/estimation/count_filter.hpp"
#include "kmpc/estimation/kalman_filter.hpp"
#include "kmpc/estimation/network_filter.hpp"
#include "kmpc/io/series_data.hpp"

namespace kmpc::cli {

using AnyObserver = std::variant<NetworkFilter, KalmanFilter, CountFilter>;

/// A saved model's observer at its prior, and the rows that it takes.
struct Seer {
  AnyObserver observer;
  /// Those of the cells of a row.
  Labels labels{};
  /// Empty if cells hold numbers.
  Labels compartments{};
  /// The number of compartments that a cell can show; 0 if cells hold amounts.
  Index codes = 0;

  /// Names a cell that shows no compartment. `place` is the row's, for the message.
  void check(const VectorView& row, const std::string& place) const;
};

Seer make_seer(const io::SavedModel& saved, const SeeingArguments& seeing);

/// A series whose episodes are ready for the observer.
struct SeenSeries {
  io::Series series{};
  Labels file_labels{};
};

SeenSeries load_seen(const io::SavedModel& saved, const SeeingArguments& seeing, const Seer& seer);

/// The input that led to an episode's last row; empty if it has one row.
Vector last_input(const Episode& episode);

}  // namespace kmpc::cli
