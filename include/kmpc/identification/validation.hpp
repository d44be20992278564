#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/held_out.hpp"
#include "kmpc/identification/score.hpp"
#include "kmpc/model/predict.hpp"

// A free run starts from a held-out row t, and then sees only the recorded inputs. Its error is
//
//     error(k) = 100 sqrt(sum over t of |x(t + k | t) - x(t + k)|^2 / sum over t of |x(t + k)|^2).
//
// The naive forecasts put x(t), or the mean of the training data, in the place of x(t + k | t).
namespace kmpc {

struct ValidationOptions {
  static constexpr Index usual_horizon = 20;
  /// More runs than this add little to an estimate of an error.
  static constexpr Index ample_runs = 200;

  /// The periods for which the model will be used. It shrinks if the held-out rows are too few.
  /// Default: 20; for counts 4, or a whole cycle such as a week of days.
  std::optional<Index> horizon{};
  /// The most free runs. Default: from 10 to `ample_runs`, so that they cost little beside a fit.
  std::optional<Index> runs{};
  /// Default: stay in the lifted space, as MPC does.
  Propagation propagation = Propagation::lifted;

  void validate() const {
    detail::require_at_least("horizon", horizon.value_or(1), 1);
    detail::require_at_least("runs", runs.value_or(1), 1);
  }
};

enum class RunLength : std::uint8_t {
  /// One period from every case.
  one_period,
  /// That, and the whole horizon from starts that are spread evenly.
  horizon,
  /// A few runs of up to ten horizons, in which a slow explosion shows.
  extended,
};

/// Rows that a fit has not seen, and the scores of a model's free runs through them. A case is one
/// period of those rows. Cases that do not follow each other give runs of one period.
class Validation {
 public:
  /// Entry k is the score of the predictions k + 1 periods ahead.
  using Scores = std::vector<Score>;

  /// `typical` is the mean state of the training part.
  template <class Later = void>
  Validation(const SnapshotView& source, const Split& parts, const Vector& typical,
             const ValidationOptions& options = {})
      : Validation(detail::read_held_out<Later>(source, parts, typical), source.samples(),
                   options) {}

  /// `parts` splits the record's pairs of rows; if it is empty, all are held out. Runs cross
  /// missing cells, and gaps of whole periods. `delays` are those of the model's state.
  template <class Later = void>
  Validation(const Record& record, const Split& parts, const ValidationOptions& options = {},
             const Delays& delays = {})
      : Validation(
            detail::read_held_out<Later>(
                record, parts, delays, options.horizon.value_or(ValidationOptions::usual_horizon)),
            record.pairs(), options) {}

  /// Each has a weight, and its mean end state alone. For a record, that is the next row.
  [[nodiscard]] const Snapshots& cases() const { return held_.cases; }

  /// The scores of a model that has not seen these rows.
  template <Model M>
  [[nodiscard]] Scores scores(const M& model, RunLength length = RunLength::horizon) const {
    detail::require_size("the model's state", model.state_size(), cases().state_size());
    detail::require_size("the model's input", model.input_size(), cases().input_size());
    const std::optional<TimeAxis> axis = time_axis_of(model);
    detail::require(!axis || !held_.axis || axis->periods_between(0, held_.axis->step) == 1,
                    "the step of the record is not the period of the model's time axis");
    return scores_of(length, [&](Index start, Index periods, Scores& found) {
      std::optional<Index> first;
      if (axis && !held_.periods.empty()) {
        const Index own = held_.periods.begin()[start];
        first = held_.axis ? axis->period_at(held_.axis->time_of(own)) : own;
      }
      detail::propagate(model, detail::ConstBlock(cases().states).col(start),
                        detail::ConstBlock(cases().inputs).middle_cols(start, periods),
                        options_.propagation, first,
                        [&](Index k, const Vector& state) { add(start, k, state, found); });
    });
  }

  /// Fills in the checks, and returns Fit::held_out_error. `fit_trial()` returns a model that has
  /// not seen these rows. `model` is the one that will be used, and is checked for explosion.
  template <class FitTrial, Model M>
  std::optional<double> assess(const FitTrial& fit_trial, const M& model, FitChecks& checks) const {
    checks.explodes_after = explosion_in(scores(model, RunLength::extended));
    try {
      return report(cases().samples() > 0 ? scores(fit_trial()) : Scores{}, checks);
    } catch (const InvalidArgument& error) {
      // All the data may bear what a part of them cannot, such as the rank of a reducer.
      checks.shortfall = held_.is_series ? detail::join("a trial fit failed: ", error.what()) : "";
      return std::nullopt;
    }
  }

  // The parts of those two, for a forecast that is no Model, such as a filter's or a simulation's.

  /// For each case, the periods of the run that starts there; 0 for none.
  [[nodiscard]] std::vector<Index> plan(RunLength length) const {
    constexpr Index extension = 10;
    std::vector<Index> periods;
    Index longest = 1;
    for (const Index reach : held_.reach) {
      periods.push_back(length == RunLength::extended ? 0 : std::min<Index>(reach, 1));
      longest = std::max(longest, reach);
    }
    // Extended runs take half the periods that the others may, and cover the cases at most once.
    const Index budget = std::clamp<Index>(*options_.runs / 2, 1, cases().samples() + 1) * horizon_;
    const Index ahead =
        length == RunLength::horizon ? horizon_ : std::min({extension * horizon_, longest, budget});
    if (length == RunLength::one_period || !held_.is_series || ahead == 1) {
      return periods;
    }
    std::vector<Index> starts;
    for (Index i = 0; i < cases().samples(); ++i) {
      if (held_.reach.begin()[i] >= ahead) {
        starts.push_back(i);
      }
    }
    const Index count = length == RunLength::horizon
                            ? std::min(std::ssize(starts), *options_.runs)
                            : std::min(budget / ahead, separate(held_.reach, ahead));
    for (Index r = 0; r < count; ++r) {
      periods.begin()[starts.begin()[(2 * r + 1) * std::ssize(starts) / (2 * count)]] = ahead;
    }
    return periods;
  }

