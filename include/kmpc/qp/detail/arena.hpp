#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <utility>

#include "kmpc/core/types.hpp"

namespace kmpc::detail::qp {

/// Vectors and matrices come in whole tiles of this many entries, so kernels have no remainders.
inline constexpr Index tile = 8;

constexpr Index padded(Index size) { return (size + tile - 1) & -tile; }

/// The distance between columns: an odd number of tiles, so that they spread over the cache.
constexpr Index stride_for(Index rows) { return padded(rows) | tile; }

/// Entries in an Arena. Those that pad the last tile start as zeros.
template <class T>
class Column {
 public:
  Index size() const { return size_; }
  T* data() { return data_; }
  const T* data() const { return data_; }

  T& operator[](Index i) { return data_[checked(i)]; }
  const T& operator[](Index i) const { return data_[checked(i)]; }

  void set_zero() { std::memset(data_, 0, bytes()); }
  /// Assignment would share the entries instead.
  void copy_from(const Column& other) { std::memcpy(data_, other.data_, bytes()); }
  [[gnu::noinline]] void exchange_with(Column& other) {
    for (Index i = 0; i < padded(size_); ++i) {
      std::swap(data_[i], other.data_[i]);
    }
  }

 private:
  friend class Arena;

  /// A sanitizer cannot tell the columns of one block apart, so its build checks each index.
  Index checked(Index i) const {
#ifdef _GLIBCXX_ASSERTIONS
    eigen_assert(i >= 0 && i < padded(size_));
#endif
    return i;
  }

  std::size_t bytes() const { return static_cast<std::size_t>(padded(size_)) * sizeof(T); }

  T* data_ = nullptr;
  Index size_ = 0;
};

/// A list of variables or constraints in an Arena.
class IndexList {
 public:
  void clear() { size_ = 0; }
  void push_back(Index item) { items_[size_++] = item; }
  void pop_back() { --size_; }
  void copy_from(const IndexList& other) {
    size_ = other.size_;
    std::copy_n(other.begin(), size_, items_.data());
  }

  /// Sorts the items by whether their `key` is zero.
  template <class Real>
  void split(const Column<Real>& key, IndexList& zeros, IndexList& others) const {
    Index zero_count = 0;
    Index other_count = 0;
    // Both lists are written each time, since a branch would be mispredicted.
    for (const Index item : *this) {
      zeros[zero_count] = others[other_count] = item;
      const Index is_other = std::abs(key[item]) > 0 ? 1 : 0;
      other_count += is_other;
      zero_count += 1 - is_other;
    }
    zeros.size_ = zero_count;
    others.size_ = other_count;
  }

  /// How many of the first items are the same in both.
  Index common_prefix(const IndexList& other) const {
    return std::mismatch(begin(), end(), other.begin(), other.end()).first - begin();
  }

  Index size() const { return size_; }
  Index& operator[](Index i) { return items_[i]; }
  Index operator[](Index i) const { return items_[i]; }
  const Index* begin() const { return items_.data(); }
  const Index* end() const { return begin() + size_; }

 private:
  friend class Arena;

  Column<Index> items_;
  Index size_ = 0;
};

/// All of a solver's memory, in one block. The solver has a function `lay_out`, which places each
/// of its columns and does nothing else. It runs once to measure the block and once to share it.
/// The layout depends on the problem's sizes alone, so any other problem of those sizes fits.
class Arena {
 public:
  Arena() = default;
  Arena(Arena&&) noexcept = default;
  Arena& operator=(Arena&&) noexcept = default;
  ~Arena() = default;

  Arena(const Arena& other) : vector_bytes_(other.vector_bytes_), is_copy_(true) {
    if (other.is_allocated()) {
      allocate(other.capacity_);
      std::memcpy(base_, other.base_, capacity_);
    }
  }
  Arena& operator=(const Arena& other) { return this == &other ? *this : *this = Arena(other); }

  bool is_allocated() const { return block_ != nullptr; }

  /// Gives every column new room, in the old block if that is large enough.
  template <class LayOut>
  void arrange(const LayOut& lay_out) {
    start(0, true);
    lay_out();
    vector_bytes_ = next_vector_;
    if (!is_allocated() || vector_bytes_ + next_matrix_ > capacity_) {
      allocate(vector_bytes_ + next_matrix_);
    }
    std::memset(base_, 0, vector_bytes_);
    start(vector_bytes_, false);
    lay_out();
  }

  /// Fills the vectors with zeros again, from `first` on.
  template <class T>
  void clear_from(Column<T>& first) {
    auto* start = reinterpret_cast<std::byte*>(first.data_);
    std::memset(start, 0, vector_bytes_ - static_cast<std::size_t>(start - base_));
  }

  /// In a copy, the columns point into the original until this is called.
  template <class LayOut>
  void claim(const LayOut& lay_out) {
    if (is_copy_) [[unlikely]] {
      start(vector_bytes_, false);
      lay_out();
    }
  }

  /// `arrange` fills these with zeros.
  template <class... Columns>
  void place(Index size, Columns&... columns) {
    (take(columns, size, next_vector_), ...);
  }

  /// A matrix starts with any values, so that it costs nothing until it is used.
  template <class T>
  void place_matrix(Index size, Column<T>& entries) {
    take(entries, size, next_matrix_);
  }

 private:
  static constexpr std::size_t cache_line = 64;

  void start(std::size_t first_matrix, bool measuring) {
    next_vector_ = 0;
    next_matrix_ = first_matrix;
    measuring_ = measuring;
    is_copy_ = false;
  }

  [[gnu::noinline]] void allocate(std::size_t bytes) {
    block_.reset();
    block_.reset(new std::byte[bytes + cache_line]);  // NOLINT(modernize-make-unique): no zeros
    base_ = block_.get() + cache_line - reinterpret_cast<std::uintptr_t>(block_.get()) % cache_line;
    capacity_ = bytes;
  }

  template <class T>
  [[gnu::noinline]] void take(Column<T>& column, Index size, std::size_t& next) {
    column.size_ = size;
    column.data_ = measuring_ ? nullptr : reinterpret_cast<T*>(base_ + next);
    next += (column.bytes() + cache_line - 1) / cache_line * cache_line;
  }

  void take(IndexList& list, Index capacity, std::size_t& next) {
    take(list.items_, capacity, next);
  }

  std::unique_ptr<std::byte[]> block_;
  std::byte* base_ = nullptr;
  std::size_t capacity_ = 0;
  std::size_t vector_bytes_ = 0;
  std::size_t next_vector_ = 0;
  std::size_t next_matrix_ = 0;
  bool measuring_ = false;
  bool is_copy_ = false;
};

}  // namespace kmpc::detail::qp
