// A whole problem as a function of θ. native/layout.py writes what is read here.
#pragma once

#include "pairs.h"

enum FrameCode { kIdentity, kCentered, kMatrix };
enum ModelCode { kShared, kDiagonal, kFull };

// A frame of core/frames.py, from `size` coordinates to n points. Columns are `stride` apart on both sides.
template <class T>
struct Frame {
  Index code, n, size, ndim, stride;
  const T *data, *mirror;  // the first holds the scales, or the matrix

  void reflect(T* column) const { add(column, -dot(mirror, column, n), mirror, n); }

  void expand(const T* from, T* to, const Pool& pool) const {
    if (code == kMatrix) {
      accumulate(pool, n, n * size, to, 0, [&](Index begin, Index end, T*) {
        for (Index i = begin; i < end; ++i)
          for (Index d = 0; d < ndim; ++d) to[d * stride + i] = dot(data + i * size, from + d * stride, size);
        return 0.0;
      });
      return;
    }
    for (Index d = 0; d < ndim; ++d, from += stride, to += stride) {
      std::copy_n(from, size, to + n - size);
      if (code == kIdentity) continue;
      reflect(to);
      for (Index i = 0; i < n; ++i) to[i] *= data[i];
    }
  }

  // Adds the transpose of `expand` of `from`, which is spoilt.
  void pull_back(T* from, T* to, const Pool& pool) const {
    if (code == kMatrix) {
      accumulate(pool, n, n * size, to, ndim * stride, [&](Index begin, Index end, T* sums) {
        for (Index i = begin; i < end; ++i)
          for (Index d = 0; d < ndim; ++d) add(sums + d * stride, from[d * stride + i], data + i * size, size);
        return 0.0;
      });
      return;
    }
    for (Index d = 0; d < ndim; ++d, from += stride, to += stride) {
      for (Index i = 0; code == kCentered && i < n; ++i) from[i] *= data[i];
      if (code == kCentered) reflect(from);
      add(to, T(1), from + n - size, size);
    }
  }
};

template <class T>
Pairs<T> read_pairs(Call<T>& call) {
  Pairs<T> pairs{};
  Level<T>& level = pairs.level;
  pairs.listed = call.next(), pairs.count = call.next(), pairs.height = call.next(), pairs.width = call.next();
  pairs.shares = call.next();
  const Index weighted = call.next(), cells = product(pairs.count, pairs.height, pairs.width);
  level.code = call.next(), level.groups = call.next(), level.splines = call.next();
  check(pairs.listed ? cells == pairs.count : level.code == kRatio, "mdsjax: the pairs and the level do not agree");
  check(level.code <= kSplines && level.groups && pairs.count && pairs.count % level.groups == 0 &&
            (level.code == kSplines) == (level.splines > 0),
        "mdsjax: the level is malformed");
  pairs.first = call.ints.take(pairs.count * (pairs.listed ? 1 : 2));
  pairs.second = call.ints.take(pairs.listed ? pairs.count : 0);
  level.ties = call.ints.take(level.code == kRatio || level.code == kSplines ? 0 : pairs.count);
  pairs.delta = call.reals.take(cells);
  pairs.weights = weighted ? call.reals.take(cells) : nullptr;
  level.columns = call.reals.take(product(level.splines, pairs.count));
  return pairs;
}

template <class T>
void objective(Call<T>& call) {
  const Index code = call.next(), n = call.next(), sources = call.next(), ndim = call.next(), rank = call.next();
  const Index model = call.next(), anchored = call.next(), threads = call.next(), kind = call.next(), q = call.next();
  check(n && sources && ndim && rank && model <= kFull && (model == kFull || rank == ndim) && kind <= kMatrix &&
            (kind == kMatrix ? q <= n : q == n - kind),
        "mdsjax: the basis is malformed");
  const Index each = model == kFull ? product(ndim, rank) : model * ndim, cut = product(q, ndim);
  const Index size = cut + product(sources, each), lane = (n + 31) / 16 * 16;
  const Index count = product(sources, n), stride = (count + 31) / 16 * 16;
  Index room;
  const T *theta = call.reals.whole(size), *numbers = call.reals.take(4), *squeeze = call.reals.take(2);
  const T r = numbers[0], norm = numbers[1], radius = numbers[2], gain = numbers[3];
  const T* data = call.reals.take(kind == kMatrix ? product(n, q) : n * kind);
  const Frame<T> frame{kind, n, q, ndim, lane, data, call.reals.take(kind == kCentered ? n : 0)};
  const T* rest = call.reals.take(anchored ? product(n, ndim) : 0);
  const Pairs<T> pairs = read_pairs(call);
  check(q && sources <= pairs.count, "mdsjax: the basis and the pairs do not agree");
  T *loss = call.out.whole(1), *gradient = call.out.whole(size, &room);
  const Pool pool = threads ? call.pool : Pool{};

  const Index flat = product(ndim, lane), stacked = product(rank, stride);
  Scratch<T> memory(4 * flat + 2 * stacked, true);
  T *coordinates = memory, *common = coordinates + flat, *pull = common + flat, *pulled = pull + flat;
  T *points = pulled + flat, *sums = points + stacked;
  for (Index d = 0; d < ndim; ++d)
    for (Index i = 0; i < q; ++i) coordinates[d * lane + i] = theta[i * ndim + d];
  frame.expand(coordinates, common, pool);
  for (Index d = 0; anchored && d < ndim; ++d)
    for (Index i = 0; i < n; ++i) common[d * lane + i] += rest[i * ndim + d];

  // Each entry of each source's transform: its place in θ, its value, and the two columns that it links.
  auto for_entries = [&](const auto& use) {
    for (Index s = 0, k = cut; s < sources; ++s)
      for (Index d = 0; d < ndim; ++d)
        for (Index e = model == kFull ? 0 : d; e < (model == kFull ? rank : d + 1); ++e, ++k)
          use(k, model == kShared ? T(1) : gain * theta[k], d * lane, e * stride + s * n);
  };
  for_entries([&](Index, T entry, Index from, Index to) { add(points + to, radius * entry, common + from, n); });
  double value = pairs.descend(code, r, {points, count, rank, stride}, sums, pool) / norm;
  const T factor = 2 * radius / norm;
  for_entries([&](Index k, T entry, Index from, Index to) {
    add(pull + from, factor * entry, sums + to, n);
    if (model != kShared) gradient[k] = factor * gain * dot(common + from, sums + to, n);
  });
  frame.pull_back(pull, pulled, pool);
  for (Index d = 0; d < ndim; ++d) {
    const T *column = coordinates + d * lane, penalty = T(d) >= squeeze[1] ? squeeze[0] : 0;
    if (penalty > 0) value += penalty * dot(column, column, q) / 2, add(pulled + d * lane, penalty, column, q);
    for (Index i = 0; i < q; ++i) gradient[i * ndim + d] = pulled[d * lane + i];
  }
  std::fill(gradient + size, gradient + room, T(0));
  *loss = T(value);
}

template <class T>
void level_sets(Call<T>& call) {
  const Index size = call.next(), tied = call.next();
  const T *values = call.reals.take(size), *weights = call.reals.take(size);
  const int32_t* ties = tied ? call.ints.take(size) : nullptr;
  int32_t* sets = call.out_ints.whole(size);
  regress(values, weights, ties, size, 0, [&](Index k, int32_t set, T) { sets[k] = set; });
}
