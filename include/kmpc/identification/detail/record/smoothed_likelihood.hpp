#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "kmpc/core/parallel.hpp"
#include "kmpc/identification/detail/record/node_filter.hpp"
#include "kmpc/identification/detail/record/rate_sampler.hpp"

// Paths that were drawn under an arc speak for that arc, so a sampler of both all but stands still
// on a large record. Here the paths are integrated out instead, to second order in what one
// neighbour does in a period: each node's cells are weighed against the others' expected presence.
// Two nodes then explain each other's cases, which a real pair cannot; `mutual` takes that back.
namespace kmpc::detail::record {

/// The likelihood of the open layer's arcs and their strength, near a mean graph.
template <class = void>
class SmoothedLikelihood {
 public:
  /// `candidates` holds every pair. The law gives all rates but those of the open moves.
  SmoothedLikelihood(const History<>& history, const Law<>& law, size_t layer,
                     const Network& candidates)
      : history_(&history), law_(&law), arcs_(candidates), nodes_(history.nodes) {
    anchor_.open_layer = layer;
    anchor_.is_open.resize(law.moves.size());
    for (const Channel& channel : law.channels) {
      anchor_.is_open[channel.move] |= static_cast<char>(channel.layer == layer);
    }
  }

  [[nodiscard]] Arcs<>& arcs() { return arcs_; }
  /// The sum of the open layer's rates.
  [[nodiscard]] double strength() const { return strength_; }

  /// Takes its first rates from the law.
  void start_rates() {
    take_shares();
    strength_ = anchor_.strength;
    others_ = anchor_.others;
  }

  /// Takes the first presence from the paths.
  void start_presence(double fastest_rate) {
    // The chances change little enough in a step for their mean to be that of its ends.
    const double jumps_in_step = TUNE("step", 0.3);
    constexpr double most_steps = 12;
    presence_.stride = static_cast<size_t>(padded_cells(static_cast<Index>(nodes_.size())));
    presence_.first_step = {0};
    for (const double length : history_->lengths) {
      const double most = law_->timing == Timing::stepwise ? 1 : most_steps;
      const double steps = std::min(most, std::ceil(fastest_rate * length / jumps_in_step));
      presence_.first_step.push_back(presence_.first_step.back() + static_cast<size_t>(steps));
    }
    presence_.tables.assign(law_->compartments, none);
    size_t tables = 0;
    for (const Channel& channel : law_->channels) {
      size_t& table = presence_.tables[channel.by];
      table = table == none ? tables++ : table;
    }
    presence_.chances.resize(tables * presence_.first_step.back() * presence_.stride);
    for (size_t row = 0; row < history_->rows; ++row) {
      for (size_t step = presence_.first_step[row]; step < presence_.first_step[row + 1]; ++step) {
        for (size_t cell = 0; cell < 2 * nodes_.size(); ++cell) {
          const size_t later = law_->timing == Timing::stepwise ? 0 : cell % 2;
          if (const size_t c = history_->at(cell / 2, row + later).state; presence_.tables[c] != none) {
            presence_.chances[presence_.offset(c, step) + cell / 2] += 0.5F;
          }
        }
      }
    }
  }

