#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "kmpc/io/detail/series/frame.hpp"
#include "kmpc/io/series_options.hpp"

namespace kmpc::io::detail {

/// Finds each disturbance in the file of states, or else in that of inputs. They are read as
/// inputs, taken out while the others are put in order, and put back behind them.
template <class = void>
class DisturbanceColumns {
 public:
  enum class Home : std::uint8_t { states, inputs, nowhere };

  DisturbanceColumns(const SeriesOptions& options, const Cells<>& states, bool has_input_file)
      : labels_(options.disturbance_columns),
        may_lack_(options.absent_disturbances),
        states_(&states) {
    std::vector<std::string> all = options.input_columns;
    all.insert(all.end(), labels_.begin(), labels_.end());
    if (const auto twice = repeated_labels(all); !labels_.empty() && !twice.empty()) {
      states.source().fail("column ", quote(twice.front()),
                           " is chosen twice, but can have only one role");
    }
    for (const std::string& label : labels_) {
      homes_.push_back(holds(states, label) ? Home::states : Home::nowhere);
    }
    if (!has_input_file) {
      require_all("");
    }
  }

  /// Looks in the file of inputs for those that the states lack.
  void find_rest(const Cells<>& inputs) {
    for (std::size_t j = 0; j < size(); ++j) {
      homes_[j] =
          homes_[j] == Home::nowhere && holds(inputs, labels_[j]) ? Home::inputs : homes_[j];
    }
    require_all(", and nor has " + inputs.source().name());
  }

  [[nodiscard]] std::size_t size() const { return labels_.size(); }
  [[nodiscard]] Home home(std::size_t disturbance) const { return homes_[disturbance]; }

  /// The labels of inputs, and then those of the disturbances in a file.
  [[nodiscard]] std::vector<std::string> after(std::vector<std::string> inputs, Home file) const {
    for (std::size_t j = 0; j < size(); ++j) {
      if (homes_[j] == file) {
        inputs.push_back(labels_[j]);
      }
    }
    return inputs;
  }

  /// Removes the disturbances from a file's inputs, and returns them all, with NaN for those that
  /// are read from elsewhere.
  [[nodiscard]] Channels<> take_from(Channels<>& inputs, Home file) const {
    LabelMatch match = match_labels(inputs.labels, labels_);
    for (std::size_t j = 0; j < size(); ++j) {
      if (homes_[j] == file && match.given[j] == none) {
        inputs.cells->source().fail(
            "the disturbance ", quote(labels_[j]),
            " differs between the keys, but must have one value at each time");
      }
      match.given[j] = homes_[j] == file ? match.given[j] : none;
    }
    Channels<> taken = inputs.only(match.given);
    taken.labels = labels_;
    if (size() > 0) {
      inputs = inputs.only(filtered(positions_up_to(inputs.size()),
                                    [&](std::size_t at) { return match.wanted[at] == none; }));
    }
    return taken;
  }

  /// Fills in those that the file of inputs holds.
  void merge(Channels<>& all, const Channels<>& of_inputs) const {
    for (std::size_t at = 0; at < all.values.size(); ++at) {
      all.values[at] = homes_[at % size()] == Home::inputs ? of_inputs.values[at] : all.values[at];
    }
  }

 private:
  void require_all(const std::string& elsewhere) const {
    for (std::size_t j = 0; j < size() && !may_lack_; ++j) {
      if (homes_[j] == Home::nowhere) {
        states_->source().fail("has no disturbance column ", quote(labels_[j]), elsewhere,
                               "; its columns are ", quote_list(states_->labels()));
      }
    }
  }

  /// As a column, or as a key of a long or transposed table.
  static bool holds(const Cells<>& cells, const std::string& label) {
    if (LabelFinder(cells.labels()).find(label) != none) {
      return true;
    }
    for (std::size_t column = 0; column < cells.columns(); ++column) {
      const bool may_be_key =
          cells.kind(column) == CellKind::text && !is_remark_name(cells.labels()[column]);
      for (std::size_t row = 0; may_be_key && row < cells.rows(); ++row) {
        if (cells.text(row, column) == label) {
          return true;
        }
      }
    }
    return false;
  }

  std::vector<std::string> labels_;
  bool may_lack_;
  const Cells<>* states_;
  std::vector<Home> homes_;
};

}  // namespace kmpc::io::detail
