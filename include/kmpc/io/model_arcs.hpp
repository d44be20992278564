#pragma once

#include <cmath>
#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "kmpc/identification/network_fit.hpp"
#include "kmpc/io/model_info.hpp"

namespace kmpc::io {

struct LayerArc {
  Index layer = 0;
  LikelyArc arc{};
};

namespace detail {

/// Empty for a linear or bilinear model.
template <class = void>
std::vector<const InfluenceMatrix*> influences(const SavedModel& saved) {
  std::vector<const InfluenceMatrix*> layers;
  const auto add = [&](const auto& model) {
    if constexpr (requires { model.system().influence; }) {
      layers.push_back(&model.system().influence);
    }
    if constexpr (requires { model.system().further_layers; }) {
      for (const auto& layer : model.system().further_layers) {
        layers.push_back(&layer.influence);
      }
    }
  };
  std::visit(add, saved.model);
  return layers;
}

}  // namespace detail

/// A name for each layer of a saved model's network: that of its process, or else its number.
template <class = void>
std::vector<std::string> layer_names(const SavedModel& saved) {
  const Process* process = saved.posterior ? &saved.posterior->process
                           : saved.process ? &*saved.process
                                           : nullptr;
  std::vector<std::string> names =
      process != nullptr ? process->layers() : std::vector<std::string>{};
  for (std::size_t layer = names.size(); layer < detail::influences(saved).size(); ++layer) {
    names.push_back(std::to_string(layer));
  }
  return names;
}

/// The arcs of a saved model that are at least as probable as `least`, strongest first.
///
/// Without `least`, those of a posterior that are more probable than not, or else the model's own.
/// An arc whose probability the file does not hold, as one of a known graph, has the probability 1.
template <class Later = void>
std::vector<LayerArc> likely_arcs(const SavedModel& saved, std::optional<double> least = {}) {
  const std::vector<std::vector<LikelyArc>>& known =
      saved.posterior ? saved.posterior->layers : saved.arcs;
  const std::vector<const InfluenceMatrix*> own = detail::influences(saved);
  std::vector<LayerArc> found;
  for (std::size_t layer = 0; layer < (saved.posterior ? known.size() : own.size()); ++layer) {
    // By the node that is acted on, and then the one that acts.
    std::map<std::pair<Index, Index>, kmpc::detail::Late<LikelyArc, Later>> arcs;
    for (const LikelyArc& arc : layer < known.size() ? known[layer] : std::vector<LikelyArc>{}) {
      arcs[{arc.to, arc.from}] = arc;
    }
    decltype(arcs) listed;
    if (saved.posterior || least) {
      listed = arcs;
    }
    for (Index to = 0; !saved.posterior && to < own[layer]->outerSize(); ++to) {
      for (InfluenceMatrix::InnerIterator entry(*own[layer], to); entry; ++entry) {
        const auto held = arcs.find({to, entry.col()});
        listed[{to, entry.col()}] = {entry.col(), to, entry.value(),
                                     held == arcs.end() ? 1 : held->second.probability};
      }
    }
    for (const auto& entry : listed) {
      const double probability = entry.second.probability;
      if (least ? probability >= *least : !saved.posterior || probability > 0.5) {
        found.push_back({static_cast<Index>(layer), entry.second});
      }
    }
  }
  kmpc::detail::sort_falling(found,
                             [](const LayerArc& entry) { return std::abs(entry.arc.weight); });
  return found;
}
KMPC_PRECOMPILED(std::vector<LayerArc> likely_arcs(const SavedModel&, std::optional<double>));

}  // namespace kmpc::io
