// Model and process files. Whatever is read must survive being written and read again, and a model
// must then predict, or refuse to.
#include <nlohmann/json.hpp>
#include <optional>
#include <random>
#include <string_view>
#include <variant>

#include "fuzzing.hpp"
#include "kmpc/io/model_file.hpp"
#include "kmpc/io/process_file.hpp"
#include "kmpc/model/predict.hpp"

namespace {

using kmpc::fuzzing::expect;
namespace io = kmpc::io;

void check_model(const std::string& bytes, std::size_t /*choice*/) {
  const io::SavedModel saved = io::parse_model(bytes, "input");
  const std::string text = io::format_model(saved);
  expect(io::format_model(io::parse_model(text, "copy")) == text, "a model reads back");
  const auto predict = [](const auto& model) {
    // A network model may rightly take a million steps in a period, which would look like a hang.
    if constexpr (requires { model.system().steps; }) {
      if (constexpr kmpc::Index most_steps = 100; model.system().steps > most_steps) {
        return;
      }
    }
    kmpc::predict(model, kmpc::Vector::Constant(model.state_size(), 0.25),
                  kmpc::Vector::Constant(model.input_size(), 0.25), {.periods = 2});
  };
  try {
    std::visit(predict, saved.model);
  } catch (const kmpc::Error&) {  // NOLINT(bugprone-empty-catch): a refusal is an answer.
  }
}

void check_process(const std::string& bytes, std::size_t /*choice*/) {
  std::optional<kmpc::Process> process;
  try {
    process = io::parse_process(bytes);
  } catch (const kmpc::InvalidArgument&) {
    return;
  }
  const std::string text = io::format_process(*process);
  expect(io::format_process(io::parse_process(text)) == text, "a process reads back");
}

}  // namespace

extern "C" std::size_t LLVMFuzzerMutate(std::uint8_t* data, std::size_t size, std::size_t most);

/// Most changes of single bytes only break the syntax, so usually this replaces or drops a value.
extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t most, unsigned seed) {
  using Json = nlohmann::ordered_json;
  static const Json awkward = Json::parse(R"([0, 1, 2, 3, -1, 0.5, 1e-320, 1e308, -1e308, 65536,
      2147483648, 9223372036854775807, 18446744073709551615, "", "I", null, true, [], [[]], [0], {}])");
  std::minstd_rand random(seed);
  Json json = Json::parse(data, data + size, nullptr, /*allow_exceptions=*/false);
  if (json.is_discarded() || random() % 8 == 0) {
    return LLVMFuzzerMutate(data, size, most);
  }
  const auto one_of = [&](auto& list) {
    return std::next(list.begin(), static_cast<std::ptrdiff_t>(random() % list.size()));
  };
  for (Json* parent = &json; parent->is_structured() && !parent->empty();) {
    const auto child = one_of(*parent);
    if (child->is_structured() && !child->empty() && random() % 4 != 0) {
      parent = &*child;
      continue;
    }
    if (const auto change = random() % 5; change == 0) {
      parent->erase(child);
    } else if (change == 1 && parent->is_array()) {
      parent->push_back(Json(*child));
    } else {
      *child = change == 2 ? Json(*one_of(*parent)) : *one_of(awkward);
    }
    break;
  }
  const std::string text = json.dump();
  return text.copy(reinterpret_cast<char*>(data), most);
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static const char* const format = std::getenv("KMPC_FUZZ_FORMATS");
  const bool is_process = format != nullptr && std::string_view(format) == "process";
  return kmpc::fuzzing::run(data, size, is_process ? check_process : check_model);
}
