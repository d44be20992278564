#pragma once

#include <Eigen/Cholesky>
#include <cmath>
#include <mutex>

#include "kmpc/identification/detail/network/shared_fit.hpp"

namespace kmpc::detail {

/// What the data say about every arc, were it the only one to change. (i, j) is j acting on i.
struct ArcEvidence {
  /// The weight that would fit best, and its variance: infinite if the data are silent.
  Matrix weight{};
  Matrix variance{};
  /// The partial correlation of the two nodes' noise, in standard errors. Neighbours rise and fall
  /// together within a run, which shows them more clearly than their means do. Empty if unknown.
  Matrix together{};
};

/// Partial correlations in standard errors, from the lower triangle of a scatter of `terms` terms.
inline Matrix partial_correlation_scores(const Matrix& scatter, double terms) {
  const Index n = scatter.rows();
  const double freedom = terms - static_cast<double>(n);
  if (freedom < static_cast<double>(n) || !(scatter.trace() > 0) || !scatter.allFinite()) {
    return {};
  }
  const auto normaliser = [](const Matrix& m) {
    return Vector(m.diagonal().unaryExpr([](double v) { return v > 0 ? 1 / std::sqrt(v) : 0; }));
  };
  Vector unit = normaliser(scatter);
  Matrix correlation = unit.asDiagonal() * scatter * unit.asDiagonal();
  correlation.diagonal().setConstant(1.001);
  const Matrix precision = correlation.llt().solve(Matrix::Identity(n, n));
  unit = normaliser(precision);
  return -std::sqrt(freedom) * (unit.asDiagonal() * precision * unit.asDiagonal());
}

/// For a chunk of samples, a row each, and every node, a column each.
struct ScreeningRows {
  /// The weighted derivative of the prediction by a lasting change of exposure.
  Eigen::MatrixXf response{};
  Eigen::MatrixXf residual{};
  /// The state, averaged over the period with the weight that each moment has for the prediction.
  Eigen::MatrixXf activity{};

  template <NodeDictionary D>
  void write(const TileFlow<D>& flow, Index row) {
    TileArray moments = TileArray::Constant(sample_lanes, flow.stages(), 1e-20F);
    for (Index node = 0; node < flow.nodes(); ++node) {
      LaneArray sum = LaneArray::Zero();
      flow.trace_back(node, [&](Index stage, const LaneArray& pull) {
        const LaneArray effect = pull * flow.slopes(stage, node).by_exposure;
        sum += effect;
        moments.col(stage) += effect.abs();
      });
      const LaneArray root = flow.root_weight(node);
      LaneArray::Map(&response(row, node)) = root * sum;
      LaneArray::Map(&residual(row, node)) = root * flow.residual(node);
    }
    const LaneArray total = moments.rowwise().sum();
    moments.colwise() /= total;
    for (Index node = 0; node < flow.nodes(); ++node) {
      LaneArray sum = LaneArray::Zero();
      for (Index stage = 0; stage < flow.stages(); ++stage) {
        sum += moments.col(stage) * flow.state(stage, node);
      }
      LaneArray::Map(&activity(row, node)) = sum;
    }
  }

  /// Takes out what follows the mean over nodes, since the background explains that.
  void centre_activity() {
    const Eigen::VectorXf mean = activity.rowwise().mean();
    const float square = mean.squaredNorm();
    for (Index node = 0; node < activity.cols() && square > 0; ++node) {
      activity.col(node) -= activity.col(node).dot(mean) / square * mean;
    }
  }
};

/// A score test of every arc against the residuals of the draft, with sandwich variances.
/// `together` is filled, from the residuals, only if `with_together` is set.
template <NodeDictionary D>
ArcEvidence screen_arcs(const D& dictionary, const NetworkSamples& samples,
                        const NetworkDraft& draft, bool with_together,
                        const ProgressCallback& progress) {
  const Index n = samples.nodes;
  const TileSpan span = samples.training;
  const Index count = (span.count + 62) / 63;
  const Blocks chunks{span.first, span.first + span.count, (span.count + count - 1) / count};
  Matrix score = Matrix::Zero(n, n);
  Matrix information = score;
  Matrix score_variance = score;
  Matrix scatter = with_together ? score : Matrix();
  std::mutex lock;
  parallel_for_with(
      chunks.count(),
      [&] { return std::pair(TileFlow<D>(dictionary, samples, draft), ScreeningRows()); },
      [&](auto& scratch, Index chunk) {
        ScreeningRows& rows = scratch.second;
        for (Eigen::MatrixXf* values : {&rows.response, &rows.residual, &rows.activity}) {
          values->resize(chunks.length(chunk) * sample_lanes, n);
        }
        for (Index tile = 0; tile < chunks.length(chunk); ++tile) {
          scratch.first.run(chunks.first(chunk) + tile);
          rows.write(scratch.first, tile * sample_lanes);
        }
        rows.centre_activity();
        Eigen::MatrixXf product;
        const auto add_to = [&](Matrix& sum) {
          const std::scoped_lock guard(lock);
          sum += product.cast<double>();
        };
        const auto add_product = [&](const Eigen::MatrixXf& left, Matrix& sum) {
          product.noalias() = left.transpose() * rows.activity;
          add_to(sum);
        };
        if (with_together) {
          multiply_out(rows.residual, product);
          add_to(scatter);
        }
        add_product(rows.residual = rows.residual.cwiseProduct(rows.response), score);
        rows.activity = rows.activity.cwiseAbs2();
        add_product(rows.response = rows.response.cwiseAbs2(), information);
        add_product(rows.residual = rows.residual.cwiseAbs2(), score_variance);
      },
      progress, "finding interactions");

  const auto known = information.array() > 1e-20;
  score = known.select(score.cwiseQuotient(information), 0);
  score_variance =
      known.select(score_variance.array() / information.array().square() + 1e-12, infinity);
  score += draft.influence;
  if (draft.background.size() > 0) {
    score.colwise() += draft.background / static_cast<double>(n);
  }
  return {std::move(score), std::move(score_variance),
          with_together ? partial_correlation_scores(scatter, samples.size(span)) : Matrix()};
}

}  // namespace kmpc::detail
