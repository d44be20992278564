#pragma once

#include <concepts>
#include <utility>

// A parameter of type Vector accepts a VectorRef, and the function then writes to a copy. The
// macros below are requirements that refuse such a function, and hold for one that does not exist.
// They are macros because their probes are braced lists, which no function can pass on. No type is
// deduced from such a list, so a generic function is never instantiated for it.

namespace kmpc::detail {

/// Binds to a reference to Output, or to a view of it, but cannot be copied into anything.
template <class Output>
struct Uncopyable : Output {
  Uncopyable(const Uncopyable&) = delete;
  using Output::operator=;
  template <std::default_initializable Owner>
    requires std::convertible_to<Output&, Owner>
  operator Owner() const = delete;
};

/// The compiler prints the reason along with the requirement that failed.
constexpr bool unless(bool is_refused, const char* /*reason*/) { return !is_refused; }

}  // namespace kmpc::detail

// NOLINTBEGIN(bugprone-macro-parentheses)
#define KMPC_BEFORE(...) __VA_ARGS__ __VA_OPT__(, )
#define KMPC_AFTER(...) __VA_OPT__(, ) __VA_ARGS__

/// `function(before..., view, after...)` does not copy the view. Only a type that owns its entries
/// can be made from `{}`; the last probe finds out whether that overload is the one that is called.
#define KMPC_WRITES_TO_VIEW(function, before, view, after)                                    \
  requires ::kmpc::detail::unless(                                                            \
      requires(::kmpc::detail::Uncopyable<decltype(view)> probe) {                            \
        function(KMPC_BEFORE before {} KMPC_AFTER after);                                     \
        function(KMPC_BEFORE before view KMPC_AFTER after);                                   \
        requires !requires { function(KMPC_BEFORE before probe KMPC_AFTER after); };          \
      },                                                                                      \
      "an output taken by value is a copy, which the caller never sees; take a VectorRef or " \
      "MatrixRef")

/// `function(before..., object)` takes the object by reference.
#define KMPC_WRITES_TO_OBJECT(function, before, object)                           \
  requires ::kmpc::detail::unless(                                                \
      requires(::kmpc::detail::Uncopyable<decltype(object)> probe) {              \
        function(KMPC_BEFORE before object);                                      \
        requires requires { function(KMPC_BEFORE before{std::move(object)}); } || \
                     !requires { function(KMPC_BEFORE before probe); };           \
      }, "an output taken by value is a copy, which the caller never sees; take it by reference")
// NOLINTEND(bugprone-macro-parentheses)
