// What a kernel gets from its caller, XLA or ctypes: checked buffers, threads and scratch memory.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <stdexcept>
#include <thread>
#include <type_traits>
#include <vector>

#include "xla/ffi/api/c_api.h"

using Index = int64_t;

inline void check(bool holds, const char* otherwise) {
  if (!holds) throw std::invalid_argument(otherwise);
}

// A size made of others, which must not overflow.
inline Index product(Index a, Index b, Index c = 1) {
  check(a >= 0 && b >= 0 && c >= 0 && double(a) * double(b) < 1e15 && double(a * b) * double(c) < 1e15,
        "mdsjax: a size is out of range");
  return a * b * c;
}

struct Buffer {
  void* data;
  Index size, type;  // in elements; an XLA_FFI_DataType
};

// The buffers of one type, end to end. So arrays may come one by one, or packed into one padded buffer.
template <class T>
class Stream {
 public:
  Stream(const Buffer* buffers, Index count) : next_(buffers), end_(buffers + count) {}

  T* take(Index count) {
    check(count >= 0, "mdsjax: a size is negative");
    while (count && !left_) open();
    check(count <= left_, "mdsjax: a buffer is too short");
    left_ -= count, at_ += count;
    return at_ - count;
  }

  // The next buffer, of at least `least` elements and maybe padded.
  T* whole(Index least, Index* size = nullptr) {
    open();
    check(0 <= least && least <= left_, "mdsjax: a buffer is too short");
    if (size) *size = left_;
    left_ = 0;
    return at_;
  }

 private:
  void open() {
    constexpr Index type = std::is_same_v<T, int32_t> ? XLA_FFI_DataType_S32
                           : std::is_same_v<T, float> ? XLA_FFI_DataType_F32
                                                      : XLA_FFI_DataType_F64;
    while (next_ != end_ && next_->type != type) ++next_;
    check(next_ != end_, "mdsjax: a buffer is missing, or has another type");
    at_ = static_cast<T*>(next_->data), left_ = next_->size, ++next_;
  }
  const Buffer *next_, *end_;
  T* at_ = nullptr;
  Index left_ = 0;
};

// Runs blocks of work on XLA's pool, if there is one.
struct Pool {
  const XLA_FFI_CallFrame* frame = nullptr;

  void each(Index blocks, const std::function<void(Index)>& work) const {
    if (blocks > 1 && frame) return share(blocks, work);
    for (Index block = 0; block < blocks; ++block) work(block);
  }

 private:
  struct Job {
    std::function<void(Index)> work;
    Index blocks;
    std::atomic<Index> next{0}, done{0};
    std::atomic<bool> failed{false};

    void drain() {
      for (Index block; (block = next++) < blocks; ++done) try {
          work(block);
        } catch (...) {
          failed = true;
        }
    }
  };

  bool succeeded(XLA_FFI_Error* error) const {
    XLA_FFI_Error_Destroy_Args args{XLA_FFI_Error_Destroy_Args_STRUCT_SIZE, nullptr, error};
    if (error) frame->api->XLA_FFI_Error_Destroy(&args);
    return !error;
  }

  // The caller works too, and waits only for blocks that have begun, so a busy pool cannot deadlock it.
  void share(Index blocks, std::function<void(Index)> work) const {
    using Held = std::shared_ptr<Job>;
    Held job = std::make_shared<Job>();
    job->work = std::move(work), job->blocks = blocks;
    Index threads = 1;
    XLA_FFI_ThreadPool_NumThreads_Args size{XLA_FFI_ThreadPool_NumThreads_Args_STRUCT_SIZE, nullptr, frame->ctx,
                                            &threads};
    succeeded(frame->api->XLA_FFI_ThreadPool_NumThreads(&size));
    for (Index helper = 1; helper < std::min(threads, blocks); ++helper) {
      auto help = [](void* held) { (*std::unique_ptr<Held>(static_cast<Held*>(held)))->drain(); };
      Held* held = new Held(job);
      XLA_FFI_ThreadPool_Schedule_Args task{XLA_FFI_ThreadPool_Schedule_Args_STRUCT_SIZE, nullptr, frame->ctx, help,
                                            held};
      if (!succeeded(frame->api->XLA_FFI_ThreadPool_Schedule(&task))) delete held;
    }
    job->drain();
    while (job->done < blocks) std::this_thread::yield();
    check(!job->failed, "mdsjax: an index is out of range, or memory ran out");
  }
};

template <class T>
struct Call {
  Stream<T> reals, out;
  Stream<int32_t> ints, out_ints;
  Pool pool;

  Index next() { return product(*ints.take(1), 1); }
};

// Memory that a thread keeps between calls, unless it is large. It has slack for a last vector.
template <class T>
class Scratch {
 public:
  __attribute__((noinline)) explicit Scratch(Index size, bool zeroed = false) {
    if (!spare().empty()) held_ = std::move(spare().back()), spare().pop_back();
    if (Index(held_.size()) < size + 32) held_ = std::vector<T>(size + 32);
    start_ = held_.data();
    // On a cache line, so that no vector straddles two.
    if constexpr (std::is_floating_point_v<T>) start_ += -uintptr_t(start_) % 64 / sizeof(T);
    if (zeroed) std::fill_n(start_, size + 16, T{});
  }
  __attribute__((noinline)) ~Scratch() {
    if (held_.size() * sizeof(T) <= 1 << 24) spare().push_back(std::move(held_));
  }
  operator T*() { return start_; }

 private:
  static std::vector<std::vector<T>>& spare() {
    thread_local std::vector<std::vector<T>> vectors;
    return vectors;
  }
  std::vector<T> held_;
  T* start_;
};

// Adds to `sums` what `work(from, to, sums)` adds for all items, and returns the total of its results. The blocks and
// the order of their sums follow from the sizes alone, so the bits do not depend on the threads.
template <class T, class Work>
double accumulate(const Pool& pool, Index items, Index cost, T* sums, Index size, const Work& work) {
  const Index blocks = std::clamp<Index>(std::min(items, cost / (30000 + 16 * size)), 1, 64);
  if (blocks == 1) return work(0, items, sums);
  Scratch<T> memory(blocks * (size + 16));
  T* parts = memory;
  double totals[64], total = 0;
  pool.each(blocks, [&](Index block) {
    T* part = parts + block * (size + 16);
    std::fill_n(part, size + 16, T(0));
    totals[block] = work(items * block / blocks, items * (block + 1) / blocks, part);
  });
  for (Index block = 0; block < blocks; total += totals[block++])
    for (Index k = 0; k < size; ++k) sums[k] += parts[block * (size + 16) + k];
  return total;
}
