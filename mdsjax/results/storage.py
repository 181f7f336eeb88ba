"""Writing and reading the files that docs/saved-files.md describes."""

import json
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Hashable
from typing import Any, NoReturn

import numpy as np

from ..data.labels import Labels
from ..data.options import FilePath
from ..errors import InputError
from ..runtime.files import replacing
from .archive import Archive
from .shapes import Shapes

# Arrays by name, and under "meta" what JSON holds.
Saved = dict[str, Any]
# Version 2 only adds to version 1, whose files are therefore read as they are.
VERSION = 2
_DAMAGE = (
    OSError,
    OverflowError,
    SyntaxError,
    tokenize.TokenError,
    ValueError,
    TypeError,
    AttributeError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def plain_label(label: object) -> object:
    """A label as JSON. Tuples become lists, and other objects their text."""
    if isinstance(label, tuple):
        return [plain_label(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)


def plain_labels(labels: Labels | None) -> list[object] | None:
    return None if labels is None or isinstance(labels, range) else [plain_label(label) for label in labels]


def restored_label(label: Hashable | list[Hashable]) -> Hashable:
    return tuple(map(restored_label, label)) if isinstance(label, list) else label


def restored_labels(labels: list[Hashable] | None) -> list[Hashable] | None:
    return None if labels is None else list(map(restored_label, labels))


def absent_function(name: str) -> Callable[..., NoReturn]:
    def refuse(*_: object) -> NoReturn:
        raise InputError(f"this result used a {name} function, which no file holds; pass it: load(path, {name}=...)")

    return refuse


def write(path: FilePath, saved: Saved) -> None:
    shapes = {name: np.shape(array) for name, array in saved.items() if name != "meta"}
    listed = {"shapes": shapes} if "kind" in saved["meta"] else {}
    meta = json.dumps({"format": "mdsjax", "version": VERSION, **saved["meta"], **listed})
    with replacing(path) as draft, open(draft, "wb") as file:
        arrays: Saved = saved | {"meta": np.frombuffer(meta.encode(), np.uint8)}
        np.savez(file, **arrays)


def damaged(path: FilePath, cause: object) -> InputError:
    return InputError(f"{path} is damaged, or is not a file that mdsjax saved ({cause})")


def _check_meta(name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if len(shape) != 1 or dtype != np.uint8:
        raise ValueError("its header is not that of mdsjax")


def _unpacked(archive: Archive) -> Saved:
    """Only `meta`, if that is of a newer version."""
    meta = json.loads(archive.array("meta", _check_meta).tobytes())
    if meta["format"] != "mdsjax" or not meta["version"] >= 1:
        raise ValueError("its header is not that of mdsjax")
    if meta["version"] > VERSION:
        return {"meta": meta}
    shapes = Shapes(meta, archive.names)
    return {name: meta if name == "meta" else archive.array(name, shapes.check) for name in archive.names}


def read(path: FilePath) -> Saved:
    """What `write` was given."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    try:
        with file:
            saved = _unpacked(Archive(file))
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from error
    except _DAMAGE as error:
        raise damaged(path, error) from error
    if (version := saved["meta"]["version"]) > VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer mdsjax; this one reads up to "
            f"version {VERSION}, so upgrade it"
        )
    return saved
