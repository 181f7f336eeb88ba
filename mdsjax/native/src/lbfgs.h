// All of a step of solvers/lbfgs.py but the evaluation, in place.
#pragma once

#include "lanes.h"

template <class T>
struct Lbfgs {
  Index k, size, stride;
  T *theta, *loss, *grad, *trial;
  T* vectors;  // k moves, then k changes, `stride` apart
  T* table;    // the inverse (k, k), the curvatures (k), the scale, the number stored, and the length

  static Index table_size(Index k) { return product(k, k + 1) + 3; }
  T* move(Index slot) const { return vectors + slot * stride; }
  T* change(Index slot) const { return vectors + (k + slot) * stride; }
  T norm(const T* vector) const { return std::sqrt(dot(vector, vector, size)); }

  void propose() const {
    const T *inverse = table, *curvatures = table + k * k, scale = curvatures[k], length = curvatures[k + 2];
    const Index filled = curvatures[k + 1] >= 0 && curvatures[k + 1] < T(k) ? Index(curvatures[k + 1]) : k;
    Scratch<T> memory(3 * k, true);
    T *along = memory, *first = along + k, *second = first + k;
    std::copy_n(grad, size, trial);
    for (Index a = 0; a < filled; ++a) along[a] = dot(move(a), grad, size);
    for (Index a = 0; a < filled; ++a)
      first[a] = dot(inverse + a * k, along, k), add(trial, -first[a], change(a), size);
    for (Index i = 0; i < size; ++i) trial[i] *= scale;
    for (Index a = 0; a < filled; ++a)
      add(second, curvatures[a] * first[a] - dot(change(a), trial, size), inverse + a * k, k);
    for (Index a = 0; a < filled; ++a) add(trial, second[a], move(a), size);
    const T factor = length / std::max(norm(trial) / std::max(norm(theta), T(1)), T(1));
    for (Index i = 0; i < size; ++i) trial[i] = theta[i] - factor * trial[i];
  }

  // Takes in the loss and gradient at the trial point and proposes the next. Returns whether the run has stalled.
  bool advance(T trial_loss, const T* trial_grad) const {
    const T eps = std::numeric_limits<T>::epsilon();
    T *inverse = table, *curvatures = table + k * k, &scale = curvatures[k], &stored = curvatures[k + 1];
    T& length = curvatures[k + 2];
    if (length == 0 && scale == 0) {  // a blank table: the trial is the start
      std::copy_n(trial, size, theta), std::copy_n(trial_grad, size, grad), *loss = trial_loss;
      return scale = length = 1, propose(), false;
    }
    Scratch<T> memory(2 * size + k, true);
    T *s = memory, *y = s + size, *along = y + size;
    for (Index i = 0; i < size; ++i) s[i] = trial[i] - theta[i], y[i] = trial_grad[i] - grad[i];
    const T promised = -dot(s, grad, size), curvature = dot(s, y, size), by_slope = promised - curvature / 2;
    T fall = *loss - trial_loss;
    if (std::abs(fall) <= 16 * eps * std::max(std::abs(*loss), T(1))) fall = by_slope;
    if (!std::isfinite(trial_loss + by_slope)) fall = -std::numeric_limits<T>::infinity();
    const T step = norm(s), turn = norm(y);
    const bool success = promised > 0 && fall > T(1e-4) * promised, convex = curvature > T(1e-6) * step * turn;
    const T shorter = promised > fall ? std::clamp(promised / (2 * (promised - fall)), T(0.1), T(0.5)) : T(0.5);
    length = !success ? shorter * length : convex ? 1 : 3 * length;
    if (success && convex) {
      check(stored >= 0 && stored < T(2 * k), "mdsjax: the memory is malformed");
      const Index slot = Index(stored) % k;
      for (Index a = 0; a < k; ++a) {
        inverse[a * k + slot] = inverse[slot * k + a] = 0;
        if (T(a) < stored) along[a] = dot(move(a), y, size);
      }
      for (Index a = 0; a < k; ++a)
        inverse[a * k + slot] = (a == slot ? 1 : -dot(inverse + a * k, along, k)) / curvature;
      std::copy_n(s, size, move(slot)), std::copy_n(y, size, change(slot));
      curvatures[slot] = curvature, scale = curvature / (turn * turn),
      stored = stored + 1 < T(2 * k) ? stored + 1 : T(k);
    }
    const bool spent = !success && (!(promised > 0) || !(step > eps * norm(theta)));
    const bool forget = (spent || length < T(1e-6)) && stored > 0;
    if (forget) std::fill_n(inverse, k * k, T(0)), scale = length = 1, stored = 0;
    if (success)
      std::copy_n(trial, size, theta), std::copy_n(trial_grad, size, grad), *loss = std::min(*loss, trial_loss);
    propose();
    return spent && !forget;
  }
};

template <class T>
void lbfgs(Call<T>& call) {
  const Index k = call.next(), stride = call.next(), size = call.next();
  check(k && size <= stride, "mdsjax: the memory is malformed");
  // XLA gives the outputs the buffers of the inputs; another caller may not.
  auto carried = [&](Index count) {
    T *from = call.reals.whole(count), *to = call.out.whole(count);
    if (from != to) std::copy_n(from, count, to);
    return to;
  };
  const Lbfgs<T> state{k,
                       size,
                       stride,
                       carried(stride),
                       carried(1),
                       carried(stride),
                       carried(stride),
                       carried(product(2, k, stride)),
                       carried(Lbfgs<T>::table_size(k))};
  const T trial_loss = *call.reals.whole(1);
  *call.out_ints.whole(1) = state.advance(trial_loss, call.reals.whole(size));
  *call.out.whole(1) = state.norm(state.grad);
}