  /// Reads the record again, with `weights[arc]` as the mean graph at this strength.
  void anchor(const std::vector<double>& weights, double strength) {
    const size_t stride = presence_.stride;
    take_shares();
    anchor_.strength = strength;
    anchor_.others = others_;
    anchor_.weights.assign(nodes_.size() * stride, 0);
    for (size_t arc = 0; arc < arcs_.size(); ++arc) {
      anchor_.weights[arcs_.target(arc) * stride + source(arc)] = static_cast<float>(weights[arc]);
    }
    std::vector<float> echoes(history_->rows * stride);
    std::vector<float> smoothed(presence_.chances.size());
    parallel_for_with(
        std::ssize(nodes_), [&] { return NodeFilter<>(*history_, *law_, anchor_, presence_); },
        [&](NodeFilter<>& filter, Index task) {
          const auto node = static_cast<size_t>(task);
          nodes_[node].clues = filter.run(node, echoes.data() + (echoes.empty() ? 0 : node));
          filter.smooth(smoothed);
        });
    presence_.chances = std::move(smoothed);
    add_up_echoes(echoes);
    refresh();
    if (TUNE("verbose",0)) { double j=0,l=0,o=0,lo=1e9,hi=-1e9,c=0; for(auto&n:nodes_){j+=n.clues.jumps;l+=n.contact*strength_;o+=n.clues.other_time;c+=n.clues.size();for(auto x:n.clues.contacts)lo=std::min(lo,x),hi=std::max(hi,x);} printf("cases %.0f jumps %.0f load %.0f other %.0f x %g contacts %.1f %.1f\n",c,j,l,o,others_,lo,hi);}
  }

  /// Gives the law the rates that were drawn here, for weights that are divided by `unit`.
  void write_rates(Law<>& law, double unit) const {
    for (size_t m = 0; m < law.moves.size(); ++m) {
      if (anchor_.is_open[m] != 0) {
        law.moves[m].base = others_ * anchor_.base_shares[m];
        for (const size_t c : law.moves[m].channels) {
          const bool is_searched = law.channels[c].layer == anchor_.open_layer;
          law.channels[c].rate = (is_searched ? strength_ * unit : others_) * anchor_.channel_shares[c];
        }
      }
    }
  }

  // The interface of ArcSampler.
  void fetch([[maybe_unused]] size_t arc) const {
#ifdef __GNUC__
    const Clues<>& clues = nodes_[arcs_.target(arc)].clues;
    const size_t each = clues.words_of_source();
    for (size_t word = 0; word < each; word += cell_tile) {
      __builtin_prefetch(&clues.words[source(arc) * each + word]);
    }
#endif
  }

  double gain(size_t arc, double new_weight) {
    const Node& node = nodes_[arcs_.target(arc)];
    const double change = new_weight - arcs_.weights[arc];
    LogProduct odds;
    multiply_cells(odds, node.clues.size(),
                   [step = static_cast<float>(change * strength_), leverages = node.leverages.data(),
                    suspicions = node.clues.suspicions_of(source(arc))](Index tile, Index lane) {
                     return 1 + step * leverages[tile + lane] * suspicions(tile, lane);
                   });
    const double contact = node.contact + change * node.clues.contacts[source(arc)];
    return odds.log() + survival(node, contact, strength_, others_) -
           survival(node, node.contact, strength_, others_);
  }

  void set(size_t arc, double new_weight) {
    if (const double change = new_weight - arcs_.weights[arc]; change != 0) {
      arcs_.weights[arc] = new_weight;
      expose(arc, change);
      take_rates(nodes_[arcs_.target(arc)]);
    }
  }

  /// What the log-likelihood loses if the arc and its reverse both have the weight 1.
  [[nodiscard]] double mutual(size_t arc) const {
    return strength_ * strength_ * mutual_[arcs_.target(arc) * presence_.stride + source(arc)];
  }

  void refresh() {
    for (Node& node : nodes_) {
      node.exposures.assign(node.clues.fixed.size(), 0);
      node.contact = 0;
    }
    cycles_ = 0;
    const size_t others = nodes_.size() - 1;
    for (size_t arc = 0; arc < arcs_.size(); ++arc) {
      if (const double weight = arcs_.weights[arc]; weight > 0) {
        expose(arc, weight);
        if (const size_t to = arcs_.target(arc); to > source(arc)) {
          cycles_ += weight * arcs_.weights[to * others + source(arc)] * mutual(arc);
        }
      }
    }
    cycles_ /= strength_ * strength_;
    for (Node& node : nodes_) {
      take_rates(node);
    }
  }

