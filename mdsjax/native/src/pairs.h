// The loss and half its gradient in one pass, over tiles or a list.
#pragma once

#include <array>

#include "levels.h"
#include "losses.h"

// Coordinate d of point i is at [d * stride + i]. A vector may be loaded at any point.
template <class T>
struct Points {
  const T* at;
  Index count, ndim, stride;
};

// Some dissimilarities of one point, with weights unless those are null. Their arrays end `slack` entries later.
template <class T>
struct Row {
  const T *delta, *weights;
  Index size, slack;
  bool shares = false;  // for P = 0: add the loss of each pair to both its points, in place of the pulls
};

// One point `x` against a run of others. Adds to its own `pull` and to the `pulls` on those. P is the dimension, or 0.
template <int P, class T, class Loss>
T visit_row(T r, const Row<T>& given, const T* x, T* pull, Index step, const Points<T>& around, T* pulls) {
  using V = Vector<T>;
  const Loss loss{r};
  const Row<T> row = given;  // copies, which no store can change
  const Points<T> others = around;
  constexpr Index L = Lanes<T>::count, kRun = 256;
  const Index stride = others.stride, ndim = P ? P : others.ndim;
  V total{}, own[P + 1], force[P + 1]{}, squares[kRun / L], parts[kRun / L];
  for (int d = 0; d < P; ++d) own[d] = all(x[d * step]);
  for (Index from = 0; from < row.size; from += kRun) {
    const Index size = std::min(kRun, row.size - from), whole = size / L, vectors = (size + L - 1) / L;
    auto gap = [&](Index d, Index v) __attribute__((always_inline)) {
      return (P ? own[d] : all(x[d * step])) - load(others.at + d * stride + from + v * L);
    };
    auto push = [&](Index d, Index v, V coefficient) __attribute__((always_inline)) {
      T* at = pulls + d * stride + from + v * L;
      const V part = coefficient * gap(d, v);
      return store(at, load(at) - part), part;
    };
    auto finish = [&](Index v, V delta, V weight) __attribute__((always_inline)) {
      V slope;
      const V target = loss.target(delta), residual = target - loss.fitted(target, squares[v], parts[v], slope);
      const V value = delta >= 0 ? loss.value(weight, residual) : V{}, coefficient = delta >= 0 ? weight * slope : V{};
      total += value;
      for (int d = 0; d < P; ++d) force[d] += push(d, v, coefficient);
      if (!P) parts[v] = row.shares ? value : coefficient;
    };
    for (Index v = 0; v < vectors; ++v) {
      V q = gap(0, v) * gap(0, v);
      for (Index d = 1; d < ndim; ++d) q += gap(d, v) * gap(d, v);
      __builtin_prefetch((const void*)(uintptr_t(row.delta + from) + v * kBytes + 2048));
      squares[v] = q, parts[v] = loss.estimate(q);
    }
    for (Index v = 0; v < vectors; ++v) parts[v] = loss.refine(squares[v], parts[v]);
    const T *delta = row.delta + from, *weights = row.weights ? row.weights + from : nullptr;
    if (weights)
      for (Index v = 0; v < whole; ++v) finish(v, load(delta + v * L), load(weights + v * L));
    else
      for (Index v = 0; v < whole; ++v) finish(v, load(delta + v * L), all(T(1)));
    auto last = [&](const T* at) { return load_last(at + whole * L, size % L, at + size + row.slack, T(-1)); };
    if (whole < vectors) finish(whole, last(delta), weights ? last(weights) : all(T(1)));
    for (Index v = 0; !P && row.shares && v < vectors; ++v)
      store(pulls + from + v * L, load(pulls + from + v * L) + parts[v]);
    for (Index d = 0; !P && !row.shares && d < ndim; ++d) {
      V along{};
      for (Index v = 0; v < vectors; ++v) along += push(d, v, parts[v]);
      pull[d * step] += sum<T>(along);
    }
  }
  for (int d = 0; d < P; ++d) pull[d * step] += sum<T>(force[d]);
  if (!P && row.shares) *pull += sum<T>(total);
  return sum<T>(total);
}

