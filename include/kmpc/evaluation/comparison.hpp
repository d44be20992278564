#pragma once

#include <algorithm>
#include <concepts>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/dictionary/concatenation.hpp"
#include "kmpc/dictionary/constant.hpp"
#include "kmpc/dictionary/gaussian_rbf.hpp"
#include "kmpc/dictionary/indicators.hpp"
#include "kmpc/evaluation/closed_loop.hpp"
#include "kmpc/evaluation/informed_planner.hpp"
#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/identification/svd_reducer.hpp"
#include "kmpc/model/predict.hpp"
#include "kmpc/simulation/gillespie_sis.hpp"

namespace kmpc {

/// The dictionary of the paper: the constant function, and Gaussians.
using RBFDictionary = Concatenation<Constant, GaussianRBF>;

template <SnapshotSource Source>
RBFDictionary fit_rbf_dictionary(const Source& source, const GaussianRBFOptions& options = {}) {
  return concatenate(Constant{}, fit_gaussian_rbf(source, options));
}

struct MethodOptions {
  /// Which methods to fit. Default: all three.
  bool edmd = true;
  bool reduced = true;
  bool network = true;
  /// The settings of each. Default: the paper's, and a graph that is not known. If `identifier`
  /// has a process of more than two compartments, the linear methods use the IndicatorDictionary.
  GaussianRBFOptions dictionary{};
  EDMDOptions regression{};
  ReducerOptions reducer{};
  NetworkIdentifierOptions identifier{};
};

/// Models of one process by the library's three methods. Those not asked for are empty.
struct FittedMethods {
  std::optional<LinearKoopman<RBFDictionary>> edmd{};
  std::optional<LinearKoopman<RBFDictionary>> reduced{};
  std::optional<NetworkKoopman<>> network{};
  NetworkStatistics network_statistics{};
  /// In place of `edmd` and `reduced`, for a process of more than two compartments.
  std::optional<LinearKoopman<IndicatorDictionary>> indicator_edmd{};
  std::optional<LinearKoopman<IndicatorDictionary>> indicator_reduced{};

