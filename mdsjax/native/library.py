"""Loading the kernels that suit this CPU, and calling them from the host or from a program."""

import ctypes
import functools
import importlib.util
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..runtime.programs import FINGERPRINTS

Kernel = Literal["objective", "lbfgs", "level_sets", "penalised", "settle", "reorder", "anneal"]
BUILDS = ("portable", "avx2", "avx512")
_KERNELS = get_args(Kernel)
_IN_PROGRAMS = _KERNELS[:4]
_XLA_TYPES = {np.dtype(np.int32): 4, np.dtype(np.float32): 11, np.dtype(np.float64): 12}


class Library:
    """One build of the kernels."""

    def __init__(self, build: str, folder: str | None = None) -> None:
        # Found as a module would be, since an editable install keeps it apart from the sources.
        spec = importlib.util.find_spec(f"{__package__}.kernels_{build}")
        if (path := Path(folder, f"kernels_{build}.so") if folder else spec.origin if spec else None) is None:
            raise OSError("the native kernels were not built; that takes GCC or Clang when installing")
        self.build, self.path, self.handle = build, Path(path), ctypes.CDLL(str(path))
        self.handle.mdsjax_call.argtypes = [ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64]
        self.handle.mdsjax_call.restype = ctypes.c_char_p

    def register(self) -> None:
        for kernel in _IN_PROGRAMS:
            jax.ffi.register_ffi_target(f"mdsjax_{kernel}", jax.ffi.pycapsule(self.handle[f"mdsjax_{kernel}"]))

    def call(self, kernel: Kernel, inputs: Sequence[ArrayLike], outputs: Sequence[np.ndarray]) -> None:
        """Fill the contiguous `outputs`, on this thread and without the interpreter's lock."""
        arrays = [*map(np.ascontiguousarray, inputs), *outputs]
        table = np.array([(array.ctypes.data, array.size, _XLA_TYPES[array.dtype]) for array in arrays], np.int64)
        if error := self.handle.mdsjax_call(_KERNELS.index(kernel), table.ctypes.data, len(inputs), len(outputs)):
            raise ValueError(error.decode())


def usable_builds(folder: str | None = None) -> tuple[str, ...]:
    return BUILDS[: Library("portable", folder).handle.mdsjax_instruction_set() + 1]


@functools.cache
def _loaded() -> tuple[Library | None, str]:
    if os.environ.get("MDSJAX_NATIVE") == "0":
        return None, "JAX kernels, since MDSJAX_NATIVE=0"
    try:
        found = Library(usable_builds()[-1])
        found.register()
    except (OSError, AttributeError, RuntimeError) as error:
        return None, f"JAX kernels, since {error}"
    return found, f"native kernels, {found.build}: the widest that this CPU runs"


def library() -> Library | None:
    return _loaded()[0]


def kernels_in_use() -> str:
    return _loaded()[1]


def _fingerprint() -> bytes:
    return b"" if (found := library()) is None else found.path.read_bytes()


FINGERPRINTS.append(_fingerprint)
