#pragma once

#include <utility>

namespace kmpc::detail {

/// Owns an object behind an interface, and is a value: a copy calls `clone`, which returns `new`.
template <class Interface>
class Cloned {
 public:
  explicit Cloned(Interface* owned) : owned_(owned) {}
  Cloned(const Cloned& other) : owned_(other.owned_ != nullptr ? other->clone() : nullptr) {}
  Cloned(Cloned&& other) noexcept : owned_(std::exchange(other.owned_, nullptr)) {}
  Cloned& operator=(Cloned other) noexcept {
    std::swap(owned_, other.owned_);
    return *this;
  }
  ~Cloned() { delete owned_; }

  Interface* operator->() { return owned_; }
  const Interface* operator->() const { return owned_; }

 private:
  Interface* owned_;
};

}  // namespace kmpc::detail
