#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <vector>

#include "kmpc/core/detail/columns.hpp"
#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/network/network.hpp"

// The largest eigenvalue of a graph's weighted adjacency matrix.
namespace kmpc::detail {

/// It is pursued to this relative error, and accepted at the second when the work runs out.
inline constexpr double perron_tolerance = 1e-10;
inline constexpr double perron_acceptance = 1e-6;
/// The multiplications that it may take: a few seconds.
inline constexpr double perron_work = 3e9;

struct Bracket {
  double lower = 0;
  double upper = infinity;

  [[nodiscard]] bool is_within(double tolerance) const {
    return upper - lower <= tolerance * lower;
  }

  /// Halves the bracket until it is tight, given a test of whether a value is too high.
  template <class IsAbove>
  void bisect(double tolerance, const IsAbove& is_above) {
    for (int left = std::numeric_limits<double>::digits * 2; left > 0 && !is_within(tolerance);
         --left) {
      const double middle = lower + (upper - lower) / 2;
      (is_above(middle) ? upper : lower) = middle;
    }
  }
};

/// y = A x / scale, where A(i, j) is the weight of the arc from i to j.
inline void sum_over_arcs(const Network& network, double scale, const Vector& x, Vector& y) {
  for (Index node = 0; node < network.nodes(); ++node) {
    double sum = 0;
    for (Index arc = network.first_arc(node); arc < network.first_arc(node + 1); ++arc) {
      sum += network.weight(arc) / scale * x[network.target(arc)];
    }
    y[node] = sum;
  }
}

inline double largest_weight(const Network& network) {
  double largest = 0;
  network.for_each_arc(
      [&](Index /*from*/, Index /*to*/, double weight) { largest = std::max(largest, weight); });
  return largest;
}

inline Index affordable_products(const Network& network) {
  constexpr double fewest = 200;
  constexpr double most = 200'000;
  return static_cast<Index>(std::clamp(
      perron_work / static_cast<double>(network.arcs() + 4 * network.nodes()), fewest, most));
}

/// For an undirected graph, by Lanczos's method, which takes the square root of the steps of power
/// iteration. The upper end adds the gain of the last half of the steps, and so is an estimate.
template <class = void>
Bracket undirected_radius(const Network& network, double scale) {
  const Index nodes = network.nodes();
  Vector earlier = filled(nodes, 0);
  Vector current = filled(nodes, 1 / std::sqrt(static_cast<double>(nodes)));
  Vector next(nodes);
  std::vector<double> diagonal;
  std::vector<double> beside{0};
  const auto is_above = [&](double value) {
    double pivot = 1;
    for (std::size_t k = 0; k < diagonal.size() && pivot > 0; ++k) {
      pivot = value - diagonal[k] - beside[k] * beside[k] / pivot;
    }
    return pivot > 0;
  };
  // A small dense part of a large graph takes about this many steps to show.
  constexpr Index first_check = 24;
  Bracket found{0, infinity};
  for (Index step = 1, check = first_check;; ++step) {
    sum_over_arcs(network, scale, current, next);
    add_multiple(next, -beside.back(), earlier);
    diagonal.push_back(dot(next.data(), current.data(), nodes));
    add_multiple(next, -diagonal.back(), current);
    beside.push_back(std::sqrt(dot(next.data(), next.data(), nodes)));
    const bool is_exact = beside.back() <= perron_tolerance * diagonal.front();
    if (step == check || is_exact) {
      // No eigenvalue exceeds the number of nodes, since no scaled weight exceeds 1.
      Bracket ritz{diagonal.front() / 2, static_cast<double>(nodes)};
      ritz.bisect(4 * std::numeric_limits<double>::epsilon(), is_above);
      found = {ritz.upper, ritz.upper + (is_exact ? 0 : std::max(ritz.upper - found.lower, 0.0))};
      check *= 2;
      if (found.is_within(perron_tolerance) || check > affordable_products(network)) {
        return found;
      }
    }
    earlier.swap(current);
    assign(current, next, 1 / beside.back());
  }
}

/// Gaussian elimination of value I - A within a band. Its pivots are all positive exactly when the
/// value is above the radius. That settles long rings and strips, which no iteration does.
template <class = void>
class BandTest {
 public:
  /// Numbers the nodes by their distance from one end of the graph, which keeps the band narrow.
  explicit BandTest(const Network& network) : network_(network) {
    const Network both_ways(network.nodes(), network.edge_list());
    std::vector<Index> order{0};
    for (int pass = 0; pass < 2; ++pass) {
      order = {order.back()};
      numbers_.assign(network.nodes(), -1);
      numbers_[order[0]] = 0;
      for (std::size_t at = 0; at < order.size(); ++at) {
        for (const Index node : both_ways.neighbours(order[at])) {
          if (numbers_[node] < 0) {
            numbers_[node] = std::ssize(order);
            order.push_back(node);
          }
        }
      }
    }
    network.for_each_arc([&](Index from, Index to, double /*weight*/) {
      width_ = std::max(width_, std::abs(numbers_[from] - numbers_[to]));
    });
  }

