#include <iostream>
#include <kmpc/kmpc.hpp>

int main() {
  // An SIS epidemic on a random graph. From here on, only its snapshots are used.
  const kmpc::GillespieSIS epidemic(kmpc::erdos_renyi({.nodes = 100, .edges = 500}));
  const auto snapshots = kmpc::collect_snapshots(epidemic, {.samples = 5'000, .runs = 10});

  // Learn who infects whom, and at what rates.
  const auto fit = kmpc::NetworkRegression().identify(snapshots);

  // Whom to protect when everyone is infected, and the budget covers 70 nodes?
  kmpc::KoopmanMPC mpc(fit.model, kmpc::budget_problem({.budget = 70}));
  std::cout << "input: " << mpc.step(kmpc::Vector::Ones(100)).input.transpose() << '\n';

  const auto outbreaks = kmpc::run_closed_loop(epidemic, mpc);
  std::cout << "new infections in 10 periods: " << outbreaks.infections.mean() << '\n';
}
