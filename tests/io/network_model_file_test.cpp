#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <string>
#include <variant>

#include "kmpc/io/model_file.hpp"
#include "support/catch.hpp"

namespace kmpc::network_model_file_test {

using testing::mentions;

/// SIR on two layers, with inputs by group. Never regenerate it: it stands for users' files.
std::string sample() {
  const char* root = std::getenv("KMPC_SOURCE_DIR");
  return io::read_file(std::filesystem::path(root != nullptr ? root : ".") /
                       "tests/io/models/compartments.json");
}

TEST_CASE("A saved model with compartments, layers and groups gives its predictions") {
  for (const std::string& text : {sample(), io::format_model(io::parse_model(sample()))}) {
    const auto model = std::get<NetworkKoopman<>>(io::parse_model(text).model);
    Vector lifted(6);
    Vector end(6);
    model.advance(Vector::Unit(6, 0), Vector{{0.9, 0.25}}, lifted, end);
    // Node a recovers at the rate 2, and meanwhile exposes b in one layer and c in the other.
    const double exposure = (1 - std::exp(-1)) / 2;
    CHECK(end[0] == Approx(std::exp(-1)));
    CHECK(end[1] + end[4] == Approx(1 - std::exp(-0.75 * exposure)).margin(1e-4));
    CHECK(end[2] + end[5] == Approx(1 - std::exp(-0.5 * exposure)).margin(1e-4));
  }
}

TEST_CASE("A saved network model keeps the highest input of its data") {
  NetworkSystem system = std::get<NetworkKoopman<>>(io::parse_model(sample()).model).system();
  system.highest_input = 0.75;
  const io::SavedModel saved = io::parse_model(io::format_model(NetworkKoopman<>(system)));
  CHECK(saved.highest_input == 0.75);
  CHECK(std::get<NetworkKoopman<>>(saved.model).system().highest_input == 0.75);
}

TEST_CASE("A model file names what is wrong with its compartments, layers and groups") {
  const auto refuses = [](const std::string& good, const std::string& bad, const char* message) {
    std::string text = sample();
    text.replace(text.find(good), good.size(), bad);
    CHECK_THROWS_WITH(io::parse_model(text), mentions(message));
  };
  refuses(R"("compartments": 3)", R"("compartments": 1)", "compartments is 1");
  refuses(R"("compartments": 3)", R"("compartments": 5)", "4 for each node");
  refuses(R"("layer":1)", R"("layer":2)", "transitions[1].layer is 2");
  refuses("[0,1,0]", "[0,2,0]", "input_of_node holds 2");
  refuses(R"("to":[2])", R"("to":[3])", "further_layers[0].arcs.to holds 3");
}

}  // namespace kmpc::network_model_file_test