  /// Calls `visit(name, model)` for each model that is there.
  template <class Visit>
  void for_each(const Visit& visit) const {
    const auto offer = [&](const char* name, const auto& model) {
      if (model) {
        visit(name, *model);
      }
    };
    offer("edmd", edmd);
    offer("reduced", reduced);
    // A visitor may have been written for the other models alone.
    if constexpr (requires { visit("", *indicator_edmd); }) {
      offer("edmd", indicator_edmd);
      offer("reduced", indicator_reduced);
    } else {
      detail::require(!indicator_edmd && !indicator_reduced,
                      "the visitor must take a model on the IndicatorDictionary");
    }
    offer("network", network);
  }
};

template <SnapshotSource Source>
FittedMethods fit_methods(const Source& source, const MethodOptions& options = {}) {
  FittedMethods fitted;
  const auto fit_linear = [&](const auto& dictionary, auto& full, auto& reduced) {
    auto fit = EDMD(options.regression).identify(source, dictionary);
    if (options.reduced) {
      reduced = SVDReducer(options.reducer).reduce(fit);
    }
    if (options.edmd) {
      full = std::move(fit.model);
    }
  };
  if (options.edmd || options.reduced) {
    if (const auto& process = options.identifier.process; process && process->size() > 2) {
      fit_linear(fit_indicator_dictionary(source, options.dictionary), fitted.indicator_edmd,
                 fitted.indicator_reduced);
    } else {
      fit_linear(fit_rbf_dictionary(source, options.dictionary), fitted.edmd, fitted.reduced);
    }
  }
  if (options.network) {
    auto fit = NetworkIdentifier(options.identifier).identify(source);
    fitted.network = std::move(fit.model);
    fitted.network_statistics = std::move(fit.statistics);
  }
  return fitted;
}

struct PredictionScore {
  std::string name{};
  /// Each node's chance of being infectious, with a column for each case.
  Matrix expected{};
  /// Their relative_error.
  double error = 0;
};

/// Scores each model, and last the mean field, on cases from make_test_cases.
template <Model M>
std::vector<PredictionScore> compare_predictions(const FittedMethods& models, const M& mean_field,
                                                 const Snapshots& cases,
                                                 const Process& process = {}) {
  const Matrix actual = infectious_chances(process, cases.next);
  std::vector<PredictionScore> scores;
  const auto add = [&](const char* name, const auto& model) {
    Matrix expected = infectious_chances(process, predict(model, cases.states, cases.inputs));
    const double error = relative_error(expected, actual);
    scores.push_back({name, std::move(expected), error});
  };
  models.for_each(add);
  add("mean field", mean_field);
  return scores;
}

/// The options, with each period costed as the problem's stages are. That cost is on the state
/// itself, so it is the same for any of the models.
template <std::same_as<FittedMethods> Methods>
ClosedLoopOptions costed_as(const ControlProblem& problem, const Methods& models,
                            ClosedLoopOptions options) {
  options.cost = nullptr;
  models.for_each([&](const char* /*name*/, const auto& model) {
    if (!options.cost) {
      options.cost = [mpc = KoopmanMPC(model, problem)](const Vector& state, const Vector& input) {
        return mpc.stage_cost(state, input);
      };
    }
  });
  return options;
}

struct PolicyScore {
  std::string name{};
  ClosedLoopResult result{};
};

/// Runs KoopmanMPC on each model in closed loop.
template <Simulator S>
std::vector<PolicyScore> compare_controllers(const S& plant, const FittedMethods& models,
                                             const ControlProblem& problem,
                                             const ClosedLoopOptions& options = {},
                                             const ProgressCallback& progress = {}) {
  std::vector<PolicyScore> scores;
  models.for_each([&](const char* name, const auto& model) {
    scores.push_back({name, run_closed_loop(plant, KoopmanMPC(model, problem), options, progress)});
  });
  return scores;
}

namespace detail {

/// No control, and the policies that give the same input whatever the state.
template <class D>
std::vector<PolicyScore> score_fixed_policies(const BasicGillespie<D>& plant,
                                              const Network& contacts, const Allowance& allowance,
                                              const ClosedLoopOptions& options,
                                              const ProgressCallback& progress) {
  std::vector<PolicyScore> scores;
  const auto add = [&](const char* name, const ConstantPolicy& policy) {
    scores.push_back({name, run_closed_loop(plant, policy, options, progress)});
  };
  add("none", {Late<Vector, D>::Zero(plant.input_size())});
  if (plant.input_size() > 0) {
    add("uniform", uniform_policy<D>(plant.nodes(), allowance));
    add("degree", degree_policy<D>(contacts, allowance));
    add("katz", katz_policy<D>(contacts, allowance));
  }
  return scores;
}

}  // namespace detail

/// Runs no control, the uniform, degree and Katz policies, and the informed planner in closed loop.
template <class D = void>
std::vector<PolicyScore> compare_baselines(const Network& network, const SISOptions& process,
                                           const Allowance& allowance,
                                           const ClosedLoopOptions& options = {},
                                           const ProgressCallback& progress = {}) {
  const BasicGillespieSIS<D> plant(network, process);
  std::vector<PolicyScore> scores =
      detail::score_fixed_policies<D>(plant, network, allowance, options, progress);
  scores.push_back({"informed", run_closed_loop(plant, InformedPlanner(network, process, allowance),
                                                options, progress)});
  return scores;
}

/// The same for any process, followed by its baseline_rules. The policies know the graph as its
/// contact_network. The informed planner runs only where SISOptions can describe the process, and
/// a process without an input gets no control alone.
template <class D>
std::vector<PolicyScore> compare_baselines(const BasicGillespie<D>& plant,
                                           const Allowance& allowance,
                                           const ClosedLoopOptions& options = {},
                                           const ProgressCallback& progress = {}) {
  const Process& process = plant.process();
  const Network contacts = contact_network<D>({process, plant.networks(), plant.nodes()});
  std::vector<PolicyScore> scores =
      detail::score_fixed_policies<D>(plant, contacts, allowance, options, progress);
  const auto add = [&](std::string name, const auto& policy) {
    scores.push_back({std::move(name), run_closed_loop(plant, policy, options, progress)});
  };
  if (const std::optional<SISOptions> sis = to_sis_options<D>(process)) {
    add("informed", InformedPlanner(contacts, *sis, allowance));
  }
  if (plant.input_size() > 0) {
    for (const auto& rule : baseline_rules<D>(contacts, process, allowance)) {
      add(rule.name, rule.policy);
    }
  }
  return scores;
}

}  // namespace kmpc
