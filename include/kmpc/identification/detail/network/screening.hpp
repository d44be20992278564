#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

#include "kmpc/identification/detail/network/local_trace.hpp"

namespace kmpc::detail::netfit {

/// What the data say about an arc, were it the only one to change.
struct ArcEvidence {
  /// The weight that would fit best, and its variance: infinite if the data are silent.
  double weight = 0;
  double variance = infinity;

  [[nodiscard]] double score() const { return weight / std::sqrt(variance); }
};

/// Two nodes that may be linked.
struct NodePair {
  /// The first is the greater.
  std::int32_t first = 0;
  std::int32_t second = 0;
  /// How many pairs this one stands for: over 1 if it was drawn at random from the unlikely ones.
  double count = 1;
  /// The correlation of the two nodes' noise, in standard errors. Neighbours rise and fall together
  /// within a run, which shows them more clearly than their means do.
  double together = 0;
  ArcEvidence to_first{};
  ArcEvidence to_second{};
};

/// A score test of arcs against the residuals of an iterate, with sandwich variances. With
/// the residuals r of a target, and the response J of its prediction to an arc,
///
///     change of weight = sum J r / sum J^2,     variance = sum (J r)^2 / (sum J^2)^2.
///
/// Each node has rows with a cell for every channel of every training sample of this rank.
template <class = void>
class ArcScreen {
 public:
  /// `with_residuals` keeps the one row that only a correlation of residuals needs.
  ArcScreen(const FitShape& shape, const NetworkSamples& samples, bool with_residuals)
      : shape_(shape),
        samples_(samples),
        length_(samples.own_count(samples.training) * sample_lanes),
        pull_(shape.nodes, length_ * shape.plan.exposures()),
        information_(pull_),
        activity_(pull_),
        residual_(shape.nodes, with_residuals ? length_ : 0) {}

  /// The residuals, times the response of the prediction to a lasting change of exposure.
  [[nodiscard]] const NodeRows& pull() const { return pull_; }
  /// The inducing compartment, averaged over the period with the weight that each moment has for
  /// the predictions, less what follows the mean over nodes: the background explains that.
  [[nodiscard]] const NodeRows& activity() const { return activity_; }
  /// One for each sample, of what RunNoise marks.
  [[nodiscard]] const NodeRows& residual() const { return residual_; }

  void look_at(const Iterate& iterate, const ProgressCallback& progress) {
    parallel_for_with(
        length_ / sample_lanes, [&] { return LocalTrace<>({shape_, samples_, iterate}, false); },
        [&](LocalTrace<>& trace, Index index) { write_tile(trace, index); }, progress,
        "finding interactions");
    centre_activity();
  }

  /// Fills in the evidence for both arcs of each pair. `iterate` is the one that was looked at.
  void weigh(std::vector<NodePair>& pairs, const Iterate& iterate) const {
    // Enough pairs that a task outweighs its start, and few enough to share out.
    constexpr Index task_pairs = 1024;
    const Blocks tasks{0, std::ssize(pairs), task_pairs};
    Cells<double> sums(2 * parts * std::ssize(pairs));
    // A piece of all nodes stays in the cache, where a whole row of each would not.
    for (Index piece = 0; piece < pull_.pieces(); ++piece) {
      parallel_for(tasks.count(), [&](Index task) {
        const FlushToZero flush;
        with_widest_vectors([&](auto width) {
          for (Index at = tasks.first(task); at < tasks.first(task) + tasks.length(task); ++at) {
            const NodePair& pair = pairs.begin()[at];
            add_arc<decltype(width)>(pair.first, pair.second, piece, &sums[2 * at * parts]);
            add_arc<decltype(width)>(pair.second, pair.first, piece, &sums[(2 * at + 1) * parts]);
          }
        });
      });
    }
    samples_.ranks.sum(sums.data(), sums.size());
    for (const double* sum = sums.data(); NodePair& pair : pairs) {
      pair.to_first = evidence(pair.first, pair.second, sum, iterate);
      pair.to_second = evidence(pair.second, pair.first, sum + parts, iterate);
      sum += 2 * parts;
    }
  }

 private:
  enum Part : std::uint8_t { score_part, information_part, variance_part, parts };
  /// Below these, a sum is rounding. The first also stands in for a weight of zero.
  static constexpr float least_information = 1e-20F;
  static constexpr double least_variance = 1e-12;

  void write_tile(LocalTrace<>& trace, Index index) {
    const FlushToZero flush;
    const TileFlow<>& flow = trace.flow();
    const Index position = index * sample_lanes;
    const Index n = shape_.nodes;
    const Index channels = shape_.plan.exposures();
    Cells<float> moments(channels * flow.stages() * sample_lanes, least_information);
    const auto moments_of = [&](Index c) { return &moments[c * flow.stages() * sample_lanes]; };
    trace.for_each_node(samples_.own_tile(samples_.training, index),
                        [&](auto /*width*/, Index node) {
                          for (Index c = 0; c < channels; ++c) {
                            write_response(trace, node, c, c * length_ + position, moments_of(c));
                          }
                        });
    for (Index c = 0; c < channels; ++c) {
      write_activity(flow, c, c * length_ + position, moments_of(c));
    }
    for (Index entry = 0; residual_.pieces() > 0 && entry < samples_.entries; ++entry) {
      const float always = shape_.induces(entry) ? 1 : 0;
      const float kept = entry > 0 ? 1 : 0;
      for (Index node = 0; node < n; ++node) {
        float* sum = residual_.at(node, position);
        const float* rest = flow.state(0, 0) + node * sample_lanes;
        const float* own = flow.residual(entry) + node * sample_lanes;
        for_lanes([=](Index lane) {
          sum[lane] = kept * sum[lane] + (always + (1 - always) * rest[lane]) * own[lane];
        });
      }
    }
  }

