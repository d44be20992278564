// Wherever one rank fails in a distributed fit, every rank must throw, and none may wait for ever.

#include <atomic>
#include <iostream>
#include <kmpc/dictionary/identity.hpp>
#include <kmpc/identification/mpi.hpp>
#include <stdexcept>
#include <string_view>
#include <tuple>

namespace mpi_failures {

/// Counts down to a failure, through every call that the fit makes to the dictionary.
struct Fragile {
  std::atomic<int>* calls_left;

  [[nodiscard]] kmpc::Index size(kmpc::Index state_size) const {
    if ((*calls_left)-- == 0) {
      throw std::runtime_error("the dictionary failed");
    }
    return state_size;
  }

  void lift(const kmpc::MatrixView& states, kmpc::MatrixRef lifted) const {
    lifted = states.topRows(size(states.rows()));
  }
};

}  // namespace mpi_failures

int main(int argc, char** argv) {
  // Before MPI runs, a fit says how to start it.
  try {
    (void)kmpc::DistributedEDMD(MPI_COMM_WORLD)
        .identify(
            kmpc::Snapshots{.states = kmpc::Matrix::Ones(1, 9), .next = kmpc::Matrix::Ones(1, 9)},
            kmpc::Identity{});
    return 1;
  } catch (const kmpc::InvalidArgument& error) {
    if (std::string_view(error.what()).find("MPI_THREAD_FUNNELED") == std::string_view::npos) {
      return 1;
    }
  }
  int threading = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);

  // Two equal states make the normal equations singular, so that there is a second pass.
  kmpc::Snapshots data{.states = kmpc::Matrix::Random(3, 40)};
  data.states.row(2) = data.states.row(1);
  data.next = data.states / 2;

  int failures = 0;
  bool agreed = true;
  for (int threw = 1; threw != 0 && agreed; failures += threw) {
    std::atomic<int> calls_left = rank == 1 ? failures : -1;
    try {
      std::ignore =
          kmpc::DistributedEDMD(MPI_COMM_WORLD).identify(data, mpi_failures::Fragile{&calls_left});
      threw = 0;
    } catch (const std::runtime_error&) {
      threw = 1;
    }
    int total = 0;
    MPI_Allreduce(&threw, &total, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    agreed = total != 1;
  }
  std::cout << "rank " << rank << " threw at each of " << failures << " points of failure\n";
  MPI_Finalize();
  return agreed && failures > 0 ? 0 : 1;
}
