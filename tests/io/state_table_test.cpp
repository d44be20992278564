#include "kmpc/io/state_table.hpp"

#include <cmath>
#include <sstream>

#include "kmpc/io/keyed_table.hpp"
#include "kmpc/io/row_reader.hpp"
#include "support/catch.hpp"

namespace kmpc::state_table_test {

using Labels = std::vector<std::string>;
using testing::mentions;

const Labels sir{"S", "I", "R"};

TEST_CASE("States are read from names or from chances", "[io]") {
  const Vector expected{{1, 0, 0, 1}};
  for (const char* text :
       {"b,a\nR,I\n", "a;b\ninfected;recovered\n", "I,R\n", "b:R,a:R,a:I,b:I\n1,0,1,0\n",
        "a:S,a:I,a:R,b:S,b:I,b:R\n0,1,0,0,0,1\n"}) {
    CAPTURE(text);
    CHECK(io::parse_states(text, {"a", "b"}, sir).states == expected);
  }
  CHECK_THROWS_WITH(io::parse_states("a,b\nS,S\nS,E\n", {"a", "b"}, sir),
                    mentions("states:3: \"E\" in column \"b\" is not one of the compartments"));
  CHECK_THROWS_WITH(io::parse_states("a:I,a:R\n0.6,0.6\n", {"a"}, sir), mentions("add up to 1"));
}

TEST_CASE("States are written as names or as chances", "[io]") {
  io::TextStream out;
  io::write_states(out, {"a", "b"}, sir, Vector{{2, std::nan("")}});
  io::write_states(out, {"a"}, {"S", "I"}, Vector{{1}});
  io::write_chances(out, {"a"}, sir, Vector{{0.25, 0.5}});
  CHECK(out.str() == "a,b\nR,\na\n1\na:S,a:I,a:R\n0.25,0.25,0.5\n");
}

TEST_CASE("A value or a group is found for each label", "[io]") {
  for (const char* text : {"region,population\n02,1500\n01,20\n", "01 20\n02 1500\n",
                           "Census\n\nn;code\n20;1\n1.500,0;2\n7;3\n",
                           ",region,area,population\n0,01,3,20\n1,02,4,1500\n"}) {
    CAPTURE(text);
    CHECK(io::parse_values(text, {"01", "02"}).values == Vector{{20, 1500}});
  }
  const io::Groups groups = io::parse_groups("node,group\nc,07\na,x\nb,07\n", {"a", "b", "c"});
  CHECK(groups.names == Labels{"07", "x"});
  CHECK(groups.of_node == std::vector<Index>{1, 0, 0});
  CHECK(io::parse_groups("id,home,class\n1,4,a\n", {"1"}, "class").names == Labels{"a"});
  CHECK_THROWS_WITH(io::parse_groups("a,1\n", {"a", "b"}), mentions("no row for \"b\""));
  CHECK_THROWS_WITH(io::parse_groups("a,1\na,2\n", {"a"}),
                    mentions("groups:2: \"a\" is listed twice"));
  CHECK_THROWS_WITH(io::parse_values("a,many\n", {"a"}), mentions("must be a finite number"));
}

TEST_CASE("Rows are read from a stream one at a time", "[io]") {
  std::istringstream in("\uFEFFt;b;a\r\n0;R;S\r\n\r\n1;Q;S\n2;;I\n");
  io::RowReader rows(in, {"a", "b"}, sir);
  CHECK(rows.next().value_or(Vector::Ones(2)) == Vector{{0, 2}});
  CHECK(in.peek() == '\r');
  CHECK_THROWS_WITH(rows.next(), mentions("standard input:4: \"Q\" in column \"b\""));
  CHECK(std::isnan(rows.next().value_or(Vector::Ones(2))[1]));
  CHECK(rows.time() == "2");
  CHECK(!rows.next());

  std::istringstream few("b\n1\n");
  CHECK(std::isnan(
      io::RowReader(few, {"a", "b"}, {}, "few", true).next().value_or(Vector::Ones(2))[0]));
  std::istringstream wrong("a,c\n");
  CHECK_THROWS_WITH(io::RowReader(wrong, {"a", "b"}), mentions("missing \"b\"; unknown \"c\""));
}

}  // namespace kmpc::state_table_test
