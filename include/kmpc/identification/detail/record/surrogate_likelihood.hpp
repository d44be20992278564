#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "kmpc/core/parallel.hpp"
#include "kmpc/identification/detail/record/smoother.hpp"

// Paths that were drawn under an arc speak for that arc, so a sampler of both all but stands still
// on a large record. Here the paths are integrated out instead, to second order in what one
// neighbour does in a period: each node's cells are weighed against the others' marginals.
// Two nodes then explain each other's cases, which a real pair cannot. A self-feedback (Onsager)
// correction takes that back, from the self-feedback f of each cell:
//
//     log L = sum_i NodeSurrogate_i - s^2 sum_{i<j} w_ij w_ji max(0, sum over rows of f_i f_j).
namespace kmpc::detail::record {

/// The likelihood of the open layer's arcs and their strength, near a mean graph.
template <class = void>
class SurrogateLikelihood {
 public:
  /// It says little about rates this many times those that it was built at.
  static constexpr double trusted_factor = 4;

  /// `candidates` holds every pair.
  explicit SurrogateLikelihood(const Network& candidates)
      : arcs_(candidates), nodes_(static_cast<size_t>(candidates.nodes())) {}

  [[nodiscard]] WeightedArcs& arcs() { return arcs_; }
  /// The factor on the law's rates of the open layer.
  [[nodiscard]] double strength() const { return strength_; }

  /// Follows a factor on the law's rates. New surrogates must come before the next draw.
  void rescale(double factor) { strength_ /= factor; }

  /// Takes the surrogates of the smoother's last reading, which was under this law.
  void take_surrogates(Smoother<>& smoother, const Law<>& law, double period) {
    prior_times_ = {};
    for (size_t m = 0; m < law.moves.size(); ++m) {
      if (smoother.point.is_open[m] != 0) {
        prior_times_[1] += period * law.moves[m].base * static_cast<double>(nodes_.size());
        for (const size_t c : law.moves[m].channels) {
          prior_times_[law.channels[c].layer == smoother.point.open_layer ? 0 : 1] +=
              period * law.channels[c].rate;
        }
      }
    }
    for (size_t node = 0; node < nodes_.size(); ++node) {
      // A negative time would reward a rate without end.
      NodeSurrogate<>& surrogate = nodes_[node].surrogate = std::move(smoother.surrogates[node]);
      surrogate.other_time = std::max(surrogate.other_time, 0.0);
      for (double& contact : surrogate.contacts) {
        contact = std::max(contact, 0.0);
      }
    }
    stride_ = smoother.marginals.stride;
    others_ = 1;
    add_up_feedback(smoother.feedback);
    refresh();
  }

  /// The exposure that these weights give to all nodes together.
  [[nodiscard]] double total_contact(const std::vector<double>& weights) const {
    double sum = 0;
    for (Index arc = 0; arc < arcs_.arcs(); ++arc) {
      sum += weights[arc] * nodes_[arcs_.target(arc)].surrogate.contacts[source(arc)];
    }
    return sum;
  }

  // The interface of ArcSampler.
  void fetch([[maybe_unused]] Index arc) const {
#ifdef __GNUC__
    const NodeSurrogate<>& surrogate = nodes_[arcs_.target(arc)].surrogate;
    const size_t each = surrogate.words_of_source();
    for (size_t word = 0; word < each; word += cell_tile) {
      __builtin_prefetch(&surrogate.words[source(arc) * each + word]);
    }
#endif
  }

  double gain(Index arc, double new_weight) {
    const Node& node = nodes_[arcs_.target(arc)];
    const double change = new_weight - arcs_.weights[arc];
    LogProduct odds;
    multiply_cells(
        odds, node.surrogate.size(),
        [step = static_cast<float>(change * strength_), leverages = node.leverages.data(),
         scores = node.surrogate.scores_of(source(arc))](Index tile, Index lane) {
          return 1 + step * leverages[tile + lane] * scores(tile, lane);
        });
    const double contact = node.contact + change * node.surrogate.contacts[source(arc)];
    return odds.log() + survival(node, contact, strength_, others_) -
           survival(node, node.contact, strength_, others_);
  }

