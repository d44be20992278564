#pragma once

#include <algorithm>
#include <queue>
#include <utility>
#include <vector>

#include "kmpc/estimation/detail/belief.hpp"
#include "kmpc/process/measurement.hpp"

namespace kmpc::detail {

/// By how much a test is expected to lower the summed variance of a node's compartments.
/// `joint(a, b)` is the chance that the tested node is in a and that node in b.
template <class Table>
double variance_explained(const Matrix& reports, const Table& joint) {
  const Index k = reports.rows();
  double explained = 0;
  for (Index b = 0; b < k; ++b) {
    double before = 0;
    for (Index report = 0; report < k; ++report) {
      double both = 0;
      double chance = 0;
      for (Index a = 0; a < k; ++a) {
        both += reports(a, report) * joint(a, b);
        for (Index any = 0; any < k; ++any) {
          chance += reports(a, report) * joint(a, any);
        }
      }
      explained += chance > 0 ? both * both / chance : 0;
      before += both;
    }
    explained -= before * before;
  }
  return std::max(explained, 0.0);
}

/// Chooses greedily. A chosen test leaves its neighbours less to reveal, so theirs lose value.
template <class = void>
std::vector<Index> worth_testing(const Belief& belief, const Links& links,
                                 const Measurement& measurement, Index count) {
  const Index k = belief.compartments();
  const Index n = belief.nodes.cols();
  // Counts and levels are valued as if they were exact.
  const Matrix exact = Measurement{}.likelihoods(k);
  const Matrix reports = measurement.cell == Cell::compartment ? measurement.likelihoods(k) : exact;
  Vector value(n);
  Vector variance(n);
  for (Index node = 0; node < n; ++node) {
    const auto itself = [&](Index a, Index b) { return a == b ? belief.nodes(a, node) : 0; };
    value[node] = variance_explained(reports, itself);
    variance[node] = variance_explained(exact, itself) + least_chance;
  }
  // For each node, its neighbours with the shares of their variance that its test leaves.
  SignedVector<std::vector<std::pair<Index, double>>> leaves(n);
  for (Index end = 0; end < belief.ends(); ++end) {
    const double explained = variance_explained(reports, belief.joint(end));
    const Index other = links.node(end ^ 1);
    value[links.node(end)] += explained;
    leaves[links.node(end)].emplace_back(other, std::max(0.0, 1 - explained / variance[other]));
  }

  // The negated node breaks ties towards the first.
  std::priority_queue<std::pair<double, Index>> queue;
  SignedVector<char> allowed(n, measurement.sensors.empty() ? 1 : 0);
  for (const Index cell : measurement.sensors) {
    require(cell >= 0, field("sensors"), " holds ", cell, ", but must not be negative");
    allowed[cell % n] = 1;
  }
  for (Index node = 0; node < n; ++node) {
    if (allowed[node] != 0) {
      queue.emplace(value[node], -node);
    }
  }
  std::vector<Index> chosen;
  while (std::ssize(chosen) < count && !queue.empty()) {
    const Index node = -queue.top().second;
    const bool is_current = queue.top().first <= value[node];
    queue.pop();
    if (!is_current) {
      queue.emplace(value[node], -node);
      continue;
    }
    chosen.push_back(node);
    for (const auto& [other, share] : leaves[node]) {
      value[other] *= share * share;
    }
  }
  return chosen;
}

}  // namespace kmpc::detail
