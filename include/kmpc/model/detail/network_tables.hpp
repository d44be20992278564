#pragma once

#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/model/detail/network_checks.hpp"
#include "kmpc/model/detail/shuffled_matrix.hpp"
#include "kmpc/model/detail/sliced_matrix.hpp"
#include "kmpc/model/detail/stage.hpp"
#include "kmpc/model/detail/tiled_matrix.hpp"
#include "kmpc/model/detail/usable_inputs.hpp"

namespace kmpc::detail {

/// A checked system, laid out for integration in either precision.
template <class = void>
struct NetworkTables {
  /// One direction of a layer.
  struct Product {
    SlicedMatrix<> sliced;
    ShuffledMatrix<> shuffled;
    TiledMatrix<> tiled;

    Product(const InfluenceMatrix& matrix, const InfluenceMatrix& transpose) : shuffled(matrix) {
      if (TiledMatrix<>::suits(matrix)) {
        tiled = TiledMatrix<>(transpose);
      } else {
        sliced = SlicedMatrix<>(matrix);
      }
    }

    template <class Real>
    void operator()(const Real* x, Real* product) const {
      if constexpr (std::is_same_v<Real, float>) {
        if (shuffled.multiply(x, product)) {
          return;
        }
      }
      tiled.empty() ? sliced.multiply(x, product) : tiled.multiply(x, product);
    }
  };

  NetworkSystem system;
  std::vector<NetworkTransition> transitions;
  InputMap input_map;
  FlowPlan plan;
  Index terms;
  /// The length of a row.
  Index stride = 0;
  std::vector<Product> incoming;
  std::vector<Product> outgoing;
  CoefficientTiles<double> coefficients;
  CoefficientTiles<float> rough_coefficients;
  std::vector<InputRange> usable;

  NetworkTables(NetworkSystem given, Index term_count, TermValues term_values)
      : system(std::move(given)), terms(term_count) {
    system.influence.makeCompressed();
    for (NetworkLayer& layer : system.further_layers) {
      layer.influence.makeCompressed();
    }
    validate_network_system(system, terms);
    input_map = system.input_map();
    transitions = system.all_transitions();
    plan = FlowPlan(system.compartments, system.layers(), transitions);
    stride = padded_cells(system.nodes());
    for (Index layer = 0; layer < system.layers(); ++layer) {
      const Late<InfluenceMatrix, NetworkTables>& influence = system.influence_in(layer);
      const Late<InfluenceMatrix, NetworkTables> transpose = influence.transpose();
      incoming.emplace_back(influence, transpose);
      outgoing.emplace_back(transpose, influence);
    }
    coefficients = {transitions, stride, 1};
    rough_coefficients = {transitions, stride, 1};
    usable = usable_inputs(system, transitions, term_values);
  }

  /// A node's coefficient number k of a transition lies k tiles of cells further on.
  [[nodiscard]] const double* coefficients_of(Index transition, Index node) const {
    const Index lane = node % cell_tile;
    return &coefficients.cells[(node - lane) * coefficients.step + lane +
                               2 * terms * transition * cell_tile];
  }
};

template <class = void>
std::shared_ptr<const NetworkTables<>> make_network_tables(NetworkSystem system, Index terms,
                                                           TermValues term_values) {
  return std::make_shared<const NetworkTables<>>(std::move(system), terms, term_values);
}
KMPC_PRECOMPILED(std::shared_ptr<const NetworkTables<>> make_network_tables(NetworkSystem, Index,
                                                                            TermValues));

}  // namespace kmpc::detail
