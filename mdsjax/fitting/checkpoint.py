"""A checkpoint is a saved result, the best so far, plus the search's finished chunks and long runs under way."""

import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable, Mapping

import jax
import numpy as np

from ..core.losses import make_loss
from ..data.numbers import densified
from ..data.options import FilePath
from ..errors import FitWarning, InputError
from ..models.plain import Model
from ..results import storage
from ..results.contents import contents, data_contents
from ..results.fit import Fit
from ..runtime.files import check_writable
from .starting import Starts

_PREFIX = "chunk_"
_LEAST_SECONDS = 0.5


def _digest(arrays: storage.Saved) -> str:
    digest = hashlib.sha256()
    for name, value in sorted(arrays.items()):
        digest.update(name.encode())
        digest.update(json.dumps(value).encode() if isinstance(value, dict) else np.ascontiguousarray(value).data)
    return digest.hexdigest()


def _unsaved_arguments(model: Model, starts: Starts) -> storage.Saved:
    """What tells two calls apart but is not in a file: given starts, and functions by a sample of values."""
    arguments: storage.Saved = {}
    if not isinstance(starts, str | int):
        parts = starts if isinstance(starts, tuple) else [getattr(starts, "config", getattr(starts, "X", starts))]
        arguments["starts"] = np.concatenate([np.ravel(np.asarray(part, float)) for part in parts])
    if callable(model.loss):
        grid = np.geomspace(0.01, 4, 16)
        arguments["loss"] = np.float32(make_loss(model.loss, None, model.pairs.unit).value(grid[:, None], grid**2))
    if model.features is not None and callable(metric := model.features.metric):
        rows = np.asarray(densified(model.features.X[:16], 0))
        arguments["metric"] = np.array([metric(rows[0], row) for row in rows[1:]], np.float32)
    return arguments


class Checkpoint:
    def __init__(
        self,
        path: FilePath,
        model: Model,
        settings: Mapping[str, object],
        starts: Starts,
        so_far: Callable[[], Fit | None],
    ) -> None:
        check_writable(path)
        self.path, self.so_far, self.due, self.failed = path, so_far, 0.0, False
        self.identity = {
            "data": _digest(data_contents(model)),
            "arguments": _digest(_unsaved_arguments(model, starts)),
        }
        self.records: dict[str, list[np.ndarray]] = {}
        if os.path.exists(path) and os.path.getsize(path):
            self._resume(settings)

    def _resume(self, settings: Mapping[str, object]) -> None:
        saved = storage.read(self.path)
        if "checkpoint" not in saved["meta"]:
            raise InputError(f"{self.path} is a saved result, not a checkpoint; choose another path")
        before, found = saved["meta"]["settings"], saved["meta"]["checkpoint"]
        changes = [f"{key} was {before[key]!r}" for key in settings if before.get(key, settings[key]) != settings[key]]
        changes += ["the data differ"] * (found["data"] != self.identity["data"])
        changes += ["the starts or a function differ"] * (found["arguments"] != self.identity["arguments"])
        if changes:
            raise InputError(
                f"the checkpoint {self.path} belongs to another call ({'; '.join(changes)}); "
                "choose another path, or delete it to start again"
            )
        for key, leaves in found["chunks"].items():
            self.records[key] = [
                saved[_PREFIX + name][start : start + size].reshape(shape) for name, start, size, shape in leaves
            ]

    def write(self, fit: Fit | None) -> None:
        if fit is None or jax.process_index():
            return
        # One array for each dtype: thousands of tiny members would make the archive slow.
        pools: dict[str, list[np.ndarray]] = {}
        lengths: dict[str, int] = {}
        chunks: dict[str, list[object]] = {}
        for key, leaves in self.records.items():
            for leaf in leaves:
                name = leaf.dtype.name
                chunks.setdefault(key, []).append([name, lengths.get(name, 0), leaf.size, leaf.shape])
                pools.setdefault(name, []).append(leaf.ravel())
                lengths[name] = lengths.get(name, 0) + leaf.size
        saved = contents(fit) | {_PREFIX + name: np.concatenate(pool) for name, pool in pools.items()}
        saved["meta"]["checkpoint"] = self.identity | {"chunks": chunks}
        try:
            storage.write(self.path, saved)
        except (OSError, InputError) as error:
            if not self.failed:
                lost = f"the checkpoint {self.path} could not be written ({error}); the fit goes on, and will try again"
                warnings.warn(FitWarning(lost), stacklevel=2)
            self.failed = True

    def write_if_due(self) -> None:
        """Writing takes at most a tenth of the time."""
        if (began := time.monotonic()) >= self.due:
            self.write(self.so_far())
            # The first write also compiles, which says nothing about the later ones.
            self.due = time.monotonic() + max(_LEAST_SECONDS, 9 * (time.monotonic() - began) if self.due else 0)
