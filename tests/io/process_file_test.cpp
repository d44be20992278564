#include "kmpc/io/process_file.hpp"

#include "support/catch.hpp"

namespace kmpc::process_file_test {

using testing::mentions;

TEST_CASE("A process is read from JSON as it would be written in C++") {
  const Process read = io::parse_process(R"({
    "compartments": ["S", "I", "R"],
    "transitions": [{"from": "S", "to": "I", "rate": 0.4, "by": "I", "input": -1},
                    {"from": "I", "to": "R"}]})");
  CHECK(read == Process::sir(0.4));
}

TEST_CASE("A process survives its JSON") {
  const Process process({"S", "A", "I"},
                        {{"S", "I", Vector{{0.1, 1.0 / 3}}, "I", "contact", -0.5},
                         {"S", "A", 0.0, "A", "news"},
                         {"I", "S", Vector{{2.0}}}},
                        {.infected = {"I"}, .period = 0.25, .name = "alert"});
  const Process read = io::parse_process(io::format_process(process));
  CHECK(read == process);
  CHECK(read.name() == "alert");
}

TEST_CASE("A faulty process file is refused by name") {
  const auto with = [](const std::string& transition) {
    return io::parse_process(R"({"compartments": ["S", "I"], "transitions": [)" + transition +
                             "]}");
  };
  CHECK_THROWS_WITH(with(R"({"from": "S", "to": "I", "rates": 2})"), mentions("key 'rates'"));
  CHECK_THROWS_WITH(with(R"({"from": "S", "to": "X"})"), mentions("leads to 'X'"));
  CHECK_THROWS_WITH(with(R"({"from": "S"})"), mentions("transitions[0].to is missing"));
  CHECK_THROWS_WITH(with(R"({"from": "S", "to": "I", "rate": -2})"), mentions("S:I is -2"));
  CHECK_THROWS_WITH(with(R"({"from": "S", "to": "I", "rate": "x"})"), mentions("[0].rate"));
  CHECK_THROWS_WITH(with("{"), mentions("not valid JSON"));
  CHECK_THROWS_WITH(io::parse_process("[]"), mentions("must be a JSON object"));
  CHECK_THROWS_AS(io::read_process("no such file.json"), io::FileError);
}

}  // namespace kmpc::process_file_test
