#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "kmpc/core/parallel.hpp"
#include "kmpc/identification/detail/record/smoother.hpp"

// Paths that were drawn under an arc speak for that arc, so a sampler of both all but stands still
// on a large record. Here the paths are integrated out instead, to second order in what one
// neighbour does in a period: each node's cells are weighed against the others' expected presence.
// Two nodes then explain each other's cases, which a real pair cannot; `mutual` takes that back.
namespace kmpc::detail::record {

/// The likelihood of the open layer's arcs and their strength, near a mean graph.
template <class = void>
class SmoothedLikelihood {
 public:
  /// The clues say little about rates this many times those that they were read at.
  static constexpr double trusted_factor = 4;

  /// `candidates` holds every pair.
  explicit SmoothedLikelihood(const Network& candidates)
      : arcs_(candidates), nodes_(static_cast<size_t>(candidates.nodes())) {}

  [[nodiscard]] WeightedArcs& arcs() { return arcs_; }
  /// The factors on the law's rates: on those of the open layer, and on the other causes.
  [[nodiscard]] double strength() const { return strength_; }
  [[nodiscard]] double others() const { return others_; }

  /// Follows a factor on the law's rates. New clues must come before the next draw.
  void rescale(double factor) { strength_ /= factor; }

  /// Takes the clues of the smoother's last reading, which was under this law.
  void take_clues(Smoother<>& smoother, const Law<>& law, double period) {
    prior_times_ = {};
    for (size_t m = 0; m < law.moves.size(); ++m) {
      if (smoother.anchor.is_open[m] != 0) {
        prior_times_[1] += period * law.moves[m].base * static_cast<double>(nodes_.size());
        for (const size_t c : law.moves[m].channels) {
          prior_times_[law.channels[c].layer == smoother.anchor.open_layer ? 0 : 1] +=
              period * law.channels[c].rate;
        }
      }
    }
    for (size_t node = 0; node < nodes_.size(); ++node) {
      // A negative time would reward a rate without end.
      Clues<>& clues = nodes_[node].clues = std::move(smoother.clues[node]);
      clues.other_time = std::max(clues.other_time, 0.0);
      for (double& contact : clues.contacts) {
        contact = std::max(contact, 0.0);
      }
    }
    stride_ = smoother.presence.stride;
    others_ = 1;
    add_up_echoes(smoother.echoes);
    refresh();
  }

  /// The exposure that these weights give to all nodes together.
  [[nodiscard]] double total_contact(const std::vector<double>& weights) const {
    double sum = 0;
    for (Index arc = 0; arc < arcs_.arcs(); ++arc) {
      sum += weights[arc] * nodes_[arcs_.target(arc)].clues.contacts[source(arc)];
    }
    return sum;
  }

  // The interface of ArcSampler.
  void fetch([[maybe_unused]] Index arc) const {
#ifdef __GNUC__
    const Clues<>& clues = nodes_[arcs_.target(arc)].clues;
    const size_t each = clues.words_of_source();
    for (size_t word = 0; word < each; word += cell_tile) {
      __builtin_prefetch(&clues.words[source(arc) * each + word]);
    }
#endif
  }

  double gain(Index arc, double new_weight) {
    const Node& node = nodes_[arcs_.target(arc)];
    const double change = new_weight - arcs_.weights[arc];
    LogProduct odds;
    multiply_cells(
        odds, node.clues.size(),
        [step = static_cast<float>(change * strength_), leverages = node.leverages.data(),
         suspicions = node.clues.suspicions_of(source(arc))](Index tile, Index lane) {
          return 1 + step * leverages[tile + lane] * suspicions(tile, lane);
        });
    const double contact = node.contact + change * node.clues.contacts[source(arc)];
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
      node.exposures.assign(node.clues.fixed.size(), 0);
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
      jumps += node.clues.jumps;
      contact += node.contact;
      other_time += node.clues.other_time;
    }
    const double exchange = contact > 0 && likeness == infinity ? other_time / contact : 0;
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
  void learn_likeness(RandomStream& random) {
    constexpr double sharp = 0.85;
    std::vector<NodeCount> counts;
    double jumps = 0;
    double information = 0;
    for (const Node& node : nodes_) {
      counts.push_back({node.clues.jumps, load(node, node.contact, strength_, others_)});
      jumps += node.clues.jumps;
      information += node.clues.information;
    }
    likeness = information > sharp * jumps ? draw_likeness(counts, random) : infinity;
  }

