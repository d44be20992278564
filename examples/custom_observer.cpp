// An Observer of your own, in a closed loop beside the library's: a skeleton to copy.
#include <cmath>
#include <iostream>

#include "kmpc/estimation/network_filter.hpp"
#include "kmpc/evaluation/closed_loop.hpp"
#include "kmpc/evaluation/informed_planner.hpp"
#include "kmpc/model/process_system.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/gillespie.hpp"

namespace {

/// Takes each node to be as its last test showed.
class LastResult {
 public:
  LastResult(kmpc::Index nodes, double prior) : state_(kmpc::Vector::Constant(nodes, prior)) {}

  [[nodiscard]] kmpc::Index state_size() const { return state_.size(); }
  [[nodiscard]] kmpc::Index input_size() const { return state_.size(); }
  [[nodiscard]] const kmpc::Vector& state() const { return state_; }

  void correct(const kmpc::VectorView& row) {
    require_size(row);
    for (kmpc::Index node = 0; node < row.size(); ++node) {
      state_[node] = std::isnan(row[node]) ? state_[node] : row[node];
    }
  }

  void predict(const kmpc::VectorView& input) const { require_size(input); }

 private:
  void require_size(const kmpc::VectorView& values) const {
    if (values.size() != state_.size()) {
      throw kmpc::InvalidArgument("a row or an input must have an entry for each node");
    }
  }

  kmpc::Vector state_;
};
static_assert(kmpc::Observer<LastResult>);

}  // namespace

int main() {
  const kmpc::Network network = kmpc::erdos_renyi({});
  const kmpc::Process process = kmpc::Process::sis();
  const kmpc::Gillespie plant(process, network);
  const kmpc::InformedPlanner policy(network, kmpc::SISOptions{}, {.budget = 70});
  const kmpc::Measurement tests{.sensitivity = 0.8, .specificity = 0.98, .share_seen = 0.2};

  const auto infections = [&](const auto& observer) {
    return kmpc::run_closed_loop(plant, tests, observer, policy, {.runs = 10}).infections.mean();
  };
  const kmpc::NetworkKoopman<> model(kmpc::mean_field_system(process, {network.influence()}));
  const double own = infections(LastResult(network.nodes(), 0.9));
  const double filtered = infections(
      kmpc::NetworkFilter(model, {.measurement = tests, .prior = 0.9, .exact_rates = true}));
  std::cout << "infections behind the last result: " << own << "\nbehind the filter: " << filtered
            << '\n';
  return filtered < own ? 0 : 1;
}
