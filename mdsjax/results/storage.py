"""The saved form of a result, described in docs/saved-files.md.

It holds data and results in the user's terms and nothing of the inner layout, which is free to change.
"""

import json
import os
import zipfile
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.features import FeaturePairs
from ..core.pairs import ListedPairs
from ..core.tiles import DensePairs
from ..errors import InputError
from ..models.plain import Task
from ..runtime.files import replacing

if TYPE_CHECKING:
    from .fit import Fit

VERSION = 1
SCALARS = ("loss", "raw_loss", "stress1", "converged", "steps", "grad_norm", "hits")
TASK_ARRAYS = ("external", "fixed", "landmarks", "source_scales")


def _plain(label: Any) -> Any:
    """A label as JSON. Tuples become lists, and other objects their text."""
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _plain_labels(labels: Any) -> Any:
    return None if labels is None or isinstance(labels, range) else [_plain(label) for label in labels]


def _untiled(pairs: DensePairs, tiles: np.ndarray, unit: Any) -> np.ndarray:
    """(sources, rows, columns) for a rectangle, otherwise (sources, K) in condensed order."""
    n, rows = pairs.n, pairs.rows
    grid = np.zeros((pairs.sources, rows or n, n - rows))
    for tile, (row, column) in zip(tiles, pairs.corners):
        part = grid[row // n, row % n :, column % n - rows :][: pairs.shape[0], : pairs.shape[1]]
        part[:] = np.where(tile >= 0, tile * unit, np.nan)[: part.shape[0], : part.shape[1]]
    return grid if rows else np.concatenate([grid[:, i, i + 1 :] for i in range(n - 1)], axis=1)


def data_contents(task: Task) -> dict[str, Any]:
    """The arrays that hold the data, and under "meta" what describes them."""
    pairs = task.pairs
    arrays: dict[str, Any] = {name: getattr(task, name) for name in TASK_ARRAYS}
    if isinstance(pairs, ListedPairs):
        form = "pairs"
        arrays |= {"first": pairs.first, "second": pairs.second, "delta": pairs.delta * pairs.unit}
        arrays["weights"] = pairs.weights * pairs.weight_unit
    elif isinstance(pairs, DensePairs):
        form = "rectangle" if pairs.rows else "condensed"
        arrays["delta"] = _untiled(pairs, pairs.delta, pairs.unit)
        arrays["weights"] = None if pairs.weights is None else _untiled(pairs, pairs.weights, pairs.weight_unit)
    else:
        assert isinstance(pairs, FeaturePairs)
        form = "features"
    metric = None
    if task.features is not None:
        arrays["features"] = task.features.X
        metric = "custom" if callable(task.features.metric) else task.features.metric
    meta = {"form": form, "n": pairs.n, "rounding": float(pairs.rounding), "metric": metric}
    if form == "features":
        meta["unit"] = float(pairs.unit)
    meta |= {"labels": _plain_labels(task.labels), "sources": _plain_labels(task.sources)}
    return {name: array for name, array in arrays.items() if array is not None} | {"meta": meta}


def contents(fit: "Fit") -> dict[str, Any]:
    saved = data_contents(fit._task)
    saved["meta"] |= {"settings": fit.settings, "result": {name: getattr(fit, name) for name in SCALARS}}
    for name in ("config", "start_losses", "point_stress", "transforms", "source_losses"):
        if (array := getattr(fit, name, None)) is not None:
            saved[name] = array
    saved["minima_losses"] = np.array([minimum.loss for minimum in fit.minima], float)
    saved["minima_counts"] = np.array([minimum.count for minimum in fit.minima], np.int64)
    configs = [minimum.config for minimum in fit.minima if minimum.config is not None]
    saved["minima_configs"] = np.array(configs, float).reshape(-1, *fit.config.shape)
    return saved


def write(path: str | os.PathLike[str], saved: dict[str, Any]) -> None:
    meta = json.dumps({"format": "mdsjax", "version": VERSION, **saved["meta"]})
    with replacing(path) as draft, open(draft, "wb") as file:
        arrays: dict[str, Any] = saved | {"meta": np.frombuffer(meta.encode(), np.uint8)}
        np.savez(file, **arrays)


def damaged(path: Any, cause: Any) -> InputError:
    return InputError(f"{path} is damaged, or is not a file that mdsjax saved ({cause})")


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What `write` was given. Zip checksums catch changed bytes."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    try:
        with file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a complete .npz archive")
            file.seek(0)
            saved = dict(np.load(file, allow_pickle=False))
        meta = saved["meta"] = json.loads(saved["meta"].tobytes())
        if meta["format"] != "mdsjax" or not meta["version"] >= 1:
            raise ValueError("its header is not that of mdsjax")
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from error
    except (
        OSError,
        ValueError,
        TypeError,
        AttributeError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise damaged(path, error) from error
    if meta["version"] > VERSION:
        raise InputError(
            f"{path} has format version {meta['version']}, from a newer mdsjax; this one reads up to "
            f"version {VERSION}, so upgrade it"
        )
    return saved
