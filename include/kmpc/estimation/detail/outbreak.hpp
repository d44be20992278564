#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "kmpc/core/detail/columns.hpp"
#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/estimation/detail/jump_law.hpp"
#include "kmpc/process/process.hpp"

namespace kmpc::detail {

/// Which compartments infect others, and which are infected: those, and the ones on the way there.
class Roles {
 public:
  template <class = void>
  explicit Roles(const Process& process) : infectious_(process.infectious()) {
    for (Index c = 0; c < process.size(); ++c) {
      infected_.push_back(process.is_infected(c) ? 1 : 0);
    }
  }

  /// Without a Process, the infectious compartments are those that act on the first.
  template <class = void>
  explicit Roles(const JumpLaw<>& law) : infected_(law.system().compartments) {
    for (const NetworkTransition& transition : law.transitions()) {
      if (transition.from == 0 && transition.by > 0 && !is_infected(transition.by)) {
        infectious_.push_back(transition.by);
        infected_[transition.by] = 1;
      }
    }
    if (infectious_.empty()) {
      infectious_.push_back(1);
      infected_[1] = 1;
    }
    const Vector no_input = filled(law.system().inputs, 1, 0);
    for (Index round = 1; round < law.system().compartments; ++round) {
      for (Index t = 0; const NetworkTransition& transition : law.transitions()) {
        const bool is_spontaneous = law.spontaneous_rate(t++, no_input) > 0;
        if (is_spontaneous && transition.from > 0 && is_infected(transition.to)) {
          infected_[transition.from] = 1;
        }
      }
    }
  }

  [[nodiscard]] const std::vector<Index>& infectious() const { return infectious_; }
  [[nodiscard]] bool is_infected(Index c) const { return infected_[c] != 0; }

  /// Each node's chance of being infected.
  [[nodiscard]] Vector infection(const Matrix& nodes) const {
    Vector chances = filled(nodes.cols(), 0);
    for (Index c = 1; c < nodes.rows(); ++c) {
      add_multiple(chances, is_infected(c) ? 1 : 0, ConstBlock(nodes).row(c).t());
    }
    return chances;
  }

  /// The chances, given that no node is infected.
  [[nodiscard]] Matrix without_infection(Matrix nodes) const {
    for (Index node = 0; node < nodes.cols(); ++node) {
      for (Index c = 0; c < nodes.rows(); ++c) {
        nodes(c, node) = is_infected(c) ? 0 : std::max(nodes(c, node), least_chance);
      }
      normalise(&nodes(0, node), nodes.rows());
    }
    return nodes;
  }

 private:
  std::vector<Index> infectious_;
  SignedVector<char> infected_;
};

/// The chance that one of some independent events happens, with each one's chance times `factor`.
inline double chance_of_any(const Vector& chances, double factor = 1) {
  double any = 0;
  for (const double chance : chances) {
    any += (1 - any) * factor * chance;
  }
  return any;
}

/// A belief in two cases: the outbreak goes on, or it is over.
///
/// That no node is infected ties all nodes together, which no table of pairs can hold. With one
/// Belief, a last case in a thousand would grow into a certain epidemic.
struct Outbreak {
  Belief active{};
  /// Of independent nodes, none of them infected.
  Belief over{};
  /// The weights of the two, which sum to 1. Each keeps its digits when it is small.
  double active_weight = 1;
  double over_weight = 0;

  [[nodiscard]] Belief merged(const Links& links) const {
    Belief both = active;
    blend(both, over.nodes, over_weight, links);
    return both;
  }

  /// Moves weight to the outbreak's end, until the active case as it was has only the chance
  /// `alive` of an infected node. The chances of nodes and pairs, over both cases, stay the same.
  void set_aside(double alive, const Roles& roles, const Links& links) {
    const Vector infection = roles.infection(active.nodes);
    constexpr double rounding = 1e-9;
    if (!(alive > 0) || chance_of_any(infection) <= alive * (1 + rounding)) {
      return;
    }
    double factor = 1;
    double too_large = 1 / largest_of(infection.data(), infection.size());
    while (too_large > factor * (1 + rounding)) {
      const double middle = std::sqrt(factor) * std::sqrt(too_large);
      (chance_of_any(infection, middle) / middle > alive ? factor : too_large) = middle;
    }
    const double moved = active_weight * (1 - 1 / factor);
    if (moved > 0) {
      over_weight += moved;
      active_weight /= factor;
      blend(over, roles.without_infection(active.nodes), moved / over_weight, links);
      concentrate(factor, roles);
    }
  }

 private:
  /// Multiplies each chance that involves an infection; the others make room.
  void concentrate(double factor, const Roles& roles) {
    const Index k = active.compartments();
    for (Matrix* table : {&active.nodes, &active.pairs}) {
      SignedVector<char> marks;
      for (Index row = 0; row < table->rows(); ++row) {
        marks.push_back(roles.is_infected(row % k) || roles.is_infected(row / k) ? 1 : 0);
      }
      for (Index col = 0; col < table->cols(); ++col) {
        double* chances = &(*table)(0, col);
        double with = 0;
        double without = 0;
        for (Index row = 0; row < table->rows(); ++row) {
          (marks[row] > 0 ? with : without) += chances[row];
        }
        const double room = without > 0 ? std::max(0.0, 1 - factor * with) / without : 0;
        for (Index row = 0; row < table->rows(); ++row) {
          chances[row] *= marks[row] > 0 ? factor : room;
        }
        normalise(chances, table->rows());
      }
    }
  }
};

}  // namespace kmpc::detail
