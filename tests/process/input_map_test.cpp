#include "kmpc/process/input_map.hpp"

#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::input_map_test {

using testing::mentions;
using Table = std::vector<Index>;
constexpr Index none = InputMap::none;

TEST_CASE("An input map has each way in which inputs reach nodes") {
  CHECK(InputMap(3, 0).table().empty());
  CHECK(InputMap(3, 0).of(1) == none);
  CHECK(InputMap(3, 0).value(nullptr, 1) == 0);
  CHECK(InputMap(3, 1).table() == Table{0, 0, 0});
  CHECK(InputMap(3, 3).table() == Table{0, 1, 2});
  CHECK(InputMap(3, 2, {1, 0, 1}).table() == Table{1, 0, 1});
  CHECK(InputMap::driving(4, {3, 1}).table() == Table{none, 1, none, 0});
  CHECK(InputMap::driving(4, {}) == InputMap(4, 0));

  const InputMap kinds = InputMap(3, 1).with(InputMap(3, 0)).with(InputMap::driving(3, {2}));
  CHECK(kinds.inputs() == 2);
  CHECK(kinds.kinds() == 2);
  CHECK(kinds.table() == Table{0, 0, 0, none, none, 1});
  CHECK(kinds.of(2, 1) == 1);
}

TEST_CASE("Gathering is the transpose of spreading") {
  const InputMap map = InputMap(5, 2, {0, 1, 1, 0, 1}).with(InputMap::driving(5, {4, 0}));
  RandomStream random(1);
  const Vector input = testing::normal_matrix(map.inputs(), 1, random);
  const Vector pull = testing::normal_matrix(10, 1, random);
  Vector by_node = Vector::Constant(10, 7);
  Vector by_input = Vector::Constant(map.inputs(), 7);
  map.spread(input.data(), by_node.data());
  map.gather(pull.data(), by_input.data(), 3);
  CHECK(by_input.dot(input) == Approx(3 * pull.dot(by_node)));
  for (Index at = 0; at < 10; ++at) {
    CHECK(by_node[at] == map.value(input.data(), at % 5, at / 5));
  }
}

TEST_CASE("An input map refuses what does not fit the nodes") {
  CHECK_THROWS_WITH(InputMap(3, 2), mentions("there are 2 inputs"));
  CHECK_THROWS_WITH(InputMap(3, 2, {0, 1}, "wards"), mentions("wards has 2 entries"));
  CHECK_THROWS_WITH(InputMap(2, 2, {0, 2}), mentions("puts node 1 in group 2"));
  CHECK_THROWS_WITH(InputMap(2, 0, {0, 0}), mentions("there are 0 inputs"));
  CHECK_THROWS_WITH(InputMap::driving(2, {2}), mentions("holds 2"));
  CHECK_THROWS_WITH(InputMap::driving(2, {1, 1}), mentions("twice"));
  CHECK_THROWS_WITH(InputMap(2, 1).with(InputMap(3, 1)), mentions("another is for 3"));
}

}  // namespace kmpc::input_map_test
