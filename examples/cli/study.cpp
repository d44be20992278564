#include "study.hpp"

#include <algorithm>
#include <array>
#include <utility>

namespace kmpc::cli {

std::vector<Prediction> predict_all(const FittedMethods& models, const MeanFieldSIS& mean_field,
                                    const Snapshots& cases) {
  std::vector<Prediction> predictions;
  const auto add = [&](const char* name, const auto& model) {
    Matrix expected = predict(model, cases.states, cases.inputs);
    const double error = relative_error(expected, cases.next);
    predictions.push_back({name, std::move(expected), error});
  };
  models.for_each(add);
  add("mean field", mean_field);
  return predictions;
}

Scores control_all(const Network& network, const SISOptions& process, const FittedMethods& models,
                   const ControlProblem& problem, const Allowance& allowance,
                   ClosedLoopOptions loop) {
  // The cost is on the original state, so any model's controller gives the same value.
  models.for_each([&](const char* /*name*/, const auto& model) {
    if (!loop.cost) {
      loop.cost = [mpc = KoopmanMPC(model, problem)](const Vector& state, const Vector& input) {
        return mpc.stage_cost(state, input);
      };
    }
  });
  Scores scores = compare_controllers(GillespieSIS(network, process), models, problem, loop,
                                      terminal_progress());
  for (PolicyScore& score :
       compare_baselines(network, process, allowance, loop, terminal_progress())) {
    scores.push_back(std::move(score));
  }
  return scores;
}

const ClosedLoopResult& result_of(const Scores& scores, const std::string& name) {
  const auto found = std::ranges::find(scores, name, &PolicyScore::name);
  require(found != scores.end(), "there is no policy named ", name);
  return found->result;
}

int colour_of(const std::string& name) {
  constexpr std::array<std::string_view, 9> names{
      "edmd", "reduced", "network", "mean field", "uniform", "degree", "katz", "informed", "none"};
  return static_cast<int>(std::ranges::find(names, name) - names.begin());
}

bool is_learned(const std::string& name) { return colour_of(name) <= colour_of("network"); }

std::string with_spread(double value, double spread, int decimals) {
  return fixed(value, decimals) + " ± " + fixed(spread, decimals);
}

}  // namespace kmpc::cli
