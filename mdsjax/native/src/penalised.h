// The criterion of models/penalised.py and its gradient, in the points and in the parameters of models/cone.py.
#pragma once

#include <cmath>

#include "call.h"

template <class T>
void penalised(Call<T>& call) {
  const Index rows = call.next(), columns = call.next(), ndim = call.next(), groups = call.next(), most = call.next();
  const Index angled = call.next(), lifted = call.next(), floating = call.next();
  const Index cells = product(rows, columns), places = product(rows + columns, ndim);
  check(cells && groups && most && cells % groups == 0, "mdsjax: the groups are malformed");
  const Index each = cells / groups, width = 1 + most + (angled ? each : 0), size = 1 + product(groups, width);
  const int32_t* rank = call.ints.take(cells);
  const T *points = call.reals.take(places), *given = call.reals.take(size), *penalty = call.reals.take(2);
  const T alpha = *call.reals.take(1), radius = *call.reals.take(1), *gains = call.reals.take(3);
  const T *position = call.reals.take(cells), *weights = call.reals.take(cells);
  const T *used = call.reals.take(product(groups, most)), *tied = call.reals.take(angled ? cells : 0);
  T *loss = call.out.whole(1), *pulls = call.out.whole(places), *slopes = call.out.whole(size);

  struct Group {
    double weight, sum, squares, variance, misfit;
  };
  std::vector<Group> sums(groups);
  Scratch<T> memory(4 * cells + product(groups + 2, most + 1), true);
  T *d = memory, *free = d + cells, *share = free + cells, *turn = share + cells, *steps = turn + cells;
  T *below = steps + groups * (most + 1), *within = below + most + 1;
  double weight = 0, squares = 0, distances = 0;
  for (Index i = 0, c = 0; i < rows; ++i)
    for (Index j = rows; j < rows + columns; ++j, ++c) {
      T q = 0;
      for (Index k = 0; k < ndim; ++k) {
        const T gap = points[i * ndim + k] - points[j * ndim + k];
        q += gap * gap;
      }
      d[c] = std::sqrt(q), distances += weights[c] * q;
    }
  for (Index g = 0; g < groups; ++g) {
    const T* own = given + 1 + g * width;
    T *step = steps + g * (most + 1), intercept = lifted ? gains[0] * own[0] * gains[0] * own[0] : 0;
    below[0] = 0;
    for (Index k = 0; k < most; ++k) {
      step[k] = gains[1] * own[1 + k] * gains[1] * own[1 + k] * used[g * most + k];
      below[k + 1] = below[k] + step[k];
    }
    Group& sum = sums[g];
    for (Index k = 0, c = g * each; k < each; ++k, ++c) {
      check(0 <= rank[c] && rank[c] <= most, "mdsjax: a rank is out of range");
      if (angled && tied[c] > 0) {
        const T angle = gains[2] * own[1 + most + k], sine = std::sin(angle);
        share[c] = sine * sine, turn[c] = 2 * gains[2] * sine * std::cos(angle);
      }
      free[c] =
          intercept + alpha * below[most] * position[c] + (1 - alpha) * (below[rank[c]] + share[c] * step[rank[c]]);
      sum.weight += weights[c], sum.sum += weights[c] * free[c], sum.squares += weights[c] * free[c] * free[c];
    }
    weight += sum.weight, squares += sum.squares;
  }

  const double scale =
      floating ? std::sqrt(distances / squares) * std::exp(given[0]) : radius * std::sqrt(weight / squares);
  double stress = 0, flatness = 0, active = 0, by_scale = 0;
  for (Index g = 0; g < groups; ++g) {
    Group& sum = sums[g];
    if (!(sum.weight > 0)) continue;
    const double mean = sum.sum / sum.weight;
    double along = 0;
    for (Index c = g * each; c < (g + 1) * each; ++c) {
      const double residual = scale * free[c] - d[c];
      sum.variance += weights[c] * (free[c] - mean) * (free[c] - mean);
      sum.misfit += weights[c] * residual * residual, along += weights[c] * residual * d[c];
    }
    const double part = sum.squares > 0 ? sum.weight / (weight * scale * scale * sum.squares) : 0;
    stress += part * sum.misfit, by_scale += 2 * part * along, active += 1;
    flatness += sum.variance > 0 ? sum.sum * mean / sum.variance : 0;
  }
  const double base = 1 + penalty[1] * flatness / active, factor = std::pow(base, 1 / double(penalty[0]));
  const double by_flatness = stress * factor * penalty[1] / (penalty[0] * base * active);
  by_scale *= factor;  // in the logarithm of the scale
  *loss = T(stress * factor), slopes[0] = T(floating ? by_scale : 0);

  std::fill_n(pulls, places, T(0));
  for (Index g = 0, i = 0, j = rows; g < groups; ++g) {
    const Group& sum = sums[g];
    const double part = sum.squares > 0 ? 2 * factor * sum.weight / (weight * scale * scale * sum.squares) : 0;
    const double mean = sum.weight > 0 ? sum.sum / sum.weight : 0,
                 ratio = sum.variance > 0 ? sum.sum / sum.variance : 0;
    const double shrink = (sum.squares > 0 ? part * sum.misfit / sum.squares : 0) + by_scale / squares;
    const double stiffness = sum.variance > 0 ? 2 * by_flatness * ratio * mean / sum.variance : 0;
    const double lift = sum.weight > 0 ? 2 * by_flatness * ratio / sum.weight : 0,
                 grow = floating ? by_scale / distances : 0;
    const T *own = given + 1 + g * width, *step = steps + g * (most + 1);
    T *slope = slopes + 1 + g * width, all = 0, straight = 0;
    std::fill_n(below, 2 * (most + 1), T(0));
    for (Index k = 0, c = g * each; k < each; ++k, ++c) {
      const double residual = scale * free[c] - d[c];
      const T push = T(weights[c] * (part * scale * residual - shrink * free[c] + lift - stiffness * (free[c] - mean)));
      all += push, straight += push * position[c], below[rank[c]] += push, within[rank[c]] += push * share[c];
      if (angled) slope[1 + most + k] = (1 - alpha) * push * step[rank[c]] * turn[c];
      const T pull = d[c] > 0 ? T(weights[c] * (grow - part * residual / d[c])) : 0;
      for (Index axis = 0; axis < ndim; ++axis) {
        const T force = pull * (points[i * ndim + axis] - points[j * ndim + axis]);
        pulls[i * ndim + axis] += force, pulls[j * ndim + axis] -= force;
      }
      if (++j == rows + columns) j = rows, ++i;
    }
    slope[0] = lifted ? 2 * gains[0] * gains[0] * own[0] * all : 0;
    T above = 0;
    for (Index k = most - 1; k >= 0; --k) {
      above += below[k + 1];
      const T push = alpha * straight + (1 - alpha) * (above + within[k]);
      slope[1 + k] = 2 * gains[1] * gains[1] * own[1 + k] * used[g * most + k] * push;
    }
  }
}
