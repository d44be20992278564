#pragma once

#include <string>
#include <vector>

#include "common.hpp"
#include "kmpc/evaluation/comparison.hpp"
#include "kmpc/evaluation/summary.hpp"
#include "report.hpp"

// What `run` and `reproduce` share: drawing the scores.
namespace kmpc::cli {

using Scores = std::vector<PolicyScore>;

bool is_learned(const std::string& name);
/// A model or policy has one colour in every figure.
int colour_of(const std::string& name);
/// "12.3 ± 0.4".
std::string with_spread(double value, double spread, int decimals);

Figure prevalence_figure(const std::string& id, const Scores& scores);
Figure compartment_figure(const Scores& scores, const Process& process, Index compartment);
Figure effort_figure(const std::string& id, const Scores& scores);
Figure cost_figure(const std::string& id, const Scores& scores);
/// The mean input of one period, counted from 0, under each controller.
Figure allocation_figure(const std::string& id, const Scores& scores, const Vector& katz,
                         Index period);
Figure probability_figure(const std::string& id, const std::vector<PredictionScore>& predictions,
                          const Matrix& actual);
Figure spectrum_figure(const FittedMethods& models);
Figure network_figure(const Network& network, const Labels& nodes, const PolicyScore& score);
Figure edges_figure(const Network& network, const std::vector<Edge>& learned);

}  // namespace kmpc::cli