template <class T>
auto row_visitor(Index code, T r, Index ndim, T reach) {
  return with_loss(code, r, reach, [&](auto loss) {
    using L = decltype(loss);
    const std::array visitors{visit_row<0, T, L>, visit_row<1, T, L>, visit_row<2, T, L>, visit_row<3, T, L>,
                              visit_row<4, T, L>};
    return visitors[ndim > 4 ? 0 : ndim];
  });
}

// Calls `use(ndim)`, with a constant for up to four dimensions.
template <class Use>
INLINE void unrolled(Index ndim, const Use& use) {
  if (ndim == 1) use(std::integral_constant<Index, 1>{});
  else if (ndim == 2) use(std::integral_constant<Index, 2>{});
  else if (ndim == 3) use(std::integral_constant<Index, 3>{});
  else if (ndim == 4) use(std::integral_constant<Index, 4>{});
  else use(ndim);
}

template <class T>
struct Pairs {
  Index listed, count, height, width;  // `count` tiles of height × width, or `count` pairs
  const int32_t *first, *second;       // for tiles, `first` holds the corners
  const T *delta, *weights;
  Level<T> level;
  bool shares;  // as in `Row`

  template <class Visit>
  double tiles(Visit visit, T r, Points<T> points, T* sums, const Pool& pool) const {
    const Index cells = count * height * width, size = points.ndim * points.stride;
    return accumulate(pool, count, cells, sums, size, [&](Index from, Index to, T* pulls) {
      double total = 0;
      for (Index tile = from; tile < to; ++tile) {
        const Index top = first[2 * tile], left = first[2 * tile + 1];
        check(std::min(top, left) >= 0 && std::max(top, left) <= points.count, "mdsjax: a tile is out of range");
        const Index rows = std::min(height, points.count - top), columns = std::min(width, points.count - left);
        for (Index i = 0; i < rows; ++i) {
          // On the diagonal, the lower triangle is all missing.
          const Index skip = top == left ? (i + 1) / Lanes<T>::count * Lanes<T>::count : 0;
          if (skip >= columns) break;
          const Index at = (tile * height + i) * width + skip, length = columns - skip;
          const Row<T> row{delta + at, weights ? weights + at : nullptr, length, cells - at - length, shares};
          const Points<T> others{points.at + left + skip, length, points.ndim, points.stride};
          total += visit(r, row, points.at + top + i, pulls + top + i, points.stride, others, pulls + left + skip);
        }
      }
      return total;
    });
  }

  // Here and in `scatter` the coordinates of a point lie together, as in θ.
  __attribute__((noinline)) void gather(Points<T> points, Index from, Index size, T* __restrict squares) const {
    uint32_t highest = 0;
    for (Index k = from; k < from + size; ++k) highest = std::max({highest, uint32_t(first[k]), uint32_t(second[k])});
    check(highest < points.count, "mdsjax: a pair is out of range");
    unrolled(points.ndim, [&](auto ndim) {
      for (Index k = 0; k < size; ++k) {
        const T *a = points.at + Index(first[from + k]) * ndim, *b = points.at + Index(second[from + k]) * ndim;
        T square = (a[0] - b[0]) * (a[0] - b[0]);
        for (Index d = 1; d < ndim; ++d) square += (a[d] - b[d]) * (a[d] - b[d]);
        squares[k] = square;
      }
    });
    std::fill(squares + size, squares + size + (-size & (Lanes<T>::count - 1)), T(1));
  }

  __attribute__((noinline)) void scatter(Points<T> points, Index from, Index size, const T* slopes, T* pulls) const {
    typedef T Two __attribute__((vector_size(2 * sizeof(T)), aligned(sizeof(T)), may_alias));
    const int32_t *ones = first + from, *others = second + from;
    unrolled(points.ndim, [=](auto ndim) {
      for (Index k = 0; k < size; ++k) {
        const Index i = Index(ones[k]) * ndim, j = Index(others[k]) * ndim;
        const T slope = slopes[k];
        Index d = 0;
        for (; d + 1 < ndim; d += 2) {
          const Two force = slope * (*(const Two*)(points.at + i + d) - *(const Two*)(points.at + j + d));
          *(Two*)(pulls + i + d) += force, *(Two*)(pulls + j + d) -= force;
        }
        if (d == ndim) continue;
        const T force = slope * (points.at[i + d] - points.at[j + d]);
        pulls[i + d] += force, pulls[j + d] -= force;
      }
    });
  }

