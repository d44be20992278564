#pragma once

#include <Eigen/Cholesky>
#include <algorithm>
#include <vector>

#include "kmpc/identification/detail/network/tile_flow.hpp"

namespace kmpc::detail {

/// The normal equations of a weighted least-squares problem. Only the lower triangle counts.
struct NormalEquations {
  Matrix curvature{};
  Vector slope{};
  double loss = 0;

  NormalEquations() = default;
  explicit NormalEquations(Index size)
      : curvature(Matrix::Zero(size, size)), slope(Vector::Zero(size)) {}

  /// Adds the lower triangle of [J r]'[J r].
  void add(const Eigen::MatrixXf& products) {
    const Index size = slope.size();
    curvature += products.topLeftCorner(size, size).cast<double>();
    slope += products.row(size).head(size).transpose().cast<double>();
    loss += products(size, size);
  }

  /// Fills in the upper triangle, and keeps the first unknowns within the range of `projection`.
  void restrict(const Matrix& projection) {
    const Index size = projection.rows();
    curvature = curvature.selfadjointView<Eigen::Lower>();
    curvature.topRows(size) = projection * curvature.topRows(size);
    curvature.leftCols(size) = curvature.leftCols(size) * projection;
    slope.head(size) = projection * slope.head(size);
  }
};

/// The lower triangle of rows' rows.
inline void multiply_out(const Eigen::Ref<const Eigen::MatrixXf>& rows, Eigen::MatrixXf& products) {
  products.setZero(rows.cols(), rows.cols());
  products.selfadjointView<Eigen::Lower>().rankUpdate(rows.transpose());
}

/// Fits the coefficients that all nodes share by Levenberg-Marquardt, with exact derivatives
/// carried forward through the integration.
template <NodeDictionary D>
class SharedFit {
 public:
  /// A second term's coefficient of 1 has to lower the squared error by the share `reluctance`.
  /// That keeps a draft that is still wrong from bending its rates to fit.
  ///
  /// If `well_mixed`, the derivatives treat every neighbour as the average node. The loss stays
  /// exact, so that is good enough to come close, and it saves a walk over the arcs.
  SharedFit(const D& dictionary, const NetworkSamples& samples, TileSpan span, double reluctance,
            bool well_mixed)
      : dictionary_(&dictionary),
        samples_(&samples),
        span_(span),
        reluctance_(reluctance),
        well_mixed_(well_mixed) {}

  void improve(NetworkDraft& draft, int iterations, const ProgressCallback& progress) const {
    double damping = 1e-5;
    for (int iteration = 0; iteration < iterations; ++iteration) {
      report(progress, "fitting the rates", iteration, iterations);
      const NormalEquations normal = linearise(draft);
      const double noise = normal.loss / residuals();
      const Vector ridge = this->ridge(normal);
      const Vector start = draft.shared;
      const Vector slope = normal.slope - ridge.cwiseProduct(start);
      const double before = normal.loss + ridge.dot(start.cwiseAbs2());
      double gain = 0;
      for (int attempt = 0; attempt < 8 && !(gain > 0); ++attempt) {
        Matrix damped = normal.curvature;
        damped.diagonal() = damped.diagonal() * (1 + damping) + ridge;
        draft.shared = draft.allowed * (start + damped.llt().solve(slope));
        gain = before - loss(draft) - ridge.dot(draft.shared.cwiseAbs2());
        damping = gain > 0 ? std::max(damping / 10, 1e-6) : damping * 20;
      }
      if (!(gain > 0)) {
        draft.shared = start;
      }
      // Chance alone gains the noise once for each unknown.
      if (!(gain > std::max(noise * unknowns, 3e-4 * before))) {
        break;
      }
    }
    report(progress, "fitting the rates", iterations, iterations);
  }

  [[nodiscard]] double residuals() const {
    return std::max(1.0, samples_->size(span_) * samples_->moving.sum());
  }

  /// The weight of each squared coefficient in the objective. A wide prior settles what the data
  /// leave open, such as the effect of a constant input. Later terms weigh more: on a dense graph
  /// a saturating term is as good as a constant, until an outbreak is nearly over.
  [[nodiscard]] Vector ridge(const NormalEquations& normal) const {
    const double prior = 1 / (residuals() * prior_variance);
    return Vector::NullaryExpr(unknowns, [&](Index unknown) {
      const double lateness = static_cast<double>(unknown % Flow::terms + 1) / 2;
      return normal.loss * (prior + lateness * lateness * reluctance_) + 1e-12;
    });
  }

