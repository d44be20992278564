#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/state.hpp"

namespace kmpc::detail::qp {

/// The constraints held at a limit, with the factors of Goldfarb and Idnani. For the definite
/// metric M and the members' normals N: JJ' = inverse(M) and J'N = [R; 0], with R upper triangular.
/// J = [J1 J2] splits after size() columns, and J2 spans the moves that keep every member.
template <class Real>
class WorkingSet {
 public:
  void lay_out(Arena& arena, Index variables) {
    n_ = variables;
    stride_ = stride_for(n_);
    arena.place_matrix(stride_ * n_, basis_);
    arena.place_matrix(stride_ * padded(n_), triangle_);
    arena.place(n_, image_, shares_, move_, lengths_, work_, spare_, members_, order_);
  }

  /// Drops what is done of a factorisation that was cut off.
  void forget() { parts_done_ = 0; }

  /// Factors M = H + diag(shift), or H if `shift` is null, with the held bounds as members. If it
  /// fails because the time is up, the next call carries on with the same members.
  bool factor(State<Real>& state, const Column<Real>* shift) {
    if (parts_done_ == 0) {
      order_variables(state);
    }
    Hessian<Real>& hessian = state.hessian;
    if (!hessian.is_diagonal() && !(shift ? hessian.factor(order_, *shift, state.effort)
                                          : hessian.factor(order_, state.effort))) {
      return false;
    }
    // Three sweeps, a tile at a time: clear J, fill it, and copy R from it.
    const Index tiles = padded(n_) / tile;
    while (parts_done_ < 3 * tiles) {
      const Index top = parts_done_ % tiles * tile;
      const Index end = std::min(top + tile, n_);
      if (parts_done_ < tiles) {
        std::fill(basis(top), basis(end), Real{0});
      } else if (parts_done_ < 2 * tiles) {
        fill_basis(hessian, shift, top, end);
      } else {
        fill_triangle(top, std::min(end, size()));
      }
      if (++parts_done_ < 3 * tiles && state.effort.is_overdue()) {
        return false;
      }
    }
    forget();
    return true;
  }

  Index size() const { return members_.size(); }
  Index operator[](Index position) const { return members_[position]; }
  /// Changes of members since the last factorisation.
  Index updates() const { return updates_; }

  /// Splits a normal into a = N shares + (a part outside the members' span).
  [[gnu::noinline]] void split(const Normal<Real>& normal) {
    if (normal.is_run() && 2 * normal.size >= n_) {
      work_.set_zero();
      normal.add_to(1, work_.data());
      project(work_, image_);
    } else {
      for (Index c = 0; c < n_; ++c) {
        image_[c] = normal.times(basis(c));
      }
    }
    length_ = std::sqrt(dot(image_.data(), image_.data(), n_));
    std::copy_n(image_.data(), size(), shares_.data());
    solve_triangle(shares_.data());
    measure_split();
  }

  /// Corrects the split from its residual, to tell small parts from rounding errors.
  void refine_split(const State<Real>& state, const Normal<Real>& normal) {
    work_.set_zero();
    normal.add_to(1, work_.data());
    for (Index p = 0; p < size(); ++p) {
      state.normals[members_[p]].add_to(-shares_[p], work_.data());
    }
    project(work_, spare_);
    std::copy(spare_.data() + size(), spare_.data() + n_, image_.data() + size());
    solve_triangle(spare_.data());
    add_scaled(Real{1}, spare_.data(), shares_.data(), size());
    measure_split();
  }

  Real share(Index position) const { return shares_[position]; }
  /// A member's part and the outside part, as fractions of all the parts' lengths.
  Real relative_share(Index position) const {
    return std::abs(shares_[position]) * lengths_[position] / total_length_;
  }
  Real independence() const { return outside_ > 0 ? std::sqrt(outside_) / total_length_ : 0; }
  /// a' move().
  Real rate() const { return outside_; }

  /// J2 J2' a: the cheapest move that changes the split constraint and keeps the members.
  const Column<Real>& move() {
    add_product<Real>(basis(size()), stride_, padded(n_), n_ - size(), image_.data() + size(),
                      nullptr, move_.data());
    return move_;
  }

  /// Adds the constraint that was split, after move(). A reflection turns J2'a onto its first axis.
  void add(Index constraint) {
    const Index k = size();
    const Real pivot = -std::copysign(std::sqrt(outside_), image_[k]);
    std::copy_n(image_.data(), k, triangle(k));
    triangle(k)[k] = pivot;
    add_scaled(-pivot, basis(k), move_.data(), padded(n_));
    image_[k] -= pivot;
    const Real factor = 1 / (pivot * image_[k]);
    for (Index c = k; c < n_; ++c) {
      add_scaled(factor * image_[c], move_.data(), basis(c), image_[c] != 0 ? padded(n_) : 0);
    }
    for (Index c = k + 1; constraint < n_ && c < n_; ++c) {
      basis(c)[constraint] = 0;
    }
    lengths_[k] = length_;
    members_.push_back(constraint);
    ++updates_;
  }

