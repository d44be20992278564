#pragma once

#include <mpi.h>

#include <cmath>
#include <cstddef>
#include <exception>
#include <limits>
#include <utility>
#include <vector>

#include "kmpc/identification/edmd.hpp"

namespace kmpc {

namespace detail {

/// The ranks of a private copy of a communicator, so that no message meets one of the caller's.
class MPITeam {
 public:
  explicit MPITeam(MPI_Comm communicator) {
    int running = 0;
    MPI_Initialized(&running);
    require(running != 0,
            "MPI is not running; call MPI_Init_thread with MPI_THREAD_FUNNELED first");
    MPI_Comm_dup(communicator, &communicator_);
    MPI_Comm_set_errhandler(communicator_, MPI_ERRORS_ARE_FATAL);
    MPI_Comm_rank(communicator_, &rank_);
    MPI_Comm_size(communicator_, &size_);
  }
  MPITeam(const MPITeam&) = delete;
  MPITeam& operator=(const MPITeam&) = delete;
  ~MPITeam() { MPI_Comm_free(&communicator_); }

  /// If `work` throws on any rank, every rank throws, and none is left waiting. Calls may nest.
  ///
  /// Within `work`, every exchange starts with `meet`. A rank that fails between two exchanges
  /// comes to one more meeting, where the others hear of it in place of their next exchange.
  template <class Work>
  auto together(const Work& work) const {
    try {
      auto result = work();
      meet();
      return result;
    } catch (...) {
      if (!has_failed_) {
        first_to_fail(rank_);
      }
      throw;
    }
  }

  /// Throws if another rank has failed.
  void meet() const {
    if (const int failed = first_to_fail(size_); failed < size_) {
      fail<Error>("the fit failed on rank ", failed, ", which has the cause");
    }
  }

  [[nodiscard]] MPI_Comm communicator() const { return communicator_; }
  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int size() const { return size_; }

  /// Throws unless every rank has the same sizes of the source and the same `numbers`, up to
  /// rounding. `first` is what the fit makes of the first sample.
  template <class... Numbers>
  void require_agreement(const SnapshotView& source, const Matrix& first,
                         Numbers... numbers) const {
    double digest = 0;
    for (Index i = 0; i < first.size(); ++i) {
      digest += std::abs(first(i)) * static_cast<double>(first.size() + i);
    }
    // Each value and its negative, so that one reduction gives the greatest and the least.
    std::vector<double> extremes;
    const auto add = [&](auto... values) {
      (extremes.insert(extremes.end(), {static_cast<double>(values), -static_cast<double>(values)}),
       ...);
    };
    add(source.samples(), source.runs(), source.state_size(), source.input_size(), first.size(),
        digest, numbers...);
    meet();
    MPI_Allreduce(MPI_IN_PLACE, extremes.data(), static_cast<int>(extremes.size()), MPI_DOUBLE,
                  MPI_MAX, communicator_);
    constexpr double rounding = 1e-10;
    for (std::size_t i = 0; i < extremes.size(); i += 2) {
      require(extremes[i] + extremes[i + 1] <= rounding * std::abs(extremes[i]),
              "the ranks differ in their source, dictionary or options, but must agree");
    }
  }

  /// Each rank adds its share of the samples. The shares are merged up a tree, and sent back.
  template <class Sums>
  void gather(Index begin, Index end, Sums& total, AddSamples add) const {
    Sums share = total;
    share.clear();
    Sums received = share;
    const auto boundary = [&](Index rank) { return begin + (end - begin) * rank / size_; };
    add(boundary(rank_), boundary(rank_ + 1), share);
    meet();
    // The others are waiting for this rank's messages, so a failure has to wait for the last one.
    std::exception_ptr failure;
    for (int gap = 1; gap < size_ && rank_ % gap == 0; gap *= 2) {
      if (rank_ % (2 * gap) != 0) {
        for_each_array(share, [&](double* values, int count) {
          MPI_Send(values, count, MPI_DOUBLE, rank_ - gap, 0, communicator_);
        });
      } else if (rank_ + gap < size_) {
        for_each_array(received, [&](double* values, int count) {
          MPI_Recv(values, count, MPI_DOUBLE, rank_ + gap, 0, communicator_, MPI_STATUS_IGNORE);
        });
        try {
          share.merge(received);
        } catch (...) {
          failure = std::current_exception();
        }
      }
    }
    for_each_array(share, [&](double* values, int count) {
      MPI_Bcast(values, count, MPI_DOUBLE, 0, communicator_);
    });
    if (failure) {
      std::rethrow_exception(failure);
    }
    total.merge(share);
  }

 private:
  /// The least of the ranks' values, which are a rank's number if it has failed.
  int first_to_fail(int own) const {
    MPI_Allreduce(MPI_IN_PLACE, &own, 1, MPI_INT, MPI_MIN, communicator_);
    has_failed_ = own < size_;
    return own;
  }

  /// In pieces, since MPI counts with an int.
  template <class Sums, class Transfer>
  static void for_each_array(Sums& sums, const Transfer& transfer) {
    for (Matrix* matrix : {&sums.starts.sums(), &sums.ends.sums(), &sums.end_sums}) {
      const Blocks pieces{0, matrix->size(), std::numeric_limits<int>::max()};
      for (Index piece = 0; piece < pieces.count(); ++piece) {
        transfer(matrix->data() + pieces.first(piece), static_cast<int>(pieces.length(piece)));
      }
    }
    transfer(&sums.weight, 1);
  }

  MPI_Comm communicator_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
  /// Whether every rank knows of a failure, and so comes to no further meeting.
  mutable bool has_failed_ = false;
};

}  // namespace detail

/// EDMD with the samples shared out over MPI ranks. Every rank calls `identify` with the same
/// arguments, reads its own share of the source, and returns the whole fit.
class DistributedEDMD {
 public:
  explicit DistributedEDMD(MPI_Comm communicator, EDMDOptions options = {})
      : communicator_(communicator), options_(std::move(options)) {}

  template <SnapshotSource Source, Dictionary D, Reducer<EDMDFit<D>> R = NoReducer>
  [[nodiscard]] auto identify(const Source& source, const D& dictionary,
                              const R& reducer = {}) const {
    const detail::MPITeam team(communicator_);
    const auto gather = [&](Index begin, Index end, auto& total, detail::AddSamples add) {
      team.gather(begin, end, total, add);
    };
    return team.together([&] {
      const SnapshotView view(source);
      detail::validate(options_);
      const Matrix lifted = lift(dictionary, slice(view, 0, 1).states);
      detail::require_finite("the first lifted state", lifted);
      team.require_agreement(view, lifted, detail::trial_split(view, options_).training_rows,
                             options_.method, options_.ridge, options_.end_state_weight);
      return detail::fit_linear(view, dictionary, reducer, options_, gather);
    });
  }

 private:
  MPI_Comm communicator_;
  EDMDOptions options_;
};

}  // namespace kmpc