  /// Also adds to `moments` how much each stage matters.
  void write_response(const LocalTrace<>& trace, Index node, Index channel, Index position,
                      float* moments) {
    float* pull = pull_.at(node, position);
    float* information = information_.at(node, position);
    for_lanes([=](Index lane) { pull[lane] = information[lane] = 0; });
    for (Index result = 0; result < samples_.entries; ++result) {
      float response[sample_lanes]{};
      for (Index stage = 0; stage < trace.flow().stages(); ++stage) {
        const float* effect = trace.by_exposure(stage, result, channel, node);
        for_lanes([&](Index lane) {
          response[lane] += effect[lane];
          moments[stage * sample_lanes + lane] += std::abs(effect[lane]);
        });
      }
      const float* residual = trace.flow().residual(result) + node * sample_lanes;
      for_lanes([&](Index lane) {
        pull[lane] += response[lane] * residual[lane];
        information[lane] += response[lane] * response[lane];
      });
    }
  }

  void write_activity(const TileFlow<>& flow, Index channel, Index position, float* moments) {
    const Index end = flow.stages() * sample_lanes;
    for (Index lane = 0; lane < sample_lanes; ++lane) {
      float total = 0;
      for (Index at = lane; at < end; at += sample_lanes) {
        total += moments[at];
      }
      for (Index at = lane; at < end; at += sample_lanes) {
        moments[at] /= total;
      }
    }
    with_sample_vectors([&](auto /*width*/) {
      for (Index node = 0; node < shape_.nodes; ++node) {
        float* sum = activity_.at(node, position);
        for_lanes([=](Index lane) { sum[lane] = 0; });
        for (Index stage = 0; stage < flow.stages(); ++stage) {
          const float* x = flow.source(stage, channel) + node * sample_lanes;
          const float* share = moments + stage * sample_lanes;
          for_lanes([=](Index lane) { sum[lane] += share[lane] * x[lane]; });
        }
      }
    });
  }

  void centre_activity() {
    constexpr Index piece = NodeRows::piece;
    const Index n = shape_.nodes;
    Cells<float> mean(activity_.pieces() * piece);
    // The last is the mean's own square.
    Cells<double> products(n + 1);
    for (Index index = 0; index < activity_.pieces(); ++index) {
      float* own = &mean[index * piece];
      for (Index node = 0; node < n; ++node) {
        add_cells(own, 1 / static_cast<float>(n), activity_.row(node, index), piece);
      }
      for (Index node = 0; node <= n; ++node) {
        products[node] += sum_of_products(node < n ? activity_.row(node, index) : own, own, piece);
      }
    }
    samples_.ranks.sum(products.data(), n + 1);
    parallel_for(products[n] > 0 ? activity_.pieces() : 0, [&](Index index) {
      for (Index node = 0; node < n; ++node) {
        add_cells(activity_.at(node, index * piece),
                  static_cast<float>(-products[node] / products[n]), &mean[index * piece], piece);
      }
    });
  }

  template <class Width>
  [[gnu::always_inline]] void add_arc(Index to, Index from, Index piece, double* sums) const {
    const float* pulls = pull_.row(to, piece);
    const float* informations = information_.row(to, piece);
    const float* activities = activity_.row(from, piece);
    Lanes<float, Width> score{}, information{}, variance{}, term, activity;
    for (Index at = 0; at < NodeRows::piece; at += lane_count<float, Width>) {
      load_lanes(activity, activities + at), load_lanes(term, pulls + at);
      term *= activity;
      score += term;
      variance += term * term;
      load_lanes(term, informations + at);
      information += term * activity * activity;
    }
    sums[score_part] += sum_of_lanes<Width>(score);
    sums[information_part] += sum_of_lanes<Width>(information);
    sums[variance_part] += sum_of_lanes<Width>(variance);
  }

  ArcEvidence evidence(Index to, Index from, const double* sums, const Iterate& iterate) const {
    const double background = iterate.background.empty() ? 0 : iterate.background[to];
    const double present =
        weight_between(iterate.arcs, to, from) + background / static_cast<double>(shape_.nodes);
    const double information = sums[information_part];
    if (!(information > least_information)) {
      return {present, infinity};
    }
    return {present + sums[score_part] / information,
            sums[variance_part] / (information * information) + least_variance};
  }

  const FitShape& shape_;
  const NetworkSamples& samples_;
  /// The cells of one channel.
  Index length_;
  NodeRows pull_;
  /// The squared response.
  NodeRows information_;
  NodeRows activity_;
  NodeRows residual_;
};

}  // namespace kmpc::detail::netfit
