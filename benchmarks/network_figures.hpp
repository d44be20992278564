#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <iostream>
#include <string>
#include <vector>

#include "kmpc/core/random.hpp"
#include "kmpc/evaluation/summary.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc::network_study {

/// Named figures, measured once for each seed.
class Figures {
 public:
  void add(const std::string& name, double value) {
    auto row = std::ranges::find(rows_, name, &Row::name);
    if (row == rows_.end()) {
      row = rows_.insert(row, {name, {}});
    }
    row->values.push_back(value);
    std::cerr << name << ": " << value << '\n';
  }

  void print() const {
    std::printf("| figure | mean | deviation | least | greatest |\n|---|---|---|---|---|\n");
    for (const Row& row : rows_) {
      const Vector values = Vector::Map(row.values.data(), std::ssize(row.values));
      const Summary summary = summarise(values);
      std::printf("| %s | %.4g | %.2g | %.4g | %.4g |\n", row.name.c_str(), summary.mean,
                  summary.deviation, values.minCoeff(), values.maxCoeff());
    }
  }

 private:
  struct Row {
    std::string name;
    std::vector<double> values;
  };
  std::vector<Row> rows_;
};

/// 1,000 weighted arcs on 100 nodes, which recover at rates from 1 to 3.
struct DirectedCase {
  Network graph{1, {}};
  Vector recovery = Vector(100);

  explicit DirectedCase(std::uint64_t seed) {
    RandomStream random(seed);
    std::vector<Edge> arcs(1000);
    for (Edge& arc : arcs) {
      arc = {random.below(100), random.below(100), random.uniform(0.5, 1.5)};
    }
    graph = Network(100, arcs, {.directed = true});
    for (double& rate : recovery) {
      rate = random.uniform(1, 3);
    }
  }
};

}  // namespace kmpc::network_study
