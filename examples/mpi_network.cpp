// Learns a graph over MPI ranks, and checks its arcs against those that one process finds.
// Run with: mpirun -np 2 mpi_network

#include <cmath>
#include <iostream>
#include <kmpc/evaluation/edge_recovery.hpp>
#include <kmpc/identification/network_mpi.hpp>
#include <kmpc/network/generators.hpp>
#include <kmpc/simulation/collect.hpp>
#include <kmpc/simulation/gillespie.hpp>
#include <tuple>
#include <vector>

int main(int argc, char** argv) {
  int threading = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);
  int rank = 0;
  int ranks = 1;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);

  // The samples are few, so that some arcs are in doubt and a slip in any sum would show.
  const kmpc::Network graph = kmpc::erdos_renyi({.nodes = 30, .edges = 90});
  const kmpc::Process sir = kmpc::Process::sir();
  const kmpc::SimulatedSnapshots snapshots(
      kmpc::Gillespie(sir, graph), {.samples = 300, .states = kmpc::random_compartments(sir)});
  const auto fit_on = [&](MPI_Comm communicator, const kmpc::ProgressCallback& progress) {
    return kmpc::DistributedNetworkIdentifier(communicator, {.progress = progress, .process = sir})
        .identify(snapshots);
  };

  const auto shared = fit_on(MPI_COMM_WORLD, {});
  const auto alone = fit_on(MPI_COMM_SELF, {});
  std::vector<kmpc::Edge> arcs = alone.statistics.edges;
  for (kmpc::Edge& arc : arcs) {
    arc.weight = 1;
  }
  const double agreement =
      kmpc::edge_recovery(shared.statistics.edges, kmpc::Network(30, arcs, {.directed = true})).f1;
  const double gap = std::abs(shared.held_out_error.value() - alone.held_out_error.value());
  if (rank == 0) {
    std::cout << ranks << " ranks: " << shared.statistics.edges.size() << " arcs, with an F1 of "
              << kmpc::edge_recovery(shared.statistics.edges, graph).f1 << " against the truth and "
              << agreement << " against one process; the held-out errors differ by " << gap << '\n';
  }

  // When one rank stops, all of them throw, so none waits for ever.
  bool stopped = false;
  try {
    std::ignore = fit_on(MPI_COMM_WORLD, [&](const kmpc::Progress& progress) {
      return rank != ranks - 1 || progress.stage != "fitting each node";
    });
  } catch (const kmpc::Error&) {
    stopped = true;
  }

  // The regression cannot allow for tests that err, and says so.
  bool refused = false;
  try {
    std::ignore = kmpc::DistributedNetworkIdentifier(
                      MPI_COMM_WORLD, {.process = sir, .likelihood = {.learn_sensitivity = true}})
                      .identify(snapshots);
  } catch (const kmpc::InvalidArgument&) {
    refused = true;
  }
  MPI_Finalize();
  return !arcs.empty() && agreement == 1 && gap < 0.01 && stopped && refused ? 0 : 1;
}