  void set(Index arc, double new_weight) {
    if (const double change = new_weight - arcs_.weights[arc]; change != 0) {
      arcs_.weights[arc] = new_weight;
      expose(arc, change);
      take_rates(nodes_[arcs_.target(arc)]);
    }
  }

  /// What the log-likelihood loses if the arc and its reverse both have the weight 1.
  [[nodiscard]] double mutual(Index arc) const {
    return strength_ * strength_ *
           std::max(0.0F, mutual_[arcs_.target(arc) * stride_ + source(arc)]);
  }

  void refresh() {
    for (Node& node : nodes_) {
      node.exposures.assign(node.surrogate.fixed.size(), 0);
      node.contact = 0;
    }
    cycles_ = 0;
    for (Index arc = 0; arc < arcs_.arcs(); ++arc) {
      if (const double weight = arcs_.weights[arc]; weight > 0) {
        expose(arc, weight);
        if (arcs_.target(arc) > source(arc)) {
          cycles_ += weight * arcs_.weights[arcs_.reverse(arc)] * mutual(arc);
        }
      }
    }
    cycles_ /= strength_ * strength_;
    for (Node& node : nodes_) {
      take_rates(node);
    }
  }

  [[nodiscard]] double log_likelihood() const { return log_likelihood(strength_, others_); }

  /// Metropolis steps on the strength, and on the other causes at the strength's expense.
  void draw_rates(RandomStream& random) {
    constexpr int steps = 4;
    double jumps = 1;
    double contact = 0;
    double other_time = 0;
    for (const Node& node : nodes_) {
      jumps += node.surrogate.jumps;
      contact += node.contact;
      other_time += node.surrogate.other_time;
    }
    const double exchange = contact > 0 && frailty_shape == infinity ? other_time / contact : 0;
    double current = log_likelihood() + log_prior(strength_, others_);
    for (int step = 0; step < steps; ++step) {
      const double reach = random.normal() * std::pow(jumps, -0.5 * random.uniform(0.3, 1));
      const double others = step % 2 == 0 ? others_ : others_ * std::exp(10 * reach);
      const double strength = step % 2 == 0 ? strength_ * std::exp(2 * reach)
                                            : strength_ - exchange * (others - others_);
      if (strength > 0 && strength <= std::max(trusted_factor, strength_) &&
          others * (other_time + prior_times_[1]) > RateSampler<>::least_jumps) {
        const double next = log_likelihood(strength, others) + log_prior(strength, others);
        const double jacobian = std::log(step % 2 == 0 ? strength / strength_ : others / others_);
        if (-random.exponential() < next - current + jacobian) {
          strength_ = strength;
          others_ = others;
          current = next;
        }
      }
    }
    for (Node& node : nodes_) {
      take_rates(node);
    }
  }

  /// Only cases that are all but certain jumps tell a node's own factor from its number of arcs.
  void learn_frailty_shape(RandomStream& random) {
    constexpr double sharp = 0.85;
    std::vector<NodeCount> counts;
    double jumps = 0;
    double information = 0;
    for (const Node& node : nodes_) {
      counts.push_back({node.surrogate.jumps, load(node, node.contact, strength_, others_)});
      jumps += node.surrogate.jumps;
      information += node.surrogate.information;
    }
    frailty_shape = information > sharp * jumps ? draw_frailty_shape(counts, random) : infinity;
  }

  /// As Move::frailty_shape, for the open moves.
  double frailty_shape = infinity;

 private:
  struct Node {
    NodeSurrogate<> surrogate{};
    /// Under the present weights: each case's sum of scores, and the sum of the contacts.
    std::vector<float> exposures{};
    double contact = 0;
    /// What a score of 1 adds to each case's term, as a share of it.
    std::vector<float> leverages{};
  };

  [[nodiscard]] Index source(Index arc) const { return arcs_.source(arc); }

