#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/estimation/detail/belief.hpp"

namespace kmpc::detail {

/// Bayes' rule on a Belief, by belief propagation.
///
/// Plain propagation takes every link for an independent witness. Where links close triangles they
/// repeat each other, and the belief would run to extremes; there the messages are tempered.
template <class = void>
class BeliefPropagation {
 public:
  /// `likelihoods` is k x nodes.
  BeliefPropagation(Belief& belief, const Links& links, const Matrix& likelihoods)
      : belief_(belief),
        links_(links),
        likelihoods_(likelihoods),
        k_(belief.compartments()),
        messages_(zeros(k_, belief.ends())),
        heard_(zeros(k_, belief.nodes.cols())),
        relayed_(belief.ends()),
        believed_(belief.ends()),
        cavities_(k_, 2) {}

  /// Updates the belief, and returns the log of the chance of the data.
  double run() {
    // What was held impossible must yield to a cell that shows it.
    for (Matrix* table : {&belief_.nodes, &belief_.pairs}) {
      std::for_each_n(table->data(), table->size(),
                      [](double& chance) { chance = std::max(chance, least_chance); });
    }
    temper();
    double change = infinity;
    for (Index sweep = 0; sweep < most_sweeps && change > settled; ++sweep) {
      change = 0;
      for (Index at = 0; at < belief_.ends(); ++at) {
        change = std::max(change, send_to(sweep % 2 == 0 ? at : belief_.ends() - 1 - at));
      }
    }
    const double of_pairs = update_pairs();
    const double of_nodes = update_nodes();
    align(belief_, links_);
    return of_pairs + of_nodes;
  }

 private:
  /// A sweep carries news over at least one link, and each link weakens it.
  static constexpr Index most_sweeps = 12;
  /// The change of a message's log that ends the sweeps.
  static constexpr double settled = 1e-3;

  void temper() {
    Vector correlations(belief_.ends());
    Matrix sums = zeros(belief_.nodes.cols(), 1);
    for (Index end = 0; end < belief_.ends(); end += 2) {
      double square = 0;
      for (Index c = 1; c < k_; ++c) {
        square = std::max(square, pull(belief_, end, c) * pull(belief_, end + 1, c));
      }
      for (const Index own : {end, end + 1}) {
        sums(links_.node(own)) += correlations[own] = std::sqrt(square);
      }
    }
    for (Index end = 0; end < belief_.ends(); ++end) {
      const double others = sums(links_.node(end)) - correlations[end];
      // A node relays nothing from a shared neighbour, whom the other end hears itself; and no
      // more than it hears, lest news grow on its way round a loop.
      relayed_[end] = (1 - links_.overlap(end)) / std::max(1.0, others);
      // m witnesses with the correlation r count as m / (1 + (m - 1) r); about half are tested.
      believed_[end] = 1 / (1 + links_.overlap(end) * others / 2);
    }
  }

  /// The likelihood of all that the node at `end` has heard, but through this link.
  const double* cavity(Index end) {
    const Index node = links_.node(end);
    double* values = &cavities_(0, end % 2);
    double most = -infinity;
    for (Index c = 0; c < k_; ++c) {
      values[c] = relayed_[end] * (heard_(c, node) - messages_(c, end));
      most = likelihoods_(c, node) > 0 ? std::max(most, values[c]) : most;
    }
    for (Index c = 0; c < k_; ++c) {
      values[c] = likelihoods_(c, node) * (values[c] < most ? std::exp(values[c] - most) : 1);
    }
    normalise(values, k_);
    return values;
  }

  /// Returns the largest change of the message.
  double send_to(Index end) {
    const double* beyond = cavity(end ^ 1);
    const auto joint = belief_.joint(end);
    const auto likelihood = [&](Index own) {
      double sum = 0;
      for (Index other = 0; other < k_; ++other) {
        sum += joint(own, other) * beyond[other];
      }
      return sum / margin(belief_, end, own);
    };
    const double first = likelihood(0);
    double change = 0;
    for (Index own = 1; own < k_; ++own) {
      const double message = believed_[end] * std::log(likelihood(own) / first);
      change = std::max(change, std::abs(message - messages_(own, end)));
      heard_(own, links_.node(end)) += message - messages_(own, end);
      messages_(own, end) = message;
    }
    return change;
  }

  // Both return their terms of the Bethe approximation to the log of the chance of the data.
  double update_pairs() {
    double log_chance = 0;
    for (Index end = 0; end < belief_.ends(); end += 2) {
      const double* first = cavity(end);
      const double* second = cavity(end + 1);
      double first_sum = 0;
      double second_sum = 0;
      for (Index c = 0; c < k_; ++c) {
        first_sum += margin(belief_, end, c) * first[c] * std::exp(messages_(c, end));
        second_sum += margin(belief_, end + 1, c) * second[c] * std::exp(messages_(c, end + 1));
      }
      const auto joint = belief_.joint(end);
      for (Index b = 0; b < k_; ++b) {
        for (Index a = 0; a < k_; ++a) {
          joint(a, b) *= first[a] * second[b];
        }
      }
      log_chance += std::log(normalise(joint.table, k_ * k_) / first_sum / second_sum);
    }
    return log_chance;
  }

  double update_nodes() {
    double log_chance = 0;
    for (Index node = 0; node < belief_.nodes.cols(); ++node) {
      double* chances = &belief_.nodes(0, node);
      double most = -infinity;
      for (Index c = 0; c < k_; ++c) {
        chances[c] = std::log(chances[c] * likelihoods_(c, node)) + heard_(c, node);
        most = std::max(most, chances[c]);
      }
      for (Index c = 0; c < k_; ++c) {
        chances[c] = std::exp(chances[c] - most);
      }
      log_chance += most + std::log(normalise(chances, k_));
    }
    return log_chance;
  }

  Belief& belief_;
  const Links& links_;
  const Matrix& likelihoods_;
  Index k_;
  /// k x ends: the log likelihood of the data beyond a link, given the compartment at this end,
  /// against the first compartment's.
  Matrix messages_;
  /// k x nodes: the sum of the messages to a node.
  Matrix heard_;
  /// For each end, the powers of what it passes on and of what it receives.
  Vector relayed_;
  Vector believed_;
  Matrix cavities_;
};

}  // namespace kmpc::detail
