#pragma once

#include <algorithm>
#include <functional>
#include <utility>
#include <vector>

#include "kmpc/dictionary/node_dictionary.hpp"
#include "kmpc/estimation/detail/belief.hpp"

namespace kmpc::detail {

/// NetworkKoopman::rate.
using ModelRate =
    std::function<NodeTerm<>(Index transition, Index node, double x, double s, double input)>;

/// The rates at one moment, with a column for each transition.
struct JumpRates {
  /// A row for each node.
  Matrix node{};
  /// A row for each end of a link: the rate while the other end is not in the inducing compartment,
  /// and while it is.
  Matrix alone{};
  Matrix induced{};
};

/// A network model, read as a process in which nodes jump between compartments. The rates are the
/// model's own, which unlike those of a RateLaw may be any function of the exposure.
template <class = void>
class JumpLaw {
 public:
  JumpLaw(NetworkSystem system, ModelRate rate)
      : system_(std::move(system)),
        model_rate_(std::move(rate)),
        transitions_(system_.all_transitions()),
        inputs_(system_.input_map()),
        links_(system_) {}

  [[nodiscard]] const NetworkSystem& system() const { return system_; }
  [[nodiscard]] const std::vector<NetworkTransition>& transitions() const { return transitions_; }
  [[nodiscard]] const Links& links() const { return links_; }

  /// The rate of transition t, and its slope. A fitted law may stray below zero, which no rate can.
  [[nodiscard]] NodeTerm<> rate(Index t, Index node, double x, double s,
                                const VectorView& input) const {
    const NodeTerm<> rate = model_rate_(t, node, x, s, inputs_.value(input.data(), node));
    return rate.value >= 0 ? rate : NodeTerm<>{};
  }

  /// The summed rate of a transition over all nodes, where nobody induces it.
  [[nodiscard]] double spontaneous_rate(Index t, const VectorView& input) const {
    const NetworkTransition& transition = transitions_.begin()[t];
    const double x = transition.from == transition.by ? 1 : 0;
    return sum_of(system_.nodes(), [&](Index node) { return rate(t, node, x, 0, input).value; });
  }

  /// The largest sum of a node's rates, were all its neighbours to induce them.
  [[nodiscard]] double fastest(const VectorView& input) const {
    double most = 0;
    for (Index node = 0; node < system_.nodes(); ++node) {
      double sum = 0;
      for (Index t = 0; const NetworkTransition& transition : transitions_) {
        const double all = links_.strength(node, transition.layer) + background(transition, node);
        sum += rate(t++, node, 0, all, input).value;
      }
      most = std::max(most, sum);
    }
    return most;
  }

  /// With `conditioning` 1, a node's exposure is taken given that it is in the compartment which
  /// it would leave; with 0, as in a mean field.
  void find_rates(const Belief& belief, const VectorView& input, double conditioning,
                  JumpRates& rates) const {
    const Index n = system_.nodes();
    rates.node.resize(n, std::ssize(transitions_));
    rates.alone.resize(belief.ends(), rates.node.cols());
    rates.induced.resize(belief.ends(), rates.node.cols());
    Vector inducing(links_.ends());
    Vector slopes(n);
    for (Index t = 0; const NetworkTransition& transition : transitions_) {
      const Vector exposure = expose(transition, belief, conditioning, inducing);
      for (Index node = 0; node < n; ++node) {
        const NodeTerm<> found =
            rate(t, node, belief.nodes(transition.by, node), exposure[node], input);
        rates.node(node, t) = found.value;
        slopes[node] = found.by_exposure;
      }
      split_rates(t++, belief, slopes, inducing, rates);
    }
  }

 private:
  [[nodiscard]] double background(const NetworkTransition& transition, Index node) const {
    const Vector& weights = system_.background_in(transition.layer);
    return weights.size() > 0 ? weights[node] : 0;
  }

  /// Also sets, for each end, the chance that the other induces the transition, given that this
  /// one can make it.
  Vector expose(const NetworkTransition& transition, const Belief& belief, double conditioning,
                Vector& inducing) const {
    const Index n = system_.nodes();
    const double total = sum_of(n, [&](Index node) { return belief.nodes(transition.by, node); });
    const double mean = total / static_cast<double>(n);
    Vector exposure(n);
    for (Index node = 0; node < n; ++node) {
      exposure[node] = background(transition, node) * mean +
                       (transition.from == transition.by ? links_.loop(node, transition.layer) : 0);
    }
    for (Index end = 0; end < links_.ends(); ++end) {
      const double plain = belief.nodes(transition.by, links_.node(end ^ 1));
      const double given = belief.ends() > 0 ? margin(belief, end, transition.from) : 0;
      inducing[end] = given > 0 ? belief.joint(end)(transition.from, transition.by) / given : plain;
      exposure[links_.node(end)] +=
          links_.weight(end, transition.layer) * (plain + conditioning * (inducing[end] - plain));
    }
    return exposure;
  }

  /// Splits each node's rate by the compartment at the other end of each link. That end acts
  /// itself, and makes it likelier that the neighbours which the two share do.
  void split_rates(Index t, const Belief& belief, const Vector& slopes, const Vector& inducing,
                   JumpRates& rates) const {
    const NetworkTransition& transition = transitions_.begin()[t];
    const Index layer = transition.layer;
    Matrix mean_pulls = zeros(system_.nodes(), 1);
    if (std::any_of(slopes.begin(), slopes.end(), [](double slope) { return slope != 0; })) {
      for (Index end = 0; end < belief.ends(); ++end) {
        mean_pulls(links_.node(end)) += links_.share(end) * pull(belief, end, transition.by);
      }
    }
    for (Index end = 0; end < belief.ends(); ++end) {
      const Index node = links_.node(end);
      const double direct = links_.weight(end, layer);
      const double shared = links_.overlap(end) * (links_.strength(node, layer) - direct);
      double added = slopes[node] * (direct + shared * mean_pulls(links_.node(end ^ 1)));
      // The two rates average to the node's, and neither may be negative.
      const double mean = rates.node(node, t);
      const double chance = inducing[end];
      added = added * chance > mean ? mean / chance : added;
      added = added * (chance - 1) > mean ? mean / (chance - 1) : added;
      rates.alone(end, t) = std::max(0.0, mean - added * chance);
      rates.induced(end, t) = std::max(0.0, mean + added * (1 - chance));
    }
  }

  NetworkSystem system_;
  ModelRate model_rate_;
  std::vector<NetworkTransition> transitions_;
  InputMap inputs_;
  Links links_;
};

}  // namespace kmpc::detail
