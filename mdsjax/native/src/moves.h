// Moving single points, as in search/placement.py and search/line.py.
#pragma once

#include "lbfgs.h"
#include "pairs.h"

// For each row of dissimilarities to the anchors, the lowest place that L-BFGS reaches from any of its starts.
template <class T>
void settle(Call<T>& call) {
  constexpr Index kMemory = 3;
  const Index code = call.next(), rows = call.next(), n = call.next(), ndim = call.next(), tries = call.next();
  const Index weighted = call.next(), steps = call.next(), stride = (n + 31) / 16 * 16, cells = product(rows, n);
  const T *numbers = call.reals.take(4), r = numbers[0], norm = numbers[1], radius = numbers[2], tol = numbers[3];
  const T *anchors = call.reals.take(product(n, ndim)), *starts = call.reals.take(product(rows, tries, ndim));
  const T *delta = call.reals.take(cells), *weights = weighted ? call.reals.take(cells) : nullptr;
  T *places = call.out.whole(product(rows, ndim)), *losses = call.out.whole(rows);
  const Index table = Lbfgs<T>::table_size(kMemory), kept = (2 * kMemory + 5) * ndim + table;
  Scratch<T> fixed(ndim * stride, true), unused(ndim * stride, true), memory(kept);
  for (Index d = 0; d < ndim; ++d) add<T>(fixed + d * stride, radius, anchors + d * n, n);
  T loss, *theta = memory, *grad = theta + ndim, *trial = grad + ndim, *x = trial + ndim, *trial_grad = x + ndim;
  const Lbfgs<T> run{kMemory, ndim, ndim, theta, &loss, grad, trial, trial_grad + ndim, theta + kept - table};
  const auto visit = row_visitor(code, r, ndim, reach_of<T>(fixed, ndim * stride));
  for (Index i = 0; i < rows; ++i) {
    const Row<T> row{delta + i * n, weights ? weights + i * n : nullptr, n, cells - (i + 1) * n};
    T share = 0;
    for (Index j = 0; j < n; ++j) share += row.delta[j] >= 0 ? (weights ? row.weights[j] : 1) : 0;
    share = share > 0 ? 1 / (share * norm) : 0;
    auto evaluate = [&](const T* at, T* slope) {
      for (Index d = 0; d < ndim; ++d) x[d] = radius * at[d], slope[d] = 0;
      const T total = visit(r, row, x, slope, 1, {fixed, n, ndim, stride}, unused);
      for (Index d = 0; d < ndim; ++d) slope[d] *= radius * share;
      return total * share / 2;
    };
    losses[i] = std::numeric_limits<T>::quiet_NaN();
    for (Index attempt = 0; attempt < tries; ++attempt) {
      std::fill_n(theta, kept, T(0)), std::copy_n(starts + (i * tries + attempt) * ndim, ndim, trial);
      run.advance(evaluate(trial, trial_grad), trial_grad);
      for (Index step = 0; step < steps && run.norm(grad) > tol; ++step)
        if (run.advance(evaluate(trial, trial_grad), trial_grad)) break;
      if (loss < losses[i] || std::isnan(losses[i])) losses[i] = loss, std::copy_n(theta, ndim, places + i * ndim);
    }
  }
}

