// The best admissible targets, as in core/isotonic.py and core/levels.py.
#pragma once

#include <numeric>
#include <tuple>

#include "lanes.h"

enum LevelCode { kRatio, kPrimary, kSecondary, kTertiary, kZerosKept, kSplines };

struct LevelSet {
  double sum, weight;
  Index from;
};

// Puts a set on the stack, pooling adjacent violators. One without weight goes with the set before it.
INLINE void push(LevelSet* stack, Index& top, LevelSet set) {
  if (!(set.weight > 0)) return;
  for (; top && stack[top - 1].sum * set.weight >= set.sum * stack[top - 1].weight; --top)
    set = {set.sum + stack[top - 1].sum, set.weight + stack[top - 1].weight, stack[top - 1].from};
  stack[top] = set, stack[top].from *= top > 0, ++top;
}

// Isotonic regression: calls `use(from, to, mean)` for each level set.
//
// The sets end at the corners of the lower hull of the cumulative sums. Pooling entry by entry defeats branch
// prediction, so the hull of every sixteenth sum is found first. Only the few sums below that can be corners.
template <class T, class Use>
void pool_violators(const T* values, const T* weights, Index size, const Use& use) {
  constexpr Index kBlock = 16;
  Scratch<LevelSet> coarse(size / kBlock), fine(size);
  Index blocks = 0, top = 0;
  for (Index k = 0; k < size; k += kBlock) {
    double sum = 0, weight = 0;
    const Index end = std::min(k + kBlock, size);
#pragma omp simd reduction(+ : sum, weight)
    for (Index j = k; j < end; ++j) sum += double(weights[j]) * values[j], weight += weights[j];
    push(coarse, blocks, {sum, weight, k});
  }
  for (Index b = 0; b < blocks; ++b) {
    const Index end = b + 1 < blocks ? coarse[b + 1].from : size;
    const double mean = coarse[b].sum / coarse[b].weight;
    double height = 0;
    for (Index k = coarse[b].from; k < end;) {
      LevelSet run{0, 0, k};
      do {
        const double weight = weights[k], value = values[k];
        run.sum += weight * value, run.weight += weight, height += weight * (value - mean);
      } while (++k < end && height > 0);
      push(fine, top, run);
    }
  }
  if (!top) use(0, size, T(0));
  for (Index k = 0; k < top; ++k)
    use(fine[k].from, k + 1 < top ? fine[k + 1].from : size, T(fine[k].sum / fine[k].weight));
}

// Sorts each tie by value into `sorted`, beginning from `order`. Positions break draws, so that the outcome does not
// depend on where it began.
template <class T>
void sort_ties(const T* values, const int32_t* ties, Index size, int32_t* __restrict order, T* __restrict sorted) {
  auto value_at = [&](int32_t at) { return values[at] == values[at] ? values[at] : 0; };
  for (Index from = 0, to; from < size; from = to) {
    for (to = from + 1; to < size && ties[to] == ties[from];) ++to;
    Index budget = 24 * (to - from);
    for (Index k = from; k < to; ++k) {
      const int32_t at = order[k];
      const T value = value_at(at);
      Index slot = k;
      for (; slot > from && value <= sorted[slot - 1] && budget > 0; --slot, --budget) {
        if (value == sorted[slot - 1] && at > order[slot - 1]) break;
        sorted[slot] = sorted[slot - 1], order[slot] = order[slot - 1];
      }
      sorted[slot] = value, order[slot] = at;
    }
    if (budget > 0) continue;
    Scratch<std::pair<T, int32_t>> keys(to - from);
    for (Index k = from; k < to; ++k) keys[k - from] = {sorted[k], order[k]};
    std::sort(keys + 0, keys + (to - from));
    for (Index k = from; k < to; ++k) std::tie(sorted[k], order[k]) = keys[k - from];
  }
}

// Isotonic regression in which ties may be reordered: `use(position, set, mean)`. Each thread keeps the order that it
// last found for the `group`, which is a head start for the next step of a run.
template <class T, class Use>
void regress(const T* values, const T* weights, const int32_t* ties, Index size, Index group, const Use& use) {
  int32_t set = 0;
  if (!ties || !size || ties[size - 1] == size - 1)
    return pool_violators(values, weights, size, [&](Index from, Index to, T mean) {
      for (Index k = from; k < to; ++k) use(k, set, mean);
      ++set;
    });
  thread_local std::vector<std::vector<int32_t>> orders;
  if (Index(orders.size()) <= group) orders.resize(group + 1);
  std::vector<int32_t>& kept = orders[group];
  bool fits = Index(kept.size()) == size;
  for (Index k = 0; fits && k < size; ++k) fits = ties[kept[k]] == ties[k];
  if (!fits) kept = std::vector<int32_t>(size), std::iota(kept.begin(), kept.end(), 0);
  int32_t* order = kept.data();
  Scratch<T> sorted(size), sorted_weights(size);
  sort_ties<T>(values, ties, size, order, sorted);
  for (Index k = 0; k < size; ++k) sorted_weights[k] = weights[order[k]];
  pool_violators<T>(sorted, sorted_weights, size, [&](Index from, Index to, T mean) {
    for (Index k = from; k < to; ++k) use(order[k], set, mean);
    ++set;
  });
}

