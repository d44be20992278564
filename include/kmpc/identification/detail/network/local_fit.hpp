#pragma once

#include <Eigen/Cholesky>
#include <algorithm>
#include <mutex>
#include <vector>

#include "kmpc/identification/detail/network/shared_fit.hpp"

namespace kmpc::detail {

/// Where a node's own unknowns lie: its coefficients, its background, then its incoming weights.
class LocalUnknowns {
 public:
  explicit LocalUnknowns(const NetworkDraft& draft) : draft_(&draft) {}

  [[nodiscard]] Index coefficients() const { return draft_->shared.size(); }
  [[nodiscard]] bool background() const { return draft_->background.size() > 0; }
  [[nodiscard]] Index first_weight() const { return coefficients() + (background() ? 1 : 0); }
  /// A hub keeps its weights: their cost grows with the square, and each matters little.
  [[nodiscard]] Index weights(Index node) const {
    constexpr Index most = 128;
    const Index degree = draft_->first_arc(node + 1) - draft_->first_arc(node);
    return degree <= most ? degree : 0;
  }
  [[nodiscard]] Index size(Index node) const { return first_weight() + weights(node); }
  /// Unknowns of one kind share a prior.
  [[nodiscard]] Index kinds() const { return first_weight() + 1; }
  [[nodiscard]] Index kind(Index unknown) const { return std::min(unknown, first_weight()); }

