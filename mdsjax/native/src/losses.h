// The losses of core/losses.py, on vectors of targets t and squared distances q.
#pragma once

#include "lanes.h"

enum LossCode { kStress, kSStress, kRStress, kLog, kHuber };

template <class T, LossCode code>
struct Loss {
  using V = Vector<T>;
  static constexpr bool homogeneous = code != kLog;
  static constexpr T coincidence = 256 * std::numeric_limits<T>::epsilon() * std::numeric_limits<T>::epsilon();
  static constexpr bool rooted = code == kStress || code == kHuber;
  T r;  // the power of rStress, or Huber's threshold

  INLINE V clipped(V residual) const {
    const V floored = residual < -r ? all(-r) : residual;
    return floored > r ? all(r) : floored;
  }

  INLINE V value(V weight, V residual) const {
    if constexpr (code == kHuber) return weight * clipped(residual) * (2 * residual - clipped(residual));
    return weight * residual * residual;
  }

  INLINE V target(V delta) const {
    if constexpr (code == kLog) return logarithm<T>(delta > 0 ? delta : all(T(1)));
    return code == kSStress ? delta * delta : delta;
  }

  // The costly part y comes in two stages. In loops of their own they keep the processor busier than one long chain.
  INLINE V estimate(V q) const {
    const V floored = q > coincidence ? q : all(coincidence);
    if constexpr (rooted) return estimate_inverse_root<T>(floored);
    return code == kSStress ? q : logarithm<T>(floored);
  }

  INLINE V refine(V q, V y) const {
    if constexpr (rooted) return refine_inverse_root<T>(q > coincidence ? q : all(coincidence), y);
    return code == kRStress ? exponential<T>(r * y) : y;
  }

  // Returns the fitted value, and sets the derivative of the value in q.
  INLINE V fitted(V t, V q, V y, V& slope) const {
    const auto apart = q > coincidence;
    const V zero{};
    if constexpr (code == kSStress) return slope = 2 * (q - t), q;
    if constexpr (code == kStress) return slope = 1 - t * (apart ? y : zero), q * y;
    if constexpr (code == kHuber) return slope = apart ? clipped(q * y - t) * y : all(T(1)), q * y;
    const V floored = apart ? q : all(coincidence);
    if constexpr (code == kLog) return slope = apart ? (y / 2 - t) / floored : zero, y / 2;
    const V push = r < 1 ? (apart ? t : zero) : t, pull = r < T(0.5) ? (apart ? y : zero) : y;
    return slope = 2 * r * (pull - push) * y / floored, apart ? y : zero;
  }
};

// Returns `use(loss)`. Beyond the range of float, which `reach` tells, stress is computed as rStress.
template <class T, class Use>
auto with_loss(Index code, T r, T reach, const Use& use) {
  check(code <= kHuber, "mdsjax: the loss is unknown");
  if (code == kStress && reach < T(1e15)) return use(Loss<T, kStress>{r});
  if (code == kHuber) return use(Loss<T, kHuber>{r});
  if (code == kSStress) return use(Loss<T, kSStress>{r});
  if (code == kLog) return use(Loss<T, kLog>{r});
  return use(Loss<T, kRStress>{r});
}

// The largest size of an entry; infinite if one is NaN.
template <class T>
T reach_of(const T* values, Index size) {
  T reach = 0, probe = 0;
#pragma omp simd reduction(max : reach) reduction(+ : probe)
  for (Index k = 0; k < size; ++k) reach = std::max(reach, std::abs(values[k])), probe += values[k] * 0;
  return probe == 0 ? reach : std::numeric_limits<T>::infinity();
}
