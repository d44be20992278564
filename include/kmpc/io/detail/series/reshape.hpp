#pragma once

#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "kmpc/io/detail/series/frame.hpp"
#include "kmpc/io/detail/series/keys.hpp"
#include "kmpc/io/detail/series/layout.hpp"

namespace kmpc::io::detail {

/// For each code, the first row that has it.
template <class = void>
std::vector<std::size_t> first_rows(const RowCodes& codes) {
  std::vector<std::size_t> first(codes.count);
  for (std::size_t row = codes.of_row.size(); row-- > 0;) {
    first[codes.of_row[row]] = row;
  }
  return first;
}

/// Reads the cells of a table of any shape into a Frame.
template <class = void>
class Reshaper {
 public:
  Reshaper(const Cells<>& cells, const SeriesOptions& options, Layout<>& layout)
      : cells_(cells), options_(options), layout_(layout), episodes_(layout.episode_codes()) {}

  Frame<> read(Purpose purpose) {
    if (layout_.shape == TableShape::wide) {
      read_wide();
    } else {
      name_keys();
      layout_.shape == TableShape::long_form ? read_long() : read_transposed();
      select_wanted();
    }
    if (options_.absent_states && !options_.state_columns.empty()) {
      add_absent_states();
    }
    if (purpose == Purpose::states && options_.state_columns.empty() &&
        options_.compartments.empty()) {
      drop_total();
    }
    return std::move(frame_);
  }

 private:
  /// `origins` has a row of the file for each row of the frame.
  void group_rows(const std::vector<std::size_t>& origins) {
    const std::vector<bool> nameless = nameless_rows(cells_, layout_.episode);
    std::vector<std::size_t> groups(episodes_.count, none);
    std::size_t last = none;
    for (std::size_t row = 0; row < origins.size(); ++row) {
      const std::size_t origin = origins[row];
      frame_.nameless.push_back(nameless[origin]);
      const std::size_t code = nameless[origin] && last != none ? last : episodes_.of_row[origin];
      // Without times, nothing shows that a name which returns is one episode.
      if (groups[code] == none || (code != last && layout_.time.empty())) {
        groups[code] = frame_.episodes.size();
        frame_.episodes.emplace_back();
        frame_.episode_names.push_back(cells_.joined(origin, layout_.episode));
      }
      frame_.episodes[groups[code]].push_back(row);
      last = code;
    }
  }

  void read_wide() {
    const std::vector<std::size_t> rows = positions_up_to(cells_.rows());
    frame_.times = layout_.times;
    group_rows(rows);
    const auto label = [&](std::size_t column) { return layout_.uses[column].label; };
    frame_.states.labels = transformed<std::string>(layout_.states, label);
    frame_.inputs.labels = transformed<std::string>(layout_.inputs, label);
    frame_.states.start(cells_, rows);
    frame_.inputs.start(cells_, rows);
    for (const std::size_t row : rows) {
      for (std::size_t i = 0; i < layout_.states.size(); ++i) {
        frame_.states.at(row, i) = cells_.value(row, layout_.states[i], true);
      }
      for (std::size_t i = 0; i < layout_.inputs.size(); ++i) {
        frame_.inputs.at(row, i) = cells_.value(row, layout_.inputs[i]);
      }
    }
  }

  /// Keys are in order of first appearance, or in rising order if all are integers.
  void name_keys() {
    if (layout_.keys.empty()) {
      cells_.source().note("no column names the rows, so they are numbered from 0");
      keys_ = {positions_up_to(cells_.rows()), cells_.rows()};
      key_labels_ = numbered_labels(cells_.rows());
      return;
    }
    if (const std::size_t row =
            position_if(nameless_rows(cells_, layout_.keys), [](bool is) { return is; });
        row != none) {
      cells_.fail_at(row, "the key in ", cells_.column_names(layout_.keys), " is missing");
    }
    keys_ = cells_.codes(layout_.keys);
    for (const std::size_t row : first_rows(keys_)) {
      key_labels_.push_back(cells_.joined(row, layout_.keys));
    }
    if (const auto repeated = repeated_labels(key_labels_); !repeated.empty()) {
      cells_.source().fail("different keys give the label ", quote(repeated[0]));
    }
    note_near_twins(cells_.source(), key_labels_, "keys");
    const std::vector<std::size_t> ranks = sort_if_numbered(key_labels_);
    for (std::size_t& key : keys_.of_row) {
      key = ranks.empty() ? key : ranks[key];
    }
  }