  /// As Move::likeness, for the open moves.
  double likeness = infinity;

 private:
  struct Node {
    Clues<> clues{};
    /// Under the present weights: each case's sum of suspicions, and the sum of the contacts.
    std::vector<float> exposures{};
    double contact = 0;
    /// What a suspicion of 1 adds to each case's term, as a share of it.
    std::vector<float> leverages{};
  };

  [[nodiscard]] Index source(Index arc) const { return arcs_.source(arc); }

  void add_up_echoes(std::vector<float>& echoes) {
    // An echo is the share of a case that a neighbour would explain, and so stays below 1.
    const auto most = static_cast<float>(0.7 / strength_);
    for (float& echo : echoes) {
      echo = std::clamp(echo, -most, most);
    }
    const size_t stride = stride_;
    mutual_.assign(nodes_.size() * stride, 0);
    parallel_for(std::ssize(nodes_), [&](Index task) {
      const auto node = static_cast<size_t>(task);
      with_widest_vectors([&, sums = &mutual_[node * stride]](auto /*width*/) {
        for (size_t first = 0; first < echoes.size(); first += stride) {
          add_cells(sums, echoes[first + node], &echoes[first], static_cast<Index>(stride));
        }
      });
    });
  }

  void expose(Index arc, double weight) {
    Node& node = nodes_[arcs_.target(arc)];
    node.contact += weight * node.clues.contacts[source(arc)];
    with_widest_vectors([count = node.clues.size(), step = static_cast<float>(weight),
                         exposures = node.exposures.data(),
                         suspicions = node.clues.suspicions_of(source(arc))](auto /*width*/) {
      for_tiled_cells(0, count, [=](Index tile, Index lane) {
        exposures[tile + lane] += step * suspicions(tile, lane);
      });
    });
  }

  /// The term of each case, as a function of its tile and lane.
  static auto terms(const Node& node, double strength, double others) {
    return
        [s = static_cast<float>(strength), r = static_cast<float>(others),
         fixed = node.clues.fixed.data(), other = node.clues.other.data(),
         unit = node.clues.unit.data(), exposures = node.exposures.data()](Index tile, Index lane) {
          const Index i = tile + lane;
          return fixed[i] + r * other[i] + s * unit[i] * (exposures[i] > 0 ? exposures[i] : 0);
        };
  }

  void take_rates(Node& node) const {
    node.leverages.resize(node.exposures.size());
    with_widest_vectors([count = node.clues.size(), term = terms(node, strength_, others_),
                         unit = node.clues.unit.data(),
                         leverages = node.leverages.data()](auto /*width*/) {
      for_tiled_cells(0, count, [=](Index tile, Index lane) {
        leverages[tile + lane] = unit[tile + lane] / term(tile, lane);
      });
    });
  }

  static double load(const Node& node, double contact, double strength, double others) {
    return strength * contact + others * node.clues.other_time;
  }
  /// The node's own factor wins back part of what a wrong total of its causes costs.
  [[nodiscard]] double survival(const Node& node, double contact, double strength,
                                double others) const {
    const double expected = load(node, contact, strength, others);
    const double information = node.clues.information;
    if (likeness == infinity || information == 0) {
      return -expected;
    }
    const double excess = std::max(expected / node.clues.jumps - 1, -1.0);
    const double cost = excess < 0 ? excess * excess / 2 : excess - std::log1p(excess);
    return information * information / (likeness + information) * cost - expected;
  }

  [[nodiscard]] double log_likelihood(double strength, double others) const {
    LogProduct product;
    double sum = -strength * strength * cycles_;
    for (const Node& node : nodes_) {
      multiply_cells(product, node.clues.size(), terms(node, strength, others));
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
  /// For each pair, the sum over the rows of the product of their echoes; and that over the graph.
  std::vector<float> mutual_;
  double cycles_ = 0;
  double strength_ = 1;
  double others_ = 1;
};

}  // namespace kmpc::detail::record
