"""The saved form of a result, described in docs/saved-files.md.

It holds data and results in the user's terms and nothing of the inner layout, which is free to change.
"""

import json
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np

from ..data.labels import Labels
from ..data.options import FilePath, Form
from ..errors import InputError
from ..models.plain import Model
from ..runtime.files import replacing
from .archive import Archive
from .record import Record, added_arrays, model_of
from .shapes import Shapes

# Arrays by name, and under "meta" what JSON holds.
Saved = dict[str, Any]
VERSION = 1
FORMS: dict[Form, str] = {"square": "condensed", "rectangle": "rectangle", "list": "pairs", "features": "features"}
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
SCALARS = ("loss", "raw_loss", "stress1", "converged", "steps", "grad_norm", "hits")


def _plain(label: object) -> object:
    """A label as JSON. Tuples become lists, and other objects their text."""
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _plain_labels(labels: Labels | None) -> list[object] | None:
    return None if labels is None or isinstance(labels, range) else [_plain(label) for label in labels]


def data_contents(model: Model) -> Saved:
    """The arrays that hold the data, and under "meta" what describes them."""
    pairs, features = model.pairs, model.features
    saved: Saved = model.arrays() | pairs.exported()
    meta = saved["meta"] = {"form": FORMS[pairs.form], "n": pairs.n, "rounding": float(pairs.rounding), "metric": None}
    if features is not None:
        saved["features"] = features.X
        meta["metric"] = "custom" if callable(features.metric) else features.metric
    if pairs.form == "features":
        meta["unit"] = float(pairs.unit)
    meta |= {"labels": _plain_labels(model.labels), "sources": _plain_labels(model.sources)}
    return saved


def contents(fit: Record) -> Saved:
    saved = data_contents(model_of(fit))
    saved["meta"] |= {"settings": fit.settings, "result": {name: getattr(fit, name) for name in SCALARS}}
    saved |= {"config": fit.config, "start_losses": fit.start_losses, "point_stress": fit.point_stress}
    saved |= added_arrays(fit)
    saved["minima_losses"] = np.array([minimum.loss for minimum in fit.minima], float)
    saved["minima_counts"] = np.array([minimum.count for minimum in fit.minima], np.int64)
    configs = [minimum.config for minimum in fit.minima if minimum.config is not None]
    saved["minima_configs"] = np.array(configs, float).reshape(-1, *fit.config.shape)
    return saved


def write(path: FilePath, saved: Saved) -> None:
    meta = json.dumps({"format": "mdsjax", "version": VERSION, **saved["meta"]})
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
