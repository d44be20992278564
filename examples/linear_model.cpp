#include <iostream>
#include <kmpc/kmpc.hpp>

int main() {
  // An SIS epidemic on a random graph. From here on, only its snapshots are used.
  const kmpc::GillespieSIS epidemic(kmpc::erdos_renyi({.nodes = 100, .edges = 500}));
  const auto snapshots = kmpc::collect_snapshots(epidemic, {.samples = 20'000, .runs = 10});

  // Lift, identify and reduce.
  const auto rbfs = kmpc::fit_gaussian_rbf(snapshots, {.centres = 200});
  const auto fit = kmpc::EDMD().identify(snapshots, kmpc::concatenate(kmpc::Constant{}, rbfs));
  const auto model = kmpc::SVDReducer({.rank = 5}).reduce(fit);

  // Whom to protect when everyone is infected, and the budget covers 70 nodes?
  kmpc::KoopmanMPC mpc(model, kmpc::budget_problem({.budget = 70}));
  std::cout << "input: " << mpc.step(kmpc::Vector::Ones(100)).input.transpose() << '\n';

  const auto outbreaks = kmpc::run_closed_loop(epidemic, mpc);
  std::cout << "new infections in 10 periods: " << outbreaks.infections.mean() << '\n';
}
