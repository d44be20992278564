#pragma once

namespace kmpc::detail {

/// While it lives, this thread takes denormal numbers for zero. Far from an outbreak, chances in
/// single precision get that small, and an x86 processor then needs a hundred times as long.
class [[maybe_unused]] FlushToZero {
 public:
  /// With `false`, the thread has the program's own mode for that time.
  explicit FlushToZero(bool flush = true) { set(flush); }
  FlushToZero(const FlushToZero&) = delete;
  FlushToZero& operator=(const FlushToZero&) = delete;
  ~FlushToZero() { set(was_on_); }

  [[nodiscard]] static bool is_on() { return added != 0; }

 private:
  static void set([[maybe_unused]] bool flush) {
#if defined(__x86_64__) && defined(__GNUC__)
    constexpr unsigned results_and_operands = 0x8040;
    if (flush != is_on()) {
      const unsigned own_mode = __builtin_ia32_stmxcsr() & ~added;
      added = flush ? results_and_operands & ~own_mode : 0;
      __builtin_ia32_ldmxcsr(own_mode | added);
    }
#endif
  }

  /// The bits of the thread's mode that the program itself had not set.
  static inline thread_local unsigned added = 0;
  bool was_on_ = is_on();
};

}  // namespace kmpc::detail