// On a line: moves each point to its best rank until none gains. Writes the order, and t by point.
template <class T>
void reorder(Call<T>& call) {
  const Index n = call.next();
  const int32_t* given = call.ints.take(n);
  const T *pull = call.reals.take(product(n, n)), *degree = call.reals.take(n);
  int32_t* order = call.out_ints.whole(n);
  T *t = call.out.whole(n), size = 0;
  Scratch<char> seen(n, true);
  Scratch<T> light(n);
  for (Index a = 0; a < n; ++a) {
    check(0 <= given[a] && given[a] < n && !seen[given[a]]++, "mdsjax: the order is not a permutation");
    order[a] = given[a], light[a] = 1 / degree[a];
  }
  for (Index a = 0; a < n; ++a) {
    T total = 0;
    for (Index b = 0; b < n; ++b) total += (a > b ? 1 : -1) * pull[order[a] * n + order[b]];
    t[order[a]] = total, size += total * total * light[order[a]];
  }
  for (Index sweep = 0, moved = 1; moved && sweep < 50; ++sweep) {
    moved = 0;
    for (Index point = 0; point < n; ++point) {
      const T* row = pull + point * n;
      const Index here = std::find(order, order + n, point) - order;
      Index there = here;
      T best = T(1e-12) * size;
      for (Index way : {-1, 1}) {
        T own = 0, others = 0;
        for (Index slot = here + way; 0 <= slot && slot < n; slot += way) {
          const T swing = T(2 * way) * row[order[slot]];
          own += swing, others += swing * (swing - 2 * t[order[slot]]) * light[order[slot]];
          const T gain = own * (2 * t[point] + own) * light[point] + others;
          if (gain > best) best = gain, there = slot;
        }
      }
      for (Index way = there > here ? 1 : -1, slot = here; slot != there; slot += way, moved = 1) {
        const T swing = T(2 * way) * row[order[slot + way]];
        t[order[slot + way]] -= swing, t[point] += swing, std::swap(order[slot], order[slot + way]);
      }
    }
  }
}

// Stochastic pair updates, as in search/annealing.py. Row s of the data pairs each point i with i + s + 1, in a ring.
template <class T>
void anneal(Call<T>& call) {
  using V = Vector<T>;
  constexpr Index L = Lanes<T>::count;
  const Index n = call.next(), ndim = call.next(), steps = call.next(), weighted = call.next();
  const Index cells = product(n, n / 2), lane = (n + 31) / 16 * 16, stride = 2 * lane;
  const int32_t* rows = call.ints.take(steps);
  const T *start = call.reals.take(product(n, ndim)), *rates = call.reals.take(steps), *delta = call.reals.take(cells);
  const T* weights = weighted ? call.reals.take(cells) : nullptr;
  // Each column of the points and of the moves stands twice over, so that the ring needs no wrapping.
  Scratch<T> memory(2 * product(ndim, stride) + lane, true);
  T *x = memory, *moves = x + ndim * stride, *parts = moves + ndim * stride;
  for (Index d = 0; d < ndim; ++d) std::copy_n(start + d * n, n, x + d * stride);
  for (Index step = 0; step < steps; ++step) {
    check(0 <= rows[step] && rows[step] < n / 2, "mdsjax: a row is out of range");
    const Index shift = rows[step] + 1, at = rows[step] * n, ahead = Index(rows[std::min(step + 1, steps - 1)]) * n;
    const T rate = rates[step];
    for (Index d = 0; d < ndim; ++d) std::copy_n(x + d * stride, shift, x + d * stride + n);
    unrolled(ndim, [&](auto p) {
      auto gap = [&](Index d, Index i) { return load(x + d * stride + i) - load(x + d * stride + i + shift); };
      for (Index i = 0; i < n; i += L) {
        __builtin_prefetch((const void*)(uintptr_t(delta) + (ahead + i) * sizeof(T)));
        if (weights) __builtin_prefetch((const void*)(uintptr_t(weights) + (ahead + i) * sizeof(T)));
        V q = all(T(1e-12));
        for (Index d = 0; d < p; ++d) q += gap(d, i) * gap(d, i);
        store(parts + i, refine_inverse_root<T>(q, estimate_inverse_root<T>(q)));
      }
      for (Index i = 0; i < n; i += L) {
        const V target = load_last(delta + at + i, n - i, delta + cells, T(-1));
        const V share = rate * (weights ? load_last(weights + at + i, n - i, weights + cells, T(0)) : all(T(1)));
        const V part = target >= 0 ? (share < 1 ? share : all(T(1))) * (target * load(parts + i) - 1) / 2 : V{};
        for (Index d = 0; d < p; ++d) store(moves + d * stride + lane + i, part * gap(d, i));
      }
    });
    for (Index d = 0; d < ndim; ++d) {
      T *column = x + d * stride, *own = moves + d * stride + lane;
      std::copy_n(own + n - shift, shift, own - shift);
      for (Index i = 0; i < n; i += L) store(column + i, load(column + i) + load(own + i) - load(own + i - shift));
    }
  }
  T* points = call.out.whole(n * ndim);
  for (Index d = 0; d < ndim; ++d) std::copy_n(x + d * stride, n, points + d * n);
}
