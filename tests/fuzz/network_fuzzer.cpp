// Network files. KMPC_FUZZ_FORMATS, such as "auto gml", limits the formats that are asked for.
#include <set>
#include <sstream>
#include <vector>

#include "fuzzing.hpp"
#include "kmpc/io/read_network.hpp"

namespace {

std::vector<kmpc::io::NetworkFormat> formats_to_try() {
  const char* const chosen = std::getenv("KMPC_FUZZ_FORMATS");
  std::istringstream names(chosen != nullptr ? chosen : "auto");
  std::vector<kmpc::io::NetworkFormat> formats;
  for (std::string name; names >> name;) {
    formats.push_back(kmpc::io::network_format(name));
  }
  return formats;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using kmpc::fuzzing::expect;
  namespace io = kmpc::io;
  return kmpc::fuzzing::run(data, size, [](const std::string& bytes, std::size_t choice) {
    static const std::vector<io::NetworkFormat> formats = formats_to_try();
    io::NetworkFileOptions options{.format = formats.at(choice / 2 % formats.size()),
                                   .weighted = choice % 2 == 0,
                                   .weight_attribute = choice % 11 == 0 ? "w" : ""};
    if (choice % 7 < 2) {
      options.directed = choice % 7 == 0;
    }
    if (choice % 13 == 0) {
      options.source_column = "2";
      options.target_column = "1";
    }
    const io::LabelledNetwork read = io::parse_network(bytes, options, "input");
    expect(std::ssize(read.labels) == read.network.nodes(), "each node has a label");
    if (read.labels.size() < 1000) {
      const std::set<std::string> distinct(read.labels.begin(), read.labels.end());
      expect(distinct.size() == read.labels.size() && !distinct.contains(""),
             "labels are distinct");
    }
    expect(read.format != io::NetworkFormat::automatic, "the format is known");
    expect(options.directed.value_or(read.network.directed()) == read.network.directed(),
           "the direction is as asked");
    read.network.for_each_arc([](kmpc::Index, kmpc::Index, double weight) {
      expect(weight >= 0 && weight < kmpc::infinity, "weights are finite");
    });
  });
}
