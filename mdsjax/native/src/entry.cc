// The two ways in: XLA's foreign function interface, and a plain call from the host.
#include <string>

#include "moves.h"
#include "objective.h"
#include "penalised.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace {

template <class T>
void run_as(Index kernel, const Buffer* in, Index inputs, const Buffer* out, Index outputs, Pool pool) {
  static constexpr void (*kernels[])(Call<T>&) = {objective<T>, lbfgs<T>,   level_sets<T>, penalised<T>,
                                                  settle<T>,    reorder<T>, anneal<T>};
  check(0 <= kernel && kernel < Index(std::size(kernels)), "mdsjax: the kernel is unknown");
  Call<T> call{{in, inputs}, {out, outputs}, {in, inputs}, {out, outputs}, pool};
  kernels[kernel](call);
}

// Returns an error, or null.
const char* run(Index kernel, const Buffer* in, Index inputs, const Buffer* out, Index outputs, Pool pool) noexcept {
  try {
    const bool single = std::any_of(in, in + inputs, [](const Buffer& b) { return b.type == XLA_FFI_DataType_F32; });
    (single ? run_as<float> : run_as<double>)(kernel, in, inputs, out, outputs, pool);
    return nullptr;
  } catch (const std::exception& error) {
    thread_local std::string message;
    return (message = error.what()).c_str();
  }
}

XLA_FFI_Error* handle(Index kernel, XLA_FFI_CallFrame* frame) {
  for (auto* extension = frame->extension_start; extension; extension = extension->next)
    if (extension->type == XLA_FFI_Extension_Metadata) {
      // Only the stable C structures are used. So whichever jaxlib lent its header, this claims the version of the
      // oldest one supported, which later ones accept.
      XLA_FFI_Metadata* metadata = reinterpret_cast<XLA_FFI_Metadata_Extension*>(extension)->metadata;
      metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, 0, 3};
      metadata->traits = 0;
      return nullptr;
    }
  constexpr Index kMost = 24;
  const Index inputs = frame->args.size, outputs = frame->rets.size;
  const char* error = "mdsjax: there are too many buffers";
  if (inputs + outputs <= kMost) {
    Buffer buffers[kMost];
    for (Index k = 0; k < inputs + outputs; ++k) {
      const auto* given = static_cast<XLA_FFI_Buffer*>(k < inputs ? frame->args.args[k] : frame->rets.rets[k - inputs]);
      buffers[k] = {given->data, 1, given->dtype};
      for (Index axis = 0; axis < given->rank; ++axis) buffers[k].size *= given->dims[axis];
    }
    error = run(kernel, buffers, inputs, buffers + inputs, outputs, Pool{frame});
  }
  XLA_FFI_Error_Create_Args args{XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, error,
                                 XLA_FFI_Error_Code_INVALID_ARGUMENT};
  return error ? frame->api->XLA_FFI_Error_Create(&args) : nullptr;
}

}  // namespace

EXPORT XLA_FFI_Error* mdsjax_objective(XLA_FFI_CallFrame* frame) { return handle(0, frame); }
EXPORT XLA_FFI_Error* mdsjax_lbfgs(XLA_FFI_CallFrame* frame) { return handle(1, frame); }
EXPORT XLA_FFI_Error* mdsjax_level_sets(XLA_FFI_CallFrame* frame) { return handle(2, frame); }
EXPORT XLA_FFI_Error* mdsjax_penalised(XLA_FFI_CallFrame* frame) { return handle(3, frame); }

EXPORT const char* mdsjax_call(Index kernel, const Buffer* buffers, Index inputs, Index outputs) {
  return run(kernel, buffers, inputs, buffers + inputs, outputs, Pool{});
}

// 2 for AVX-512, 1 for AVX2, otherwise 0. Ask the portable build.
EXPORT int mdsjax_instruction_set() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
  return 0;
#endif
}
