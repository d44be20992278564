#include <algorithm>
#include <iostream>
#include <utility>

#include "estimate_observer.hpp"
#include "kmpc/estimation/estimate.hpp"
#include "kmpc/io/row_reader.hpp"

namespace kmpc::cli {
namespace beliefs {
namespace {

template <class O>
Belief belief_of(const O& observer, Vector previous_input) {
  return {observer.state(), std::move(previous_input)};
}

Belief belief_of(const CountFilter& observer, Vector previous_input) {
  return {observer.state(), std::move(previous_input), observer.model()};
}

template <class O>
Belief belief_after(O observer, const Episode& episode) {
  follow(observer, episode);
  return belief_of(observer, last_input(episode));
}

template <class O>
void answer_rows(const O& prior, const Seer& seer, io::RowReader& rows,
                 const std::function<Vector(const Belief&)>& decide) {
  O observer = prior;
  std::string episode;
  std::optional<Vector> applied;
  while (std::cout.flush()) {
    try {
      const std::optional<Vector> row = rows.next();
      if (!row) {
        return;
      }
      seer.check(*row, "the row");
      const bool goes_on = applied && rows.episode() == episode;
      O next = goes_on ? observer : prior;
      if (goes_on) {
        next.predict(*applied);
      }
      next.correct(*row);
      applied = decide(belief_of(next, goes_on ? *applied : Vector()));
      observer = std::move(next);
      episode = rows.episode();
    } catch (const Error& error) {
      // The plant waits for a line, so the answer goes where the inputs do.
      std::string message = error.what();
      std::replace(message.begin(), message.end(), '\n', ' ');
      std::cout << "error: " << message << '\n';
      note("skipped a row: " + message);
    }
  }
}

}  // namespace
}  // namespace beliefs

LastBeliefs last_beliefs(const io::SavedModel& saved, const SeeingArguments& seeing) {
  const Seer seer = make_seer(saved, seeing);
  const SeenSeries seen = load_seen(saved, seeing, seer);
  LastBeliefs last{seen.file_labels};
  for (const Episode& episode : seen.series.episodes) {
    if (const auto* counts = std::get_if<CountKoopman>(&saved.model)) {
      // This places the episode in the model's calendar.
      const CountKoopman now = model_after(*counts, episode);
      last.beliefs.push_back({now.state(), last_input(episode), now});
      continue;
    }
    last.beliefs.push_back(
        std::visit([&](const auto& observer) { return beliefs::belief_after(observer, episode); },
                   seer.observer));
  }
  return last;
}

void follow_rows(const io::SavedModel& saved, const SeeingArguments& seeing,
                 const std::function<void(const Labels&)>& start,
                 const std::function<Vector(const Belief&)>& decide) {
  const Seer seer = make_seer(saved, seeing);
  io::RowReader rows(std::cin, seer.labels, seer.compartments, "standard input", true);
  start(rows.file_labels().size() == seer.labels.size() ? rows.file_labels() : seer.labels);
  std::visit([&](const auto& prior) { beliefs::answer_rows(prior, seer, rows, decide); },
             seer.observer);
}

}  // namespace kmpc::cli
