#pragma once

#include <type_traits>
#include <utility>

namespace kmpc::detail {

template <class Signature>
class FunctionRef;

/// Refers to any callable, which must outlive it. A body that takes one is compiled once, however
/// many callers it has; unlike std::function, it allocates nothing and is cheap to compile.
template <class Result, class... Arguments>
class FunctionRef<Result(Arguments...)> {
 public:
  template <class Callable>
    requires(!std::is_same_v<Callable, FunctionRef>)
  FunctionRef(const Callable& callable)
      : callable_(&callable), call_([](const void* erased, Arguments... arguments) -> Result {
          return static_cast<Result>(
              (*static_cast<const Callable*>(erased))(std::forward<Arguments>(arguments)...));
        }) {}

  Result operator()(Arguments... arguments) const {
    return call_(callable_, std::forward<Arguments>(arguments)...);
  }

 private:
  const void* callable_;
  Result (*call_)(const void*, Arguments...);
};

}  // namespace kmpc::detail
