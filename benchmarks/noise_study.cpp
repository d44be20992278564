// Prints how much the linear controllers' infections on the small-world graphs of docs/results.md
// depend on the draw of the training data. It uses only names of the first release, so that
// releases can be compared.
#include <cstdio>
#include <string>
#include <vector>

#include "kmpc/kmpc.hpp"

namespace kmpc::noise_study {
namespace {

constexpr Index graphs = 5;

/// The largest eigenvalue of the graph among the nodes that an input leaves open.
double open_radius(const Network& graph, const Vector& input) {
  std::vector<Edge> open;
  for (const Edge& edge : graph.edge_list()) {
    if (input[edge.from] < 0.5 && input[edge.to] < 0.5) {
      open.push_back(edge);
    }
  }
  return spectral_radius(Network(graph.nodes(), open));
}

void print(const char* name, const Matrix& infections, const Matrix& radii) {
  const Summary draws = summarise(Vector(infections.colwise().mean()));
  const Vector logs = infections.reshaped().array().log() - infections.array().log().mean();
  const Vector spread = radii.reshaped().array() - radii.mean();
  std::printf(
      "%s: mean %.1f, standard error %.1f; a table's figure has the deviation %.1f; "
      "correlation of log infections with the open nodes' eigenvalue %.2f\n",
      name, draws.mean, draws.standard_error, draws.deviation,
      logs.dot(spread) / (logs.norm() * spread.norm()));
}

void study(Index draws) {
  Matrix full(graphs, draws);
  Matrix reduced = full;
  Matrix full_radii = full;
  Matrix reduced_radii = full;
  for (Index draw = 0; draw < draws; ++draw) {
    for (Index g = 0; g < graphs; ++g) {
      // The first draw has the seeds of `kmpc reproduce`.
      const auto seed = static_cast<std::uint64_t>(draw * graphs + g + 1);
      const Network graph = watts_strogatz({.seed = static_cast<std::uint64_t>(g + 1)});
      const GillespieSIS plant(graph);
      const Snapshots data = collect_snapshots(plant, {.seed = seed});
      const auto fit =
          EDMD({.method = LeastSquares::normal_equations, .held_out = 0})
              .identify(data, concatenate(Constant{}, fit_gaussian_rbf(data, {.seed = seed})));
      const auto control = [&](const auto& model, Matrix& infections, Matrix& radii) {
        KoopmanMPC mpc(model, budget_problem({.budget = 70}));
        radii(g, draw) = open_radius(graph, mpc.step(Vector::Ones(graph.nodes())).input);
        infections(g, draw) = run_closed_loop(plant, mpc, {.seed = seed}).infections.mean();
      };
      control(fit.model, full, full_radii);
      control(SVDReducer().reduce(fit), reduced, reduced_radii);
    }
    std::printf("draw %td: edmd %.1f, reduced %.1f\n", draw + 1, full.col(draw).mean(),
                reduced.col(draw).mean());
    std::fflush(stdout);
  }
  print("edmd", full, full_radii);
  print("reduced", reduced, reduced_radii);
}

}  // namespace
}  // namespace kmpc::noise_study

int main(int argc, char** argv) { kmpc::noise_study::study(argc > 1 ? std::stoi(argv[1]) : 10); }