  void add_up_feedback(std::vector<float>& feedback) {
    // Self-feedback is the share of a case that a neighbour would explain, and so stays below 1.
    const auto most = static_cast<float>(0.7 / strength_);
    for (float& cell : feedback) {
      cell = std::clamp(cell, -most, most);
    }
    const size_t stride = stride_;
    mutual_.assign(nodes_.size() * stride, 0);
    parallel_for(std::ssize(nodes_), [&](Index task) {
      const auto node = static_cast<size_t>(task);
      with_widest_vectors([&, sums = &mutual_[node * stride]](auto /*width*/) {
        for (size_t first = 0; first < feedback.size(); first += stride) {
          add_cells(sums, feedback[first + node], &feedback[first], static_cast<Index>(stride));
        }
      });
    });
  }

  void expose(Index arc, double weight) {
    Node& node = nodes_[arcs_.target(arc)];
    node.contact += weight * node.surrogate.contacts[source(arc)];
    with_widest_vectors([count = node.surrogate.size(), step = static_cast<float>(weight),
                         exposures = node.exposures.data(),
                         scores = node.surrogate.scores_of(source(arc))](auto /*width*/) {
      for_tiled_cells(0, count, [=](Index tile, Index lane) {
        exposures[tile + lane] += step * scores(tile, lane);
      });
    });
  }

  /// The term of each case, as a function of its tile and lane.
  static auto terms(const Node& node, double strength, double others) {
    return [s = static_cast<float>(strength), r = static_cast<float>(others),
            fixed = node.surrogate.fixed.data(), other = node.surrogate.other.data(),
            unit = node.surrogate.unit.data(),
            exposures = node.exposures.data()](Index tile, Index lane) {
      const Index i = tile + lane;
      return fixed[i] + r * other[i] + s * unit[i] * (exposures[i] > 0 ? exposures[i] : 0);
    };
  }

  void take_rates(Node& node) const {
    node.leverages.resize(node.exposures.size());
    with_widest_vectors([count = node.surrogate.size(), term = terms(node, strength_, others_),
                         unit = node.surrogate.unit.data(),
                         leverages = node.leverages.data()](auto /*width*/) {
      for_tiled_cells(0, count, [=](Index tile, Index lane) {
        leverages[tile + lane] = unit[tile + lane] / term(tile, lane);
      });
    });
  }

  static double load(const Node& node, double contact, double strength, double others) {
    return strength * contact + others * node.surrogate.other_time;
  }
  /// The node's own factor wins back part of what a wrong total of its causes costs.
  [[nodiscard]] double survival(const Node& node, double contact, double strength,
                                double others) const {
    const double expected = load(node, contact, strength, others);
    const double information = node.surrogate.information;
    if (frailty_shape == infinity || information == 0) {
      return -expected;
    }
    const double excess = std::max(expected / node.surrogate.jumps - 1, -1.0);
    const double cost = excess < 0 ? excess * excess / 2 : excess - std::log1p(excess);
    return information * information / (frailty_shape + information) * cost - expected;
  }

  [[nodiscard]] double log_likelihood(double strength, double others) const {
    LogProduct product;
    double sum = -strength * strength * cycles_;
    for (const Node& node : nodes_) {
      multiply_cells(product, node.surrogate.size(), terms(node, strength, others));
      sum += survival(node, node.contact, strength, others);
    }
    return sum + product.log();
  }

  /// That of RateSampler.
  [[nodiscard]] double log_prior(double strength, double others) const {
    constexpr double jumps = RateSampler<>::prior_jumps;
    return (jumps - 1) * std::log(strength * others) -
           jumps * (strength * prior_times_[0] + others * prior_times_[1]);
  }

  WeightedArcs arcs_;
  std::vector<Node> nodes_;
  size_t stride_ = 0;
  /// What multiplies the two factors in the exponent of their prior.
  std::array<double, 2> prior_times_{};
  /// For each pair, the sum over the rows of the product of their feedback; and that over the
  /// graph.
  std::vector<float> mutual_;
  double cycles_ = 0;
  double strength_ = 1;
  double others_ = 1;
};

}  // namespace kmpc::detail::record
