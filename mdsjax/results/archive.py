"""Reading an .npz archive that may be damaged. Nothing is unpacked before its size is known to be fair."""

import math
import zipfile
from collections.abc import Callable
from typing import IO

import numpy as np
from numpy.lib import format as npy

# mdsjax does not compress. This leaves room for an archive that somebody has packed again.
_MOST_GROWTH, _ALWAYS_FAIR = 30, 2**24
_END_MARK = b"PK\x05\x06"


class Archive:
    """Raises `ValueError`, or an error of `zipfile`, if the file is not whole."""

    def __init__(self, file: IO[bytes]) -> None:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is not a complete .npz archive")
        size = file.seek(0, 2)
        file.seek(max(size - 2**16 - 22, 0))
        ending = file.read().rpartition(_END_MARK)[2]
        self._zip = zipfile.ZipFile(file)
        members = self._zip.infolist()
        self.names = [member.filename.removesuffix(".npy") for member in members]
        # A changed length in the list of members can hide some of them, and no checksum covers that list.
        if len(set(self.names)) != int.from_bytes(ending[6:8], "little"):
            raise ValueError("its list of arrays is incomplete")
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise ValueError("it is compressed in an unknown way")
        if (unpacked := sum(member.file_size for member in members)) > max(_MOST_GROWTH * size, _ALWAYS_FAIR):
            raise ValueError(f"its {size:,} bytes would unpack to {unpacked:,}")
        if (changed := self._zip.testzip()) is not None:
            raise ValueError(f"the checksum of {changed} is wrong")

    def array(self, name: str, check: Callable[[str, tuple[int, ...], np.dtype], None]) -> np.ndarray:
        """`check` sees the shape and type before the values are read."""
        if name not in self.names:
            raise KeyError(name)
        member = self._zip.infolist()[self.names.index(name)]
        with self._zip.open(member) as file:
            header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = header(file)
            check(name, shape, dtype)
            if math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
                raise ValueError(f"{name} is not as long as its shape {shape} says")
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)
