// Vectors as wide as the instruction set of this build.
#pragma once

#include <cmath>
#include <cstring>
#include <limits>

#include "call.h"

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#if defined(__AVX512F__)
constexpr int kBytes = 64;
#elif defined(__AVX2__)
constexpr int kBytes = 32;
#else
constexpr int kBytes = 16;
#endif

#define INLINE inline __attribute__((always_inline))

template <class T>
struct Lanes {
  static constexpr bool wide = sizeof(T) == 8;
  static constexpr int count = kBytes / sizeof(T), mantissa = wide ? 52 : 23, bias = wide ? 1023 : 127;
  using Word = std::conditional_t<wide, uint64_t, uint32_t>;
  typedef T Vector __attribute__((vector_size(kBytes)));
  typedef Word Words __attribute__((vector_size(kBytes)));
};
template <class T>
using Vector = typename Lanes<T>::Vector;

template <class T>
INLINE Vector<T> all(T value) {
  return value - Vector<T>{};
}

template <class T>
INLINE Vector<T> load(const T* from, Index count = Lanes<T>::count) {
  Vector<T> vector{};
  std::memcpy(&vector, from, count * sizeof(T));
  return vector;
}

template <class T>
INLINE void store(T* to, Vector<T> vector) {
  std::memcpy(to, &vector, sizeof vector);
}

// The `left` entries that remain, then `blank`. Nothing at or after `end` is read.
template <class T>
INLINE Vector<T> load_last(const T* from, Index left, const T* end, T blank) {
  static constexpr T lane[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  if (left >= Lanes<T>::count) return load(from);
  const Vector<T> vector = end - from >= Lanes<T>::count ? load(from) : load(from, left);
  return load(lane) < T(left) ? vector : all(blank);
}

template <class T>
INLINE T sum(Vector<T> vector) {
  typedef T Part __attribute__((vector_size(16)));
  Part parts[kBytes / 16];
  std::memcpy(parts, &vector, kBytes);
  for (int k = 1; k < kBytes / 16; ++k) parts[0] += parts[k];
  if constexpr (Lanes<T>::wide) return parts[0][0] + parts[0][1];
  else return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
}

template <class T>
__attribute__((noinline)) T dot(const T* a, const T* b, Index size) {
  constexpr int L = Lanes<T>::count;
  Vector<T> even{}, odd{};
  Index k = 0;
  for (; k + 2 * L <= size; k += 2 * L) even += load(a + k) * load(b + k), odd += load(a + k + L) * load(b + k + L);
  if (k + L <= size) even += load(a + k) * load(b + k), k += L;
  T rest = 0;
  for (; k < size; ++k) rest += a[k] * b[k];
  return sum<T>(even + odd) + rest;
}

template <class T>
__attribute__((noinline)) void add(T* __restrict to, T factor, const T* __restrict from, Index size) {
  for (Index k = 0; k < size; ++k) to[k] += factor * from[k];
}

// The inverse square root of an x within the range of float, in two stages. An estimate and a series beat a square
// root and a division, except in the portable build, whose estimate is exact.
template <class T>
INLINE Vector<T> estimate_inverse_root(Vector<T> x) {
  constexpr bool wide = Lanes<T>::wide;
#if defined(__AVX512F__)
  if constexpr (wide) return _mm512_maskz_rsqrt14_pd(0xFF, x);
  else return _mm512_maskz_rsqrt14_ps(0xFFFF, x);
#elif defined(__AVX2__)
  if constexpr (wide) return _mm256_cvtps_pd(_mm_rsqrt_ps(_mm256_cvtpd_ps(x)));
  else return _mm256_rsqrt_ps(x);
#elif defined(__SSE2__)
  if constexpr (wide) return 1 / _mm_sqrt_pd(x);
  else return 1 / _mm_sqrt_ps(x);
#elif defined(__aarch64__)
  if constexpr (wide) return 1 / vsqrtq_f64(x);
  else return 1 / vsqrtq_f32(x);
#else
  for (int k = 0; k < (wide ? 2 : 4); ++k) x[k] = 1 / std::sqrt(x[k]);
  return x;
#endif
}

template <class T>
INLINE Vector<T> refine_inverse_root(Vector<T> x, Vector<T> y) {
  const Vector<T> e = 1 - x * y * y;
  if constexpr (kBytes == 16) return y;
  else if constexpr (Lanes<T>::wide) return y + y * e * ((0.5 + e * 0.375) + e * e * (0.3125 + e * 0.2734375));
  else return y + y * e * (0.5f + e * 0.375f);
}

constexpr double kLog2 = 0.6931471805599453094;

// For positive x: the exponent, and the series of atanh on the mantissa.
template <class T>
INLINE Vector<T> logarithm(Vector<T> x) {
  using L = Lanes<T>;
  using Words = typename L::Words;
  const T shift = T(uint64_t(1) << L::mantissa);
  const Words exponent = ((Words)x + ((Words)all(T(1)) - (Words)all(T(0.70710678118654752)))) >> L::mantissa;
  const Vector<T> m = (Vector<T>)((Words)x - ((exponent - L::bias) << L::mantissa)), s = (m - 1) / (m + 1), s2 = s * s;
  Vector<T> series{};
  for (int k = L::wide ? 21 : 9; k > 0; k -= 2) series = series * s2 + T(2.0 / k);
  return ((Vector<T>)(exponent | (Words)all(shift)) - (shift + L::bias)) * T(kLog2) + s * series;
}

template <class T>
INLINE Vector<T> exponential(Vector<T> x) {
  using L = Lanes<T>;
  const T shift = T(uint64_t(3) << (L::mantissa - 1)), limit = T((L::bias - 1) * kLog2);
  const Vector<T> rounded = x * T(1 / kLog2) + shift, whole = rounded - shift;
  const Vector<T> rest = (x - whole * T(0.693359375)) + whole * T(2.1219444005469058277e-4);
  Vector<T> series = all(T(1));
  for (int k = L::wide ? 13 : 7; k > 0; --k) series = series * (rest * T(1.0 / k)) + 1;
  series *= (Vector<T>)(((typename L::Words)rounded + L::bias) << L::mantissa);
  return x > limit ? all(std::numeric_limits<T>::infinity()) : x < -limit ? Vector<T>{} : series;
}