// Only the means of the ties are ordered. Secondary ties get that mean; tertiary ones are shifted to it, and
// entries that would fall below `floor` are held at zero.
template <class T>
void order_means(const T* fitted, const T* weights, const int32_t* ties, Index size, bool shift, T floor, T* best) {
  const Index count = Index(ties[size - 1]) + 1;
  check(0 < count && count <= size, "mdsjax: a tie is out of range");
  Scratch<T> memory(5 * count);
  Scratch<char> held(size, true);
  T *total = memory, *loose = total + count, *means = loose + count, *stiff = means + count, *ordered = stiff + count;
  for (int round = 0, changed = 1;; ++round) {
    std::fill_n(total, 3 * count, T(0));
    for (Index k = 0; k < size;) {
      const Index tie = ties[k];
      check(0 <= tie && tie < count, "mdsjax: a tie is out of range");
      T whole = 0, free = 0, moment = 0;
      for (; k < size && ties[k] == tie; ++k) {
        const T weight = held[k] ? 0 : weights[k];
        whole += weights[k], free += weight, moment += weight * fitted[k];
      }
      total[tie] = whole, loose[tie] = free, means[tie] = whole > 0 ? moment / whole : 0;
    }
    for (Index t = 0; t < count; ++t) {
      loose[t] = loose[t] > 0 ? total[t] / loose[t] : 0;
      stiff[t] = total[t] * loose[t];
    }
    regress<T>(means, stiff, nullptr, count, 0, [&](Index t, int32_t, T mean) { ordered[t] = mean; });
    for (Index k = 0; k < size; ++k)
      best[k] = shift ? fitted[k] + (ordered[ties[k]] - means[ties[k]]) * loose[ties[k]] : ordered[ties[k]];
    if (!shift) return;
    if (round == 30) break;
    changed = 0;
    for (Index k = 0; k < size; ++k)
      changed |= weights[k] > 0 && held[k] != (best[k] < floor), held[k] = best[k] < floor;
    if (!changed) break;
  }
  for (Index k = 0; k < size; ++k) best[k] = held[k] ? 0 : best[k];
}

// Least squares on `count` columns with non-negative coefficients, by Murty's pivoting.
template <class T>
void fit_non_negative(const T* columns, Index count, const T* fitted, const T* weights, Index size, T* best) {
  const double eps = std::numeric_limits<T>::epsilon();
  Scratch<double> memory(product(count, 2 * count + 3), true);
  double *gram = memory, *system = gram + count * count, *right = system + count * count, *x = right + count;
  double *held = x + count, trace = eps, largest = 0;
  for (Index a = 0; a < count; ++a) {
    for (Index k = 0; k < size; ++k) best[k] = weights[k] * columns[a * size + k];
    for (Index b = 0; b <= a; ++b) gram[a * count + b] = gram[b * count + a] = dot(best, columns + b * size, size);
    right[a] = dot(best, fitted, size), trace += gram[a * count + a], largest = std::max(largest, std::abs(right[a]));
  }
  for (Index a = 0; a < count; ++a) gram[a * count + a] += 8 * eps * trace;
  for (Index round = 0, wrong = 0; wrong < count && round <= 50 * count; ++round) {
    for (Index a = 0; a < count; ++a) {
      for (Index b = 0; b < count; ++b) system[a * count + b] = held[a] || held[b] ? a == b : gram[a * count + b];
      x[a] = held[a] ? 0 : right[a];
    }
    for (Index a = 0; a < count; ++a)
      for (Index b = a + 1; b < count; ++b) {
        const double factor = -system[b * count + a] / system[a * count + a];
        add(system + b * count, factor, system + a * count, count), x[b] += factor * x[a];
      }
    for (Index a = count - 1; a >= 0; --a)
      x[a] = (x[a] - dot(system + a * count + a + 1, x + a + 1, count - a - 1)) / system[a * count + a];
    for (wrong = 0; wrong < count; ++wrong)
      if (held[wrong] ? dot(gram + wrong * count, x, count) - right[wrong] < -64 * eps * largest : x[wrong] < 0) break;
    if (wrong < count) held[wrong] = !held[wrong];
  }
  std::fill_n(best, size, T(0));
  for (Index a = 0; a < count; ++a) add(best, T(x[a]), columns + a * size, size);
}

template <class T>
struct Level {
  Index code, groups, splines;
  const int32_t* ties;
  const T* columns;

  // Turns the `target` of one group into the nearest admissible one of the same size. `fitted` is spoilt.
  void transform(Index group, Index size, bool homogeneous, const T* weights, T* fitted, T* target) const {
    Scratch<T> memory(size), centred(homogeneous ? 0 : splines * size);
    T *best = memory, centre = 0;
    const T* basis = columns + group * splines * size;
    if (!homogeneous) {
      const T total = T(std::accumulate(weights, weights + size, 0.0));
      auto subtract_mean = [&](const T* from, T* to) {
        const T mean = total > 0 ? dot(weights, from, size) / total : 0;
        for (Index k = 0; k < size; ++k) to[k] = from[k] - mean;
        return mean;
      };
      centre = subtract_mean(target, target), subtract_mean(fitted, fitted);
      for (Index a = 1; a < splines; ++a) subtract_mean(basis + a * size, centred + (a - 1) * size);
      basis = centred;
    }
    for (Index k = 0; code == kZerosKept && k < size; ++k) fitted[k] *= T(target[k] > 0);
    const T floor = homogeneous ? 0 : -std::numeric_limits<T>::infinity();
    if (code == kSplines) fit_non_negative(basis, splines - !homogeneous, fitted, weights, size, best);
    else if (code != kPrimary) order_means(fitted, weights, ties + group * size, size, code == kTertiary, floor, best);
    else regress(fitted, weights, ties + group * size, size, group, [&](Index k, int32_t, T mean) { best[k] = mean; });
    double wanted = 0, found = 0;
#pragma omp simd reduction(+ : wanted, found)
    for (Index k = 0; k < size; ++k)
      wanted += weights[k] * target[k] * target[k], found += weights[k] * best[k] * best[k];
    const T scale = T(std::sqrt(wanted / found));
    for (Index k = 0; k < size; ++k) target[k] = centre + (found > 0 ? best[k] * scale : target[k]);
  }
};