 private:
  const NetworkDraft* draft_;
};

/// Writes a tile's weighted derivatives by a node's unknowns, then its residuals, to `rows`.
template <NodeDictionary D>
void write_local_rows(const TileFlow<D>& flow, const NetworkDraft& draft,
                      const LocalUnknowns& unknowns, Index node, TileArray& by_exposure,
                      Eigen::Ref<Eigen::MatrixXf> rows) {
  using TermArray = typename TileFlow<D>::TermArray;
  constexpr Index terms = TileFlow<D>::terms;
  const auto column = [&](Index col) { return LaneArray::Map(&rows(0, col)); };
  const LaneArray root = flow.root_weight(node);
  TermArray by_rise = TermArray::Zero();
  TermArray by_fall = TermArray::Zero();
  LaneArray by_background = LaneArray::Zero();
  flow.trace_back(node, [&](Index stage, const LaneArray& pull) {
    const auto& slopes = flow.slopes(stage, node);
    const LaneArray weighted = root * pull;
    by_exposure.col(stage) = weighted * slopes.by_exposure;
    by_background += by_exposure.col(stage) * flow.mean_state(stage);
    const TermArray functions = flow.functions(stage, node);
    const LaneArray rise = weighted * slopes.by_rise;
    const LaneArray fall = weighted * slopes.by_fall;
    for (Index k = 0; k < terms; ++k) {
      by_rise.col(k) += rise * functions.col(k);
      by_fall.col(k) += fall * functions.col(k);
    }
  });
  for (Index k = 0; k < terms; ++k) {
    column(rise_block * terms + k) = by_rise.col(k);
    column(fall_block * terms + k) = by_fall.col(k);
    column(rise_input_block * terms + k) = by_rise.col(k) * flow.input(node);
    column(fall_input_block * terms + k) = by_fall.col(k) * flow.input(node);
  }
  if (unknowns.background()) {
    column(unknowns.coefficients()) = by_background;
  }
  for (Index k = 0; k < unknowns.weights(node); ++k) {
    const Index source = draft.source(draft.first_arc(node) + k);
    LaneArray sum = LaneArray::Zero();
    for (Index stage = 0; stage < flow.stages(); ++stage) {
      sum += by_exposure.col(stage) * flow.state(stage, source);
    }
    column(unknowns.first_weight() + k) = sum;
  }
  column(unknowns.size(node)) = root * flow.residual(node);
}

/// Each node's normal equations in its own unknowns, with the paths of the others held fixed.
template <NodeDictionary D>
std::vector<NormalEquations> local_equations(const D& dictionary, const NetworkSamples& samples,
                                             const NetworkDraft& draft,
                                             const LocalUnknowns& unknowns, TileSpan span,
                                             const ProgressCallback& progress) {
  const Index n = samples.nodes;
  std::vector<NormalEquations> equations;
  std::vector<Index> first_column{0};
  for (Index node = 0; node < n; ++node) {
    equations.emplace_back(unknowns.size(node));
    first_column.push_back(first_column.back() + unknowns.size(node) + 1);
  }
  std::vector<std::mutex> locks(equations.size());
  const Blocks chunks{span.first, span.first + span.count,
                      std::clamp<Index>((Index{1} << 20) / first_column.back(), 1, 15)};
  parallel_for_with(
      chunks.count(),
      [&] { return std::pair(TileFlow<D>(dictionary, samples, draft), Eigen::MatrixXf()); },
      [&](auto& scratch, Index chunk) {
        TileFlow<D>& flow = scratch.first;
        Eigen::MatrixXf& rows = scratch.second;
        const auto columns = [&](Index node) {
          return rows.middleCols(first_column.begin()[node], unknowns.size(node) + 1);
        };
        rows.resize(chunks.length(chunk) * sample_lanes, first_column.back());
        TileArray by_exposure(sample_lanes, flow.stages());
        for (Index tile = 0; tile < chunks.length(chunk); ++tile) {
          flow.run(chunks.first(chunk) + tile);
          for (Index node = 0; node < n; ++node) {
            write_local_rows(flow, draft, unknowns, node, by_exposure,
                             columns(node).middleRows(tile * sample_lanes, sample_lanes));
          }
        }
        Eigen::MatrixXf products;
        for (Index node = 0; node < n; ++node) {
          multiply_out(columns(node), products);
          const std::scoped_lock lock(locks.begin()[node]);
          equations.begin()[node].add(products);
        }
      },
      progress, "fitting each node");
  for (NormalEquations& normal : equations) {
    normal.restrict(draft.allowed);
  }
  return equations;
}

/// One Gauss-Newton step for every node, by empirical Bayes: how far the nodes differ in each kind
/// of unknown is itself estimated, so that differences without support in the data vanish.
class LocalStep {
 public:
  LocalStep(const NetworkDraft& draft, const LocalUnknowns& unknowns,
            std::vector<NormalEquations> equations, double observations)
      : draft_(&draft),
        unknowns_(unknowns),
        equations_(std::move(equations)),
        units_(equations_.size()) {
    double loss = 0;
    for (const NormalEquations& normal : equations_) {
      loss += normal.loss;
    }
    noise_ = std::max(loss / std::max(observations, 1.0), 1e-14);
    if (unknowns.background()) {
      usual_background_ = draft.background.mean();
    }
    if (const double expected = draft.expected_weights.sum(); expected > 0) {
      usual_weight_ = draft.weights().sum() / expected;
    }
    drop_common_step();
    for (Index node = 0; node < nodes(); ++node) {
      centre(node);
    }
  }

  /// Unless `with_deviations` is set, all nodes keep the shared coefficients.
  [[nodiscard]] NetworkDraft take(bool with_deviations) const {
    // The spreads are those of all nodes, so a few hundred of them tell enough.
    const Index stride = (nodes() + 255) / 256;
    Vector spreads = Vector::Constant(unknowns_.kinds(), with_deviations ? 0.1 : 0);
    spreads.tail(unknowns_.kinds() - unknowns_.coefficients()).setConstant(1);
    for (int iteration = 0; iteration < 10; ++iteration) {
      spreads = update(spreads, stride);
    }
    NetworkDraft result = *draft_;
    const Index coefficients = unknowns_.coefficients();
    if (with_deviations) {
      result.deviations.resize(coefficients, nodes());
    }
    parallel_for(nodes(), [&](Index node) {
      const Vector offset = solve(node, spreads, nullptr).cwiseProduct(units_.begin()[node]);
      if (with_deviations) {
        result.deviations.col(node) = result.allowed * offset.head(coefficients);
      }
      if (unknowns_.background()) {
        result.background[node] = usual_background_ + offset[coefficients];
      }
      const Index first = result.first_arc(node);
      const Index count = unknowns_.weights(node);
      result.weights().segment(first, count) =
          usual_weight_ * result.expected_weights.segment(first, count) + offset.tail(count);
    });

    return result;
  }

