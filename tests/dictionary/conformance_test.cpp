#include <cmath>

#include "kmpc/dictionary/observables.hpp"
#include "kmpc/dictionary/runtime_dictionary.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"
#include "support/conformance.hpp"
#include "support/matrices.hpp"

namespace kmpc::dictionary_conformance_test {

/// What every Dictionary must do with states of three entries.
template <Dictionary D>
void check(const char* name, const D& dictionary, Index size) {
  INFO(name);
  RandomStream random(1);
  const Matrix states = testing::normal_matrix(3, 37, random);
  REQUIRE(dictionary.size(3) == size);
  CHECK(check_dictionary(dictionary, states, testing::strict) == BrokenRules{});
  if (testing::can_count_allocations()) {
    Matrix lifted(size, 1);
    CHECK(testing::count_allocations(
              [&] { dictionary.lift(MatrixView(states.leftCols(1)), MatrixRef(lifted)); }) == 0);
  }
}

TEST_CASE("every dictionary conforms") {
  const Matrix centres = uniform_centres(3, {.centres = 5});
  const Scaling scaling(Vector{{1, 2, 3}}, Vector{{2, 1, 4}});
  check("constant", Constant{}, 1);
  check("identity", Identity{}, 3);
  check("monomials", Monomials(3), 20);
  check("Hermite", Hermite(4), 35);
  check("Gaussians", GaussianRBF(centres, 1.5), 5);
  for (const Kernel kernel : {Kernel::thin_plate, Kernel::cubic, Kernel::multiquadric,
                              Kernel::inverse_multiquadric, Kernel::inverse_quadratic}) {
    check("radial basis", RadialBasis(kernel, centres, 2), 5);
  }
  check("Fourier", random_fourier_features(3, {.features = 9}), 9);
  check("observables",
        observables([](const auto& x) { return std::sin(x[0]); },
                    [](const auto& x) { return x.cwiseAbs(); }),
        4);
  const auto both = concatenate(Constant{}, Standardised(scaling, Hermite(2)));
  check("standardised", std::get<1>(both.parts()), 10);
  check("concatenation", both, 11);
  check("run time", RuntimeDictionary(both), 11);
}

}  // namespace kmpc::dictionary_conformance_test