  /// Scores a prediction of the state k + 1 periods after the start of a case.
  void add(Index start, Index k, const Vector& predicted, Scores& found) const {
    found.resize(std::max(found.size(), static_cast<std::size_t>(k + 1)));
    for (Index row = 0; row < cases().state_size() - cases().past_entries; ++row) {
      found.begin()[k].add(
          {.predicted = predicted[row],
           .actual = cases().next(row, start + k),
           .start = cases().states(row, start),
           .typical = held_.typical[row],
           .weight = cases().weights[start + k],
           .noise = held_.noise.size() > 0 ? held_.noise(row, start + k) : ScoredValue::unknown});
    }
  }

  /// Each thread calls its own copy of `run(start, periods, scores)` for its share of the plan.
  template <class Run>
  [[nodiscard]] Scores scores_of(RunLength length, const Run& run) const {
    // The blocks are the same on any number of threads, and so are their sums.
    constexpr Index most_blocks = 16;
    const std::vector<Index> periods = plan(length);
    const detail::Blocks blocks{0, cases().samples(), cases().samples() / most_blocks + 1};
    std::vector<Scores> parts(static_cast<std::size_t>(blocks.count()));
    const auto run_block = [&](Run& own, Index block) {
      for (Index i = blocks.first(block); i < blocks.first(block) + blocks.length(block); ++i) {
        if (periods.begin()[i] > 0) {
          own(i, periods.begin()[i], parts.begin()[block]);
        }
      }
    };
    detail::parallel_for_with(blocks.count(), [&] { return run; }, run_block);
    Scores total;
    for (const Scores& part : parts) {
      total.resize(std::max(total.size(), part.size()));
      for (std::size_t k = 0; k < part.size(); ++k) {
        total[k].merge(part[k]);
      }
    }
    return total;
  }

  /// As `assess`, from the scores of the trial fit. It lists 1, 2, 5, 10, 20, 50... periods and the
  /// horizon; where one has nothing to score, the next that has.
  std::optional<double> report(const Scores& found, FitChecks& checks) const {
    const std::vector<Index> periods = plan(RunLength::horizon);
    std::vector<HorizonError>& errors = checks.horizon_errors = {};
    Index last = held_.is_series ? std::ssize(found) : 0;
    while (last > 0 && found.begin()[last - 1].is_blank()) {
      --last;
    }
    for (Index k = 1, mark = 1, decade = 1; k <= last; ++k) {
      if (const Score& score = found.begin()[k - 1];
          !score.is_blank() && (k >= mark || k == last)) {
        const NaiveErrors naive = score.naive_errors();
        errors.push_back({k, separate(periods, k), score.error(), naive.persistence, naive.mean});
        while (mark <= k) {
          mark = mark == 2 * decade ? 5 * decade : 2 * mark;
          decade *= mark == 10 * decade ? 10 : 1;
        }
      }
    }
    const bool has_starts = cases().samples() == 0 || separate(held_.reach, 1) > 0;
    checks.shortfall = !held_.is_series || last == *options_.horizon ? ""
                       : !has_starts ? "too many cells of the held-out rows are missing"
                       : last < horizon_ && !found.empty()
                           ? "the held-out rows show too little"
                           : "too few held-out rows follow each other";
    return found.empty() ? std::nullopt : found[0].report(checks);
  }

 private:
  Validation(detail::HeldOut held, Index rows, const ValidationOptions& options)
      : held_(std::move(held)), options_(options) {
    // By default the runs take one period for so many rows of the data, but are enough to judge by.
    constexpr Index rows_a_period = 50;
    constexpr Index fewest_runs = 10;
    options.validate();
    options_.horizon = options.horizon.value_or(ValidationOptions::usual_horizon);
    // One run alone says too little.
    horizon_ = std::clamp<Index>(cases().samples() / 2, 1, *options_.horizon);
    while (horizon_ > 1 && separate(held_.reach, horizon_) < 2) {
      --horizon_;
    }
    options_.runs = options.runs.value_or(
        std::clamp(rows / rows_a_period / horizon_, fewest_runs, ValidationOptions::ample_runs));
  }

  /// How many runs of so many periods share no case, of those that `longest` allows from each case.
  static Index separate(const std::vector<Index>& longest, Index periods) {
    Index runs = 0;
    for (Index i = 0; i < std::ssize(longest); i += longest.begin()[i] >= periods ? periods : 1) {
      runs += longest.begin()[i] >= periods ? 1 : 0;
    }
    return runs;
  }

  detail::HeldOut held_;
  ValidationOptions options_;
  Index horizon_ = 1;
};

/// The checks of a model on the held-out pairs of a record's rows, or on all if `parts` is empty.
/// The model should not have seen them.
template <Model M>
FitChecks validate(const M& model, const Record& record, const Split& parts = {},
                   const ValidationOptions& options = {}, const Delays& delays = {}) {
  const Validation validation(record, parts, options, delays);
  const Validation::Scores found = validation.scores(model);
  FitChecks checks{.explodes_after = explosion_in(found)};
  if (!checks.explodes_after) {
    checks.explodes_after = explosion_in(validation.scores(model, RunLength::extended));
  }
  validation.report(found, checks);
  return checks;
}

}  // namespace kmpc