  [[nodiscard]] NormalEquations linearise(const NetworkDraft& draft) const {
    std::vector<NormalEquations> parts(static_cast<std::size_t>(span_.count),
                                       NormalEquations(unknowns));
    parallel_for_with(
        span_.count, [&] { return Scratch{Flow(*dictionary_, *samples_, draft)}; },
        [&](Scratch& scratch, Index index) {
          scratch.flow.run(span_.first + index);
          Tangent zero;
          zero.fill(TermArray::Zero());
          scratch.start.assign(static_cast<std::size_t>(samples_->nodes), zero);
          scratch.middle.resize(scratch.start.size());
          for (Index stage = 0; stage < scratch.flow.stages(); ++stage) {
            carry(draft, stage, scratch);
          }
          accumulate(scratch, parts.begin()[index]);
        });
    NormalEquations total(unknowns);
    for (const NormalEquations& part : parts) {
      total.curvature += part.curvature;
      total.slope += part.slope;
      total.loss += part.loss;
    }
    total.restrict(draft.allowed);
    return total;
  }

 private:
  using Flow = TileFlow<D>;
  using TermArray = typename Flow::TermArray;
  static constexpr Index unknowns = rate_blocks * Flow::terms;
  /// Of a coefficient, in changes of state a period.
  static constexpr double prior_variance = 25;
  /// The derivatives of one node's state by each block of coefficients.
  using Tangent = std::array<TermArray, rate_blocks>;

  struct Scratch {
    Flow flow;
    /// At the start of the step, and at its middle.
    std::vector<Tangent> start{};
    std::vector<Tangent> middle{};
    Eigen::MatrixXf rows{};
  };

  [[nodiscard]] double loss(const NetworkDraft& draft) const {
    const Index n = samples_->nodes;
    Vector losses = Vector::Zero(span_.count);
    for_each_flow(*dictionary_, *samples_, draft, span_, [&](const Flow& flow, Index index) {
      double sum = 0;
      for (Index node = 0; node < n; ++node) {
        sum += (flow.root_weight(node) * flow.residual(node)).square().sum();
      }
      losses[index] = sum;
    });
    return losses.sum();
  }

  /// Carries the tangents through one stage.
  void carry(const NetworkDraft& draft, Index stage, Scratch& scratch) const {
    const Flow& flow = scratch.flow;
    const Index n = samples_->nodes;
    const Tangent* at = (stage % 2 == 0 ? scratch.start : scratch.middle).data();
    Tangent* to = (stage % 2 == 0 ? scratch.middle : scratch.start).data();
    Tangent mean;
    mean.fill(TermArray::Zero());
    for (Index node = 0; node < (well_mixed_ ? n : draft.background.size()); ++node) {
      for (std::size_t block = 0; block < rate_blocks; ++block) {
        mean[block] += at[node][block];
      }
    }
    for (Index node = 0; node < n; ++node) {
      const auto& slopes = flow.slopes(stage, node);
      const TermArray functions = flow.functions(stage, node) * samples_->moving[node];
      const std::array<LaneArray, rate_blocks> direct{slopes.by_rise, slopes.by_fall,
                                                      slopes.by_rise * flow.input(node),
                                                      slopes.by_fall * flow.input(node)};
      const Index end = draft.first_arc(node + 1);
      Index first = draft.first_arc(node);
      auto background =
          static_cast<float>(draft.background.size() > 0 ? draft.background[node] : 0);
      for (; well_mixed_ && first < end; ++first) {
        background += flow.weight(first);
      }
      background /= static_cast<float>(n);
      for (std::size_t block = 0; block < rate_blocks; ++block) {
        TermArray exposure = background * mean[block];
        for (Index arc = first; arc < end; ++arc) {
          exposure += flow.weight(arc) * at[draft.source(arc)][block];
        }
        const TermArray& start = scratch.start.begin()[node][block];
        for (Index k = 0; k < Flow::terms; ++k) {
          to[node][block].col(k) =
              slopes.by_start * start.col(k) + slopes.by_state * at[node][block].col(k) +
              slopes.by_exposure * exposure.col(k) + direct[block] * functions.col(k);
        }
      }
    }
  }

  void accumulate(Scratch& scratch, NormalEquations& normal) const {
    const Index n = samples_->nodes;
    const Blocks groups{0, n, 32};
    Eigen::MatrixXf products;
    for (Index group = 0; group < groups.count(); ++group) {
      scratch.rows.resize(groups.length(group) * sample_lanes, unknowns + 1);
      for (Index offset = 0; offset < groups.length(group); ++offset) {
        const Index node = groups.first(group) + offset;
        const LaneArray root = scratch.flow.root_weight(node);
        Index col = 0;
        for (const TermArray& block : scratch.start.begin()[node]) {
          for (Index k = 0; k < Flow::terms; ++k) {
            LaneArray::Map(&scratch.rows(offset * sample_lanes, col++)) = root * block.col(k);
          }
        }
        LaneArray::Map(&scratch.rows(offset * sample_lanes, col)) =
            root * scratch.flow.residual(node);
      }
      multiply_out(scratch.rows, products);
      normal.add(products);
    }
  }

  const D* dictionary_;
  const NetworkSamples* samples_;
  TileSpan span_;
  double reluctance_;
  bool well_mixed_;
};

}  // namespace kmpc::detail