  template <class Loss>
  double list(Loss loss, Points<T> given, T* sums, const Pool& pool) const {
    using V = Vector<T>;
    constexpr Index L = Lanes<T>::count, kRun = 512;
    const Index runs = (count + kRun - 1) / kRun, ndim = given.ndim, cells = given.count * ndim;
    // Without a level nothing need outlast a run of pairs.
    const Index kept = level.code == kRatio ? 0 : runs * kRun + 16;
    Scratch<T> memory(4 * kept), together(2 * cells, true);
    T *squares = memory, *targets = squares + kept, *used = targets + kept, *fitted = used + kept;
    for (Index d = 0; d < ndim; ++d)
      for (Index i = 0; i < given.count; ++i) together[i * ndim + d] = given.at[d * given.stride + i];
    const Points<T> points{together, given.count, ndim, 1};
    auto prepare = [&](Index from, Index size, T* q, T* t, T* w, T* y) {
      gather(points, from, size, q);
      for (Index k = 0; k < size; k += L) {
        const V value = load_last(delta + from + k, size - k, delta + count, T(-1));
        const V weight = weights ? load_last(weights + from + k, size - k, weights + count, T(0)) : all(T(1));
        store(t + k, loss.target(value >= 0 ? value : all(T(1)))), store(w + k, value >= 0 ? weight : V{});
        store(y + k, loss.estimate(load(q + k)));
      }
      for (Index k = 0; k < size; k += L) store(y + k, loss.refine(load(q + k), load(y + k)));
    };
    if (kept) {
      accumulate(pool, runs, 2 * count, sums, 0, [&](Index from, Index to, T*) {
        for (Index at = from * kRun; at < to * kRun; at += kRun) {
          const Index end = std::min(at + kRun, count);
          prepare(at, end - at, squares + at, targets + at, used + at, fitted + at);
          V slope;
          for (Index k = at; k < end; k += L)
            store(fitted + k, loss.fitted(V{}, load(squares + k), load(fitted + k), slope));
        }
        return 0.0;
      });
      const Index each = count / level.groups;
      for (Index g = 0, at = 0; g < level.groups; ++g, at += each)
        level.transform(g, each, Loss::homogeneous, used + at, fitted + at, targets + at);
    }
    const double loss_sum =
        accumulate<T>(pool, runs, 2 * count, together + cells, cells, [&](Index from, Index to, T* pulls) {
          double total = 0;
          T local[4 * kRun], *y = local + 3 * kRun;
          for (Index at = from * kRun; at < to * kRun; at += kRun) {
            const Index size = std::min(kRun, count - at);
            T *q = kept ? squares + at : local, *t = kept ? targets + at : q + kRun, *w = kept ? used + at : t + kRun;
            if (!kept) prepare(at, size, q, t, w, y);
            for (Index k = 0; kept && k < size; k += L)
              store(y + k, loss.refine(load(q + k), loss.estimate(load(q + k))));
            V part{}, slope;
            for (Index k = 0; k < size; k += L) {
              const V residual = load(t + k) - loss.fitted(load(t + k), load(q + k), load(y + k), slope);
              store(q + k, loss.value(load(w + k), residual)), part += load(q + k), store(y + k, load(w + k) * slope);
            }
            total += sum<T>(part);
            for (Index k = 0; shares && k < size; ++k)
              pulls[first[at + k] * ndim] += q[k], pulls[second[at + k] * ndim] += q[k];
            if (!shares) scatter(points, at, size, y, pulls);
          }
          return total;
        });
    for (Index d = 0; d < ndim; ++d)
      for (Index i = 0; i < given.count; ++i) sums[d * given.stride + i] += together[cells + i * ndim + d];
    return loss_sum;
  }

  // Returns the weighted sum of the loss, and adds half its gradient to `sums`, which is shaped as the points.
  double descend(Index code, T r, Points<T> points, T* sums, const Pool& pool) const {
    const T reach = reach_of(points.at, points.ndim * points.stride), nan = std::numeric_limits<T>::quiet_NaN();
    if (!std::isfinite(reach * reach)) return std::fill_n(sums, points.ndim * points.stride, nan), nan;
    if (listed) return with_loss(code, r, reach, [&](auto loss) { return this->list(loss, points, sums, pool); });
    return tiles(row_visitor(code, r, shares ? 0 : points.ndim, reach), r, points, sums, pool);
  }
};
