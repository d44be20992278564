#include "kmpc/network/layout.hpp"

#include "support/catch.hpp"

namespace kmpc::layout_test {

TEST_CASE("A layout sets two joined nodes where pull and push balance") {
  const Matrix places = spring_layout(Network(2, {{0, 1}}));
  CHECK(std::hypot(places(0, 0) - places(0, 1), places(1, 0) - places(1, 1)) ==
        Approx(1).margin(0.01));
}

}  // namespace kmpc::layout_test