  /// Overlapping files may repeat a value. Of events at one time, the last counts.
  void store(double& cell, double value, std::size_t row, bool same_part) const {
    if (options_.grid.empty() && !std::isnan(cell) && !std::isnan(value) &&
        (same_part || cell != value)) {
      cells_.fail_at(
          row, quote(key_labels_[keys_.of_row[row]]), " has an earlier row for the same ",
          "time; name the columns that tell them apart (--key-columns, --episode-column)");
    }
    cell = std::isnan(value) ? cell : value;
  }

  void read_long() {
    const RowCodes slots = combine(episodes_, time_codes(layout_.times.values));
    const std::vector<std::size_t> origins = first_rows(slots);
    frame_.times = layout_.times.at(origins);
    group_rows(origins);
    const RowCodes& parts = cells_.parts();
    const auto spread = [&](const Columns& columns, bool are_states) {
      Channels<> channels;
      for (const std::size_t column : columns) {
        for (const std::string& key : key_labels_) {
          channels.labels.push_back(columns.size() == 1 ? key
                                                        : key + ':' + cells_.labels()[column]);
        }
      }
      channels.start(cells_, origins);
      for (std::size_t row = 0; row < cells_.rows(); ++row) {
        const std::size_t slot = slots.of_row[row];
        for (std::size_t i = 0; i < columns.size(); ++i) {
          store(channels.at(slot, i * keys_.count + keys_.of_row[row]),
                cells_.value(row, columns[i], are_states), row,
                parts.of_row[row] == parts.of_row[origins[slot]]);
        }
      }
      return channels;
    };
    frame_.states = spread(layout_.states, true);
    frame_.inputs = spread(layout_.inputs, false);
    merge_shared_inputs();
  }

  /// An input that is always the same for every key is one input.
  void merge_shared_inputs() {
    Channels<>& inputs = frame_.inputs;
    std::vector<std::size_t> kept;
    for (std::size_t i = 0; i < layout_.inputs.size(); ++i) {
      const std::size_t first = i * keys_.count;
      bool shared = true;
      for (std::size_t row = 0; row < frame_.rows(); ++row) {
        const double common = inputs.at(row, first);
        for (std::size_t key = 1; key < keys_.count; ++key) {
          shared = shared && !(std::abs(inputs.at(row, first + key) - common) > 0);
        }
      }
      for (std::size_t key = 0; key < (shared ? 1 : keys_.count); ++key) {
        kept.push_back(first + key);
      }
      inputs.labels[first] = shared ? cells_.labels()[layout_.inputs[i]] : inputs.labels[first];
    }
    inputs = inputs.only(kept);
  }

  void read_transposed() {
    const RowCodes times = time_codes(layout_.times.values);
    std::vector<std::size_t> origins;
    std::vector<std::size_t> columns;
    for (const std::size_t row : first_rows(episodes_)) {
      for (const std::size_t column : first_rows(times)) {
        origins.push_back(row);
        columns.push_back(column);
      }
    }
    frame_.times = layout_.times.at(columns);
    group_rows(origins);
    frame_.states.labels = key_labels_;
    frame_.states.start(cells_, origins);
    frame_.inputs.start(cells_, origins);
    const bool one_part = cells_.parts().count == 1;
    for (std::size_t row = 0; row < cells_.rows(); ++row) {
      for (std::size_t i = 0; i < layout_.time.size(); ++i) {
        if (cells_.holds(row, layout_.time[i])) {
          const std::size_t slot = episodes_.of_row[row] * times.count + times.of_row[i];
          store(frame_.states.at(slot, keys_.of_row[row]), cells_.value(row, layout_.time[i], true),
                row, one_part);
        }
      }
    }
  }

