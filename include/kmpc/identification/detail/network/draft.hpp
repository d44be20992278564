#pragma once

#include <Eigen/SparseCore>

#include "kmpc/identification/detail/network/samples.hpp"
#include "kmpc/model/network_step.hpp"
#include "kmpc/model/network_system.hpp"

namespace kmpc::detail {

using InfluenceMatrix = Eigen::SparseMatrix<double, Eigen::RowMajor>;

/// A network model while it is fitted: in the units of NetworkSamples, with a period of 1.
struct NetworkDraft {
  InfluenceMatrix influence{};
  /// What each arc's weight is taken to be, up to a common factor, before the data are seen.
  Vector expected_weights{};
  /// Empty for none.
  Vector background{};
  /// The coefficients that all nodes share, in the order of RateBlock.
  Vector shared{};
  /// What each node adds to them, a column each. Empty for nothing.
  Matrix deviations{};
  /// Projects coefficients on to those that are allowed: the identity, unless the origin absorbs.
  Matrix allowed{};
  Index steps = 6;

  [[nodiscard]] Eigen::Map<Vector> weights() { return {influence.valuePtr(), arcs()}; }
  [[nodiscard]] Eigen::Map<const Vector> weights() const { return {influence.valuePtr(), arcs()}; }
  [[nodiscard]] Index arcs() const { return influence.nonZeros(); }
  [[nodiscard]] Index first_arc(Index node) const { return influence.outerIndexPtr()[node]; }
  [[nodiscard]] Index source(Index arc) const { return influence.innerIndexPtr()[arc]; }

  /// Halves the difference from a draft with the same arcs and shared coefficients.
  void go_half_way_to(const NetworkDraft& other) {
    weights() = (weights() + other.weights()) / 2;
    background = (background + other.background) / 2;
    deviations /= 2;
    if (other.deviations.size() > 0) {
      deviations += other.deviations / 2;
    }
  }

  /// One column if all nodes are alike, and otherwise one for each.
  [[nodiscard]] Matrix coefficients(const NetworkSamples& samples) const {
    if (deviations.size() == 0 && samples.moving.minCoeff() > 0) {
      return shared;
    }
    Matrix all = shared.replicate(1, samples.nodes);
    if (deviations.size() > 0) {
      all += deviations;
    }
    return all.array().rowwise() * samples.moving.cast<double>().transpose();
  }

  /// The model in the units of the data.
  [[nodiscard]] NetworkSystem system(const NetworkSamples& samples, double period) const {
    const Matrix all = coefficients(samples) / period;
    const Index terms = shared.size() / rate_blocks;
    NetworkSystem result{.influence = influence,
                         .background = background,
                         .rise = all.middleRows(rise_block * terms, terms),
                         .fall = all.middleRows(fall_block * terms, terms),
                         .inputs = samples.inputs,
                         .period = period,
                         .steps = steps,
                         .origin = samples.origin,
                         .scale = samples.scale,
                         .lower = samples.bounds.lower,
                         .upper = samples.bounds.upper};
    if (samples.inputs > 0) {
      result.rise_input = all.middleRows(rise_input_block * terms, terms) / samples.input_radius;
      result.fall_input = all.middleRows(fall_input_block * terms, terms) / samples.input_radius;
      result.rise -= samples.input_centre * result.rise_input;
      result.fall -= samples.input_centre * result.fall_input;
    }
    return result;
  }
};

}  // namespace kmpc::detail