  [[nodiscard]] double log_likelihood() const {
    return log_likelihood(strength_, others_);
  }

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
      const double strength =
          step % 2 == 0 ? strength_ * std::exp(2 * reach) : strength_ - exchange * (others - others_);
      if (strength > 0 && others * (other_time + history_->mean_length) > 1e-3) {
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

  void learn_likeness(RandomStream& random) {
    std::vector<NodeCount> counts;
    for (const Node& node : nodes_) {
      const double expected = std::max(0.0, load(node, node.contact, strength_, others_));
      const double share = node.clues.jumps > 0 ? node.clues.information / node.clues.jumps : 1;
      counts.push_back({node.clues.information, share * expected});
    }
    likeness = draw_likeness(counts, random);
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

  [[nodiscard]] size_t source(size_t arc) const { return arcs_.source(arc); }

  void take_shares() {
    anchor_.strength = anchor_.others = 0;
    const auto total_of = [&](const Channel& channel) -> double& {
      return channel.layer == anchor_.open_layer ? anchor_.strength : anchor_.others;
    };
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      if (anchor_.is_open[m] != 0) {
        anchor_.others += law_->moves[m].base;
        for (const size_t c : law_->moves[m].channels) {
          total_of(law_->channels[c]) += law_->channels[c].rate;
        }
      }
    }
    anchor_.base_shares.clear();
    anchor_.channel_shares.clear();
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      anchor_.base_shares.push_back(law_->moves[m].base / (anchor_.is_open[m] != 0 ? anchor_.others : 1));
    }
    for (const Channel& channel : law_->channels) {
      anchor_.channel_shares.push_back(channel.rate /
                                       (anchor_.is_open[channel.move] != 0 ? total_of(channel) : 1));
    }
  }

  void add_up_echoes(std::vector<float>& echoes) {
    // An echo is the share of a case that a neighbour would explain, and so stays below 1.
    const auto most = static_cast<float>(TUNE("echo", 0.7) / anchor_.strength);
    for (float& echo : echoes) {
      echo = std::clamp(echo, -most, most);
    }
    const size_t stride = presence_.stride;
    mutual_.assign(nodes_.size() * stride, 0);
    parallel_for(std::ssize(nodes_), [&](Index task) {
      const auto node = static_cast<size_t>(task);
      with_widest_vectors([&, sums = &mutual_[node * stride]](auto /*width*/) {
        for (size_t first = 0; first < echoes.size(); first += stride) {
          add_cells(sums, (float)TUNE("mutual", 1) * echoes[first + node], &echoes[first], static_cast<Index>(stride));
        }
      });
    });
  }

  void expose(size_t arc, double weight) {
    Node& node = nodes_[arcs_.target(arc)];
    node.contact += weight * node.clues.contacts[source(arc)];
    with_widest_vectors([count = node.clues.size(), step = static_cast<float>(weight),
                         exposures = node.exposures.data(),
                         suspicions = node.clues.suspicions_of(source(arc))](auto /*width*/) {
      for_tiled_cells(0, count, [=](Index tile, Index lane) { exposures[tile + lane] += step * suspicions(tile, lane); });
    });
  }

  /// The term of each case, as a function of its tile and lane.
  static auto terms(const Node& node, double strength, double others) {
    return [s = static_cast<float>(strength), r = static_cast<float>(others),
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
      for_tiled_cells(0, count, [=](Index tile, Index lane) { leverages[tile + lane] = unit[tile + lane] / term(tile, lane); });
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
    const double excess = expected / node.clues.jumps - 1;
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
           jumps * history_->mean_length * (strength + others * static_cast<double>(nodes_.size()));
  }

  const History<>* history_;
  const Law<>* law_;
  Arcs<> arcs_;
  std::vector<Node> nodes_;
  Anchor anchor_;
  Presence presence_;
  /// For each pair, the sum over the rows of the product of their echoes; and that over the graph.
  std::vector<float> mutual_;
  double cycles_ = 0;
  double strength_ = 0;
  double others_ = 0;
};

}  // namespace kmpc::detail::record
