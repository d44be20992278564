#pragma once

#include <mpi.h>
#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include <exception>
#include <limits>
#include <utility>

#include "kmpc/identification/edmd.hpp"

namespace kmpc {

namespace detail {

/// The ranks of a private copy of a communicator, so that no message meets one of the caller's.
class MPITeam {
 public:
  explicit MPITeam(MPI_Comm communicator) {
    int running = 0;
    MPI_Initialized(&running);
    require(running != 0, "MPI is not running; call MPI_Init before a distributed fit");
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
  void together(const Work& work) const {
    try {
      work();
    } catch (...) {
      if (!has_failed_) {
        first_to_fail(rank_);
      }
      throw;
    }
    meet();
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

  /// Whether every rank has the same values, up to rounding.
  [[nodiscard]] bool agrees_on(const Vector& values) const {
    const Index count = values.size();
    Matrix extremes(count, 2);
    assign(Block(extremes).col(0), values);
    assign(Block(extremes).col(1), values, -1);
    meet();
    MPI_Allreduce(MPI_IN_PLACE, extremes.data(), static_cast<int>(extremes.size()), MPI_DOUBLE,
                  MPI_MAX, communicator_);
    constexpr double rounding = 1e-10;
    for (Index i = 0; i < count; ++i) {
      if (!(extremes(i, 0) + extremes(i, 1) <= rounding * std::abs(extremes(i, 0)))) {
        return false;
      }
    }
    return true;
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
    const auto work = [&] {
      const SnapshotView view(source);
      detail::require(team.agrees_on(fingerprint_of(view, dictionary)),
                      "the ranks differ in their source, dictionary or options, but must agree");
      return detail::fit_linear(view, dictionary, reducer, options_, gather);
    };
    std::optional<decltype(work())> fit;
    team.together([&] { fit.emplace(work()); });
    return std::move(*fit);
  }

 private:
  template <Dictionary D>
  [[nodiscard]] Vector fingerprint_of(const SnapshotView& source, const D& dictionary) const {
    detail::validate(options_);
    const Matrix lifted = lift(dictionary, slice(source, 0, 1).states);
    detail::require_finite("the first lifted state", lifted);
    double digest = 0;
    for (Index i = 0; i < lifted.rows(); ++i) {
      digest += std::abs(lifted(i)) * static_cast<double>(lifted.rows() + i);
    }
    const std::array<Index, 7> counts{source.samples(),
                                      source.runs(),
                                      source.state_size(),
                                      source.input_size(),
                                      lifted.rows(),
                                      detail::trial_split(source, options_).training_rows,
                                      static_cast<Index>(options_.method)};
    const std::array numbers{options_.ridge, options_.end_state_weight, digest};
    Vector fingerprint(counts.size() + numbers.size());
    std::copy(numbers.begin(), numbers.end(),
              std::copy(counts.begin(), counts.end(), fingerprint.data()));
    return fingerprint;
  }

  MPI_Comm communicator_;
  EDMDOptions options_;
};

}  // namespace kmpc
