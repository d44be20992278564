#pragma once

#include <utility>

#include "kmpc/identification/detail/record/likelihood_fit.hpp"
#include "kmpc/identification/detail/record/read_record.hpp"

// The posterior of a Process's rates r and arcs W, given the cells y, sums over the hidden paths x:
//
//     p(r, W | y)  ~  p(r) p(W) integral of p(y | x) p(x | r, W) dx,
//     log p(x | r, W)  =  sum over jumps of log(rate) - sum over nodes of integral of rate dt.
//
// The model is then fitted to simulations of that posterior. docs/records.md has the steps.
namespace kmpc {
namespace detail {

struct ByLikelihood {
  template <class = void>
  static NetworkResult fit(const NetworkIdentifierOptions& options, const Record& data,
                           const ModelKind& kind) {
    const Process process = options.process.value_or(Process::sis());
    require(record::holds_codes(data, process), why(options, &data),
            ", so each state must be a compartment: a whole number from 0 to ", process.size() - 1);
    record::require_possible(data, process, options.likelihood);
    if (const Index count = options.max_samples; count > 0 && count < data.pairs()) {
      const Blocks spread{0, count, spread_block_length(count)};
      return fit_all(options, subset(data, spread_evenly(data.pairs(), spread)), kind);
    }
    return fit_all(options, data, kind);
  }

  template <class = void>
  static NetworkResult fit(const NetworkIdentifierOptions& options, const SnapshotView& source,
                           const ModelKind& kind) {
    const Snapshots data = record::read_snapshots(source, options);
    if (const char* obstacle = record::obstacle_in(data)) {
      fail(why(options), ", but ", obstacle);
    }
    return fit_all(options, record::record_of(data, options.process.value_or(Process::sis())),
                   kind);
  }

 private:
  static const char* why(const NetworkIdentifierOptions& options, const Record* data = nullptr) {
    const char* need = need_for_likelihood(options, data);
    return need != nullptr ? need : "the likelihood was asked for";
  }

  template <class = void>
  static NetworkResult fit_all(const NetworkIdentifierOptions& options, const Record& data,
                               const ModelKind& kind) {
    require(options.method != NetworkMethod::regression, field("method"),
            " is regression, but this identifier runs only the likelihood");
    return record::fit_likelihood(options, data, kind);
  }
};

}  // namespace detail

/// Learns the posterior of a Process from compartments that may be missing or wrong, at any times,
/// and a NetworkKoopman model of its mean. `identify` takes snapshots, episodes or a Record, and a
/// node dictionary.
class NetworkLikelihood : public detail::NetworkPolicy<detail::ByLikelihood> {
 public:
  explicit NetworkLikelihood(NetworkIdentifierOptions options = {})
      : NetworkPolicy(std::move(options)) {}
};

}  // namespace kmpc
