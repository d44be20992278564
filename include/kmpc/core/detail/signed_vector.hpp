#pragma once

#include <cstddef>
#include <vector>

#include "kmpc/core/types.hpp"

namespace kmpc::detail {

/// A std::vector with Eigen's signed indices, and far cheaper to compile than an Eigen::Array.
template <class T, class Allocator = std::allocator<T>>
class SignedVector {
 public:
  SignedVector() = default;
  explicit SignedVector(Index size, const T& value = T()) { assign(size, value); }

  [[nodiscard]] bool empty() const { return items_.empty(); }
  [[nodiscard]] Index size() const { return static_cast<Index>(items_.size()); }
  [[nodiscard]] T* data() { return items_.data(); }
  [[nodiscard]] const T* data() const { return items_.data(); }
  T& operator[](Index i) { return items_[static_cast<std::size_t>(i)]; }
  const T& operator[](Index i) const { return items_[static_cast<std::size_t>(i)]; }
  [[nodiscard]] auto begin() { return items_.begin(); }
  [[nodiscard]] auto end() { return items_.end(); }
  [[nodiscard]] auto begin() const { return items_.begin(); }
  [[nodiscard]] auto end() const { return items_.end(); }

  void resize(Index size) { items_.resize(static_cast<std::size_t>(size)); }
  void assign(Index size, const T& value) { items_.assign(static_cast<std::size_t>(size), value); }
  void push_back(const T& value) { items_.push_back(value); }
  void pop_back() { items_.pop_back(); }

  bool operator==(const SignedVector& other) const { return items_ == other.items_; }

  /// Scratch memory of at least `count` items, with any values. It allocates only to grow.
  T* claim(Index count) {
    if (size() < count) {
      // The old memory goes first, so that the two are never held at once.
      *this = SignedVector();
      resize(count);
    }
    return data();
  }

 private:
  std::vector<T, Allocator> items_;
};

}  // namespace kmpc::detail