 private:
  [[nodiscard]] Index nodes() const { return std::ssize(equations_); }

  /// Nodes that all move one way amplify each other, which their own equations do not know. So
  /// whatever a change of the shared coefficients could explain is left to the shared fit.
  void drop_common_step() {
    const Index size = unknowns_.coefficients();
    NormalEquations pooled(size);
    for (const NormalEquations& normal : equations_) {
      pooled.curvature += normal.curvature.topLeftCorner(size, size);
      pooled.slope += normal.slope.head(size);
    }
    pooled.curvature.diagonal().array() = pooled.curvature.diagonal().array() * (1 + 1e-6) + noise_;
    const Vector common = pooled.curvature.llt().solve(pooled.slope);
    for (NormalEquations& normal : equations_) {
      normal.slope -= normal.curvature.leftCols(size) * common;
    }
  }

  /// Restates a node's equations for its offset from the prior mean, in units of the noise.
  void centre(Index node) {
    const Index count = unknowns_.weights(node);
    const Index first = draft_->first_arc(node);
    Vector offset = Vector::Zero(unknowns_.size(node));
    Vector& unit = units_.begin()[node] = Vector::Ones(offset.size());
    if (draft_->deviations.size() > 0) {
      offset.head(unknowns_.coefficients()) = draft_->deviations.col(node);
    }
    if (unknowns_.background()) {
      offset[unknowns_.coefficients()] = draft_->background[node] - usual_background_;
    }
    unit.tail(count) = draft_->expected_weights.segment(first, count);
    offset.tail(count) = draft_->weights().segment(first, count) - usual_weight_ * unit.tail(count);
    NormalEquations& normal = equations_.begin()[node];
    normal.slope = (normal.slope + normal.curvature * offset).cwiseProduct(unit) / noise_;
    normal.curvature = unit.asDiagonal() * normal.curvature * unit.asDiagonal() / noise_;
  }

  /// The posterior mean of a node's offsets. `determined` receives the share of each that comes
  /// from the data rather than from the prior.
  Vector solve(Index node, const Vector& spreads, Vector* determined) const {
    const NormalEquations& normal = equations_.begin()[node];
    const Index size = normal.slope.size();
    const Vector spread =
        Vector::NullaryExpr(size, [&](Index k) { return spreads[unknowns_.kind(k)]; });
    Matrix precision = spread.asDiagonal() * normal.curvature * spread.asDiagonal();
    // The factor covers the rounding of single precision.
    precision.diagonal().array() = precision.diagonal().array() * (1 + 1e-6) + 1;
    const Eigen::LLT<Matrix> factor(precision);
    if (determined != nullptr) {
      const Matrix inverse_root = factor.matrixL().solve(Matrix::Identity(size, size));
      *determined = 1 - inverse_root.colwise().squaredNorm().transpose().array();
    }
    return spread.cwiseProduct(factor.solve(spread.cwiseProduct(normal.slope)));
  }

  /// MacKay's fixed-point iteration for the spreads that make the data most likely.
  [[nodiscard]] Vector update(const Vector& spreads, Index stride) const {
    const Index count = (nodes() + stride - 1) / stride;
    Matrix squares = Matrix::Zero(spreads.size(), count);
    Matrix freedom = squares;
    parallel_for(count, [&](Index index) {
      Vector determined;
      const Vector offset = solve(index * stride, spreads, &determined);
      for (Index k = 0; k < offset.size(); ++k) {
        squares(unknowns_.kind(k), index) += offset[k] * offset[k];
        freedom(unknowns_.kind(k), index) += determined[k];
      }
    });
    return (squares.rowwise().sum().array() / freedom.rowwise().sum().array().max(1e-9))
        .sqrt()
        .min(10);
  }

  const NetworkDraft* draft_;
  LocalUnknowns unknowns_;
  std::vector<NormalEquations> equations_;
  /// The size of each unknown's prior, relative to others of its kind.
  std::vector<Vector> units_;
  double noise_ = 1;
  double usual_background_ = 0;
  double usual_weight_ = 1;
};

}  // namespace kmpc::detail