  void select_wanted() {
    const Channels<>& all = frame_.states;
    const LabelFinder finder(all.labels);
    std::vector<bool> taken(all.size());
    const auto find = [&](const std::vector<std::string>& labels, std::string_view role) {
      std::vector<std::size_t> channels;
      for (const std::string& label : labels) {
        const std::size_t channel = finder.find(label);
        if (channel == none) {
          cells_.source().fail("has no ", role, " column or key ", quote(label), "; its keys give ",
                               quote_list(all.labels));
        }
        if (taken[channel]) {
          cells_.source().fail(quote(label), " is chosen twice, but can have only one role");
        }
        taken[channel] = true;
        channels.push_back(channel);
      }
      return channels;
    };
    std::vector<std::string> present = layout_.wanted_states;
    std::erase_if(present, [&](const std::string& label) { return finder.find(label) == none; });
    std::vector<std::size_t> states =
        find(options_.absent_states && !present.empty() ? present : layout_.wanted_states, "state");
    if (!layout_.wanted_inputs.empty()) {
      frame_.inputs = all.only(find(layout_.wanted_inputs, "input"));
    }
    if (layout_.wanted_states.empty()) {
      states = filtered(positions_up_to(all.size()), [&](std::size_t at) { return !taken[at]; });
    }
    if (states.empty()) {
      cells_.source().fail("has no key left to be the state");
    }
    frame_.states = all.only(states);
  }

  void add_absent_states() {
    const auto channels = match_labels(options_.state_columns, frame_.states.labels).wanted;
    const std::vector<std::string> absent = unmatched(options_.state_columns, channels);
    if (!absent.empty() && absent.size() < channels.size()) {
      cells_.source().note("lacks ", counted(absent.size(), "state"),
                           ", taken as never observed: ", quote_list(absent));
      frame_.states = frame_.states.only(channels);
      frame_.states.labels = options_.state_columns;
    }
  }

  /// A state named as a total may have been rounded; any other must match closely, in many rows.
  [[nodiscard]] bool is_total(std::size_t channel, const std::vector<double>& sums) const {
    const bool named = is_total_name(frame_.states.labels[channel]);
    const bool at_end = channel == 0 || channel + 1 == frame_.states.size();
    std::size_t matches = 0;
    for (std::size_t row = 0; row < sums.size(); ++row) {
      const double value = frame_.states.at(row, channel);
      const double others = sums[row] - value;
      if (std::abs(others - value) > (named ? 1e-2 : 1e-9) * std::abs(others)) {
        return false;
      }
      matches += std::abs(others) > (named ? 0 : 1) ? 1 : 0;
    }
    return matches >= (named ? 1 : 10) && (named || at_end || layout_.shape != TableShape::wide);
  }

  void drop_total() {
    Channels<>& states = frame_.states;
    std::vector<double> sums(frame_.rows());
    std::vector<bool> moves(states.size());
    for (std::size_t row = 0; row < sums.size(); ++row) {
      for (std::size_t channel = 0; channel < states.size(); ++channel) {
        sums[row] += states.at(row, channel);
        moves[channel] = moves[channel] || states.at(row, channel) != 0;
      }
    }
    if (count_if(moves, [](bool is) { return is; }) < 3) {
      return;  // Of two equal states, neither is a total.
    }
    for (std::size_t channel = states.size(); channel-- > 0;) {
      if (is_total(channel, sums)) {
        constexpr std::string_view reason = "is the sum of the others";
        if (layout_.shape == TableShape::wide) {
          layout_.take({layout_.states[channel]}, ColumnRole::unused, reason);
        } else {
          cells_.source().note(quote(states.labels[channel]), ' ', reason, ", and is not a state");
        }
        std::vector<std::size_t> others = positions_up_to(states.size());
        std::erase(others, channel);
        states = states.only(others);
        return;
      }
    }
  }

  const Cells<>& cells_;
  const SeriesOptions& options_;
  Layout<>& layout_;
  RowCodes episodes_;
  RowCodes keys_;
  std::vector<std::string> key_labels_;
  Frame<> frame_;
};

}  // namespace kmpc::io::detail