  /// Closes the gap in R, and rotates away the entries that this leaves below its diagonal.
  void remove(Index position) {
    Column<Real>& cosines = work_;
    Column<Real>& sines = spare_;
    for (Index c = position; c + 1 < size(); ++c) {
      const Real* source = triangle(c + 1);
      Real* target = triangle(c);
      std::copy_n(source, position, target);
      Real carried = source[position];
      for (Index r = position; r < c; ++r) {
        target[r] = cosines[r] * carried + sines[r] * source[r + 1];
        carried = cosines[r] * source[r + 1] - sines[r] * carried;
      }
      target[c] = std::sqrt(carried * carried + source[c + 1] * source[c + 1]);
      cosines[c] = carried / target[c];
      sines[c] = source[c + 1] / target[c];
      rotate(cosines[c], sines[c], basis(c), basis(c + 1), padded(n_));
      members_[c] = members_[c + 1];
      lengths_[c] = lengths_[c + 1];
    }
    members_.pop_back();
    ++updates_;
  }

  /// Solves M dx + N dy = -residual and N'dx = gaps. dx replaces `residual`, and dy `gaps`.
  void solve(Column<Real>& residual, Column<Real>& gaps) {
    // With dx = Ju: R'u1 = gaps, u2 = -J2' residual, and R dy = -J1' residual - u1.
    Column<Real>& u = work_;
    project(residual, u);
    for (Index c = 0; c < n_; ++c) {
      const Real pull = -u[c];
      if (c < size()) {
        u[c] = (gaps[c] - dot(triangle(c), u.data(), c)) / triangle(c)[c];
        gaps[c] = pull - u[c];
      } else {
        u[c] = pull;
      }
    }
    solve_triangle(gaps.data());
    add_product<Real>(basis(0), stride_, padded(n_), n_, u.data(), nullptr, residual.data());
  }

  /// The most that a variable gives way to a force while the members hold, as a multiple of what
  /// its own curvature would allow: the largest entry of diag(J2 J2') diag(H).
  Real softness(const Hessian<Real>& hessian) {
    work_.set_zero();
    for (Index c = size(); c < n_; ++c) {
      for (Index j = 0; j < n_; ++j) {
        const Real entry = basis(c)[j] * hessian.root()[j];
        work_[j] += entry * entry;
      }
    }
    return *std::max_element(work_.data(), work_.data() + n_);
  }

 private:
  Real* basis(Index c) { return basis_.data() + c * stride_; }
  Real* triangle(Index c) { return triangle_.data() + c * stride_; }

  /// With the held variables last, inverse(L') with its columns reversed is J already.
  void order_variables(const State<Real>& state) {
    state.hessian.all_variables().split(state.side, order_, members_);
    for (const Index j : members_) {
      order_.push_back(j);
    }
    for (Index c = 0; c < size(); ++c) {
      members_[c] = order_[n_ - 1 - c];
    }
    updates_ = 0;
  }

  void fill_basis(const Hessian<Real>& hessian, const Column<Real>* shift, Index top, Index end) {
    if (hessian.is_diagonal()) {
      for (Index r = top; r < end; ++r) {
        const Index j = order_[r];
        basis(n_ - 1 - r)[j] = 1 / std::sqrt(hessian.diagonal()[j] + (shift ? (*shift)[j] : 0));
      }
      return;
    }
    Real* strip = triangle_.data();
    hessian.invert(strip, top);
    for (Index c = top; c < n_; ++c) {
      for (Index r = top; r < end; ++r) {
        basis(n_ - 1 - c)[order_[r]] = strip[c * tile + r - top];
      }
    }
  }

  void fill_triangle(Index left, Index end) {
    for (Index c = left; c < end; ++c) {
      for (Index r = 0; r <= c; ++r) {
        triangle(c)[r] = basis(r)[members_[c]];
      }
      lengths_[c] = std::sqrt(dot(triangle(c), triangle(c), c + 1));
    }
  }

  /// image = J'a.
  void project(const Column<Real>& a, Column<Real>& image) {
    multiply_transposed(basis(0), stride_, padded(n_), n_, a.data(), image.data());
  }

  /// b = inverse(R) b.
  [[gnu::noinline]] void solve_triangle(Real* b) {
    for (Index c = size() - 1; c >= 0; --c) {
      if (b[c] != 0) {
        b[c] /= triangle(c)[c];
        add_scaled(-b[c], triangle(c), b, c);
      }
    }
  }

  void measure_split() {
    outside_ = dot(image_.data() + size(), image_.data() + size(), n_ - size());
    total_length_ = length_;
    for (Index p = 0; p < size(); ++p) {
      total_length_ += std::abs(shares_[p]) * lengths_[p];
    }
  }

  Column<Real> basis_;     // J
  Column<Real> triangle_;  // R
  Column<Real> image_;     // J'a
  Column<Real> shares_;
  Column<Real> move_;
  Column<Real> lengths_;  // of the columns of R
  Column<Real> work_;
  Column<Real> spare_;
  IndexList members_;
  IndexList order_;
  Real length_ = 0;
  Real total_length_ = 0;
  Real outside_ = 0;
  Index n_ = 0;
  Index stride_ = 0;
  Index updates_ = 0;
  Index parts_done_ = 0;
};

}  // namespace kmpc::detail::qp