  [[nodiscard]] bool is_affordable() const {
    // A bisection takes about 36 tests, and their loops are several times as fast as a product's.
    constexpr double tests = 8;
    constexpr double most_entries = 5e7;
    const auto entries = static_cast<double>(network_.nodes() * (width_ + 1));
    return entries <= most_entries &&
           tests * entries * static_cast<double>(width_ + 1) <= perron_work;
  }

  bool is_above(double value) {
    const Index nodes = network_.nodes();
    // Entry (i, j) of A / value, which elimination only ever adds to, is band(width + j - i, i).
    Matrix band = zeros(2 * width_ + 1, nodes);
    network_.for_each_arc([&](Index from, Index to, double weight) {
      band(width_ + numbers_[to] - numbers_[from], numbers_[from]) = weight / value;
    });
    for (Index k = 0; k < nodes; ++k) {
      const double pivot = 1 - band(width_, k);
      if (!(pivot > 0)) {
        return false;
      }
      for (Index below = 1; below <= std::min(width_, nodes - 1 - k); ++below) {
        if (const double factor = band(width_ - below, k + below) / pivot; factor > 0) {
          add_multiple(&band(width_ - below + 1, k + below), factor, &band(width_ + 1, k), width_);
        }
      }
    }
    return true;
  }

 private:
  Network network_;
  SignedVector<Index> numbers_;
  Index width_ = 0;
};

/// For a strongly connected graph. For any positive x, the radius lies between the least and the
/// largest ratio of A x to x, and power iteration closes them in.
template <class Later = void>
Bracket directed_radius(const Network& network, double scale) {
  // Graphs that mix well are done by then.
  constexpr Index steps_before_elimination = 200;
  Vector x = filled(network.nodes(), 1);
  Vector image(network.nodes());
  Bracket found;
  for (Index step = 1; step <= affordable_products(network); ++step) {
    sum_over_arcs(network, scale, x, image);
    Bracket ratios{infinity, 0};
    double before = 0;
    double after = 0;
    for (Index i = 0; i < x.size(); ++i) {
      ratios = {std::min(ratios.lower, image[i] / x[i]), std::max(ratios.upper, image[i] / x[i])};
      before += x[i];
      after += image[i];
    }
    found = {std::max(found.lower, ratios.lower), std::min(found.upper, ratios.upper)};
    // Entries that have all but vanished lag behind, while the others have long settled.
    if (const Bracket bulk{std::min(after / before, found.upper), ratios.upper};
        bulk.is_within(perron_tolerance)) {
      return bulk;
    }
    if (step == steps_before_elimination) {
      if (BandTest<Later> band(network); band.is_affordable()) {
        found.bisect(perron_tolerance, [&](double value) { return band.is_above(value * scale); });
        break;
      }
    }
    // Keeping part of the old direction stops a periodic graph from oscillating.
    for (Index i = 0; i < x.size(); ++i) {
      x[i] = std::max(image[i] / after + 0.5 * x[i] / before,
                      std::sqrt(std::numeric_limits<double>::min()));
    }
  }
  return found;
}

}  // namespace kmpc::detail
