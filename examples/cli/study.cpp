#include "study.hpp"

#include <algorithm>
#include <array>

namespace kmpc::cli {

int colour_of(const std::string& name) {
  constexpr std::array<std::string_view, 9> names{
      "edmd", "reduced", "network", "mean field", "uniform", "degree", "katz", "informed", "none"};
  // The rules that react to the state share the colour after those.
  return static_cast<int>(std::find(names.begin(), names.end(), name) - names.begin());
}

bool is_learned(const std::string& name) { return colour_of(name) <= colour_of("network"); }

std::string with_spread(double value, double spread, int decimals) {
  return fixed(value, decimals) + " ± " + fixed(spread, decimals);
}

}  // namespace kmpc::cli
