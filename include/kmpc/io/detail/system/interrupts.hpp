#pragma once

#include <array>
#include <atomic>
#include <csignal>
#include <cstddef>

namespace kmpc::io::detail {

/// While one of these lives, Ctrl-C and like signals wait, so that temporary files can be removed
/// or put in place first. A signal that the program handles or ignores is left alone, and a second
/// one acts at once.
class HeldInterrupts {
 public:
  HeldInterrupts() {
    ++holders;
    for (std::size_t i = 0; i < signals.size(); ++i) {
      if (take_over(signals[i])) {
        taken[i] = true;
      }
    }
  }

  HeldInterrupts(const HeldInterrupts&) = delete;
  HeldInterrupts& operator=(const HeldInterrupts&) = delete;

  ~HeldInterrupts() {
    if (--holders > 0) {
      return;
    }
    for (std::size_t i = 0; i < signals.size(); ++i) {
      if (taken[i].exchange(false)) {
        std::signal(signals[i], SIG_DFL);
      }
    }
    if (const int number = waiting.exchange(0); number != 0) {
      std::raise(number);
    }
  }

  [[nodiscard]] static bool any_waiting() { return waiting != 0; }

 private:
  static void hold(int number) {
    waiting = number;
    std::signal(number, SIG_DFL);
  }

#ifdef _WIN32
  static constexpr std::array signals{SIGINT, SIGTERM};

  static bool take_over(int number) {
    const auto before = std::signal(number, hold);
    if (before != SIG_DFL) {
      std::signal(number, before);
    }
    return before == SIG_DFL;
  }
#else
  static constexpr std::array signals{SIGINT, SIGTERM, SIGHUP, SIGXFSZ};

  static bool take_over(int number) {
    struct sigaction before{};
    return !any_waiting() && ::sigaction(number, nullptr, &before) == 0 &&
           before.sa_handler == SIG_DFL && std::signal(number, hold) != SIG_ERR;
  }
#endif

  static inline std::atomic<int> holders = 0;
  static inline std::atomic<int> waiting = 0;
  static inline std::array<std::atomic<bool>, signals.size()> taken{};
};

}  // namespace kmpc::io::detail
