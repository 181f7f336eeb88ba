"""The shapes and types that the `meta` of a saved file allows its arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_WHOLE = ("feature_rows", "feature_columns", "first", "second", "landmarks", "minima_counts")
_Shape = tuple[int | str, ...]  # a name stands for a length that `meta` leaves open, the same wherever it occurs
_SPARSE_TABLE: dict[str, _Shape] = dict.fromkeys(("feature_rows", "feature_columns", "feature_values"), ("cells",))


def _of_a_fit(meta: Mapping[str, Any], names: list[str]) -> dict[str, _Shape]:
    n, p, m = meta["n"], meta["settings"]["ndim"], len(meta["sources"] or [0])
    everyone = len(meta["labels"]) if meta["labels"] else "objects" if "landmarks" in names else n
    forms: dict[str, _Shape] = {"condensed": (m, n * (n - 1) // 2), "rectangle": (m, "rows", "columns")}
    data = forms.get(meta["form"], ("pairs",))
    return {
        "config": (everyone, p), "point_stress": (everyone,), "start_losses": ("starts",),
        "transforms": (m, p, "rank"), "source_losses": (m,), "source_scales": (m,),
        "minima_losses": ("minima",), "minima_counts": ("minima",), "minima_configs": ("kept", everyone, p),
        "disparities": ("rows", "columns"), "delta": data, "weights": data, "first": ("pairs",), "second": ("pairs",),
        "features": (everyone, "features"), "landmarks": (n,), "external": (n, "variables"), "fixed": (n, p),
    } | _SPARSE_TABLE  # fmt: skip


class Shapes:
    def __init__(self, meta: Mapping[str, Any], names: list[str]) -> None:
        listed = {name: tuple(shape) for name, shape in meta.get("shapes", {}).items()}
        self.expected: dict[str, _Shape] = listed if "kind" in meta else _of_a_fit(meta, names)
        self.lengths: dict[str, int] = {}
        for leaves in meta.get("checkpoint", {}).get("chunks", {}).values():
            for kind, start, size, _ in leaves:
                self.expected[f"chunk_{kind}"] = max(self.expected.get(f"chunk_{kind}", (0,)), (start + size,))

    def check(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        if name not in self.expected:
            raise ValueError(f"it holds an unknown array, {name!r}")
        wanted = self.expected[name]
        open_ended = self.lengths.setdefault
        lengths = tuple(
            open_ended(size, found) if isinstance(size, str) else size for size, found in zip(wanted, shape)
        )
        if len(shape) != len(wanted) or shape != lengths:
            raise ValueError(f"{name} has shape {shape}, not {lengths if len(shape) == len(wanted) else wanted}")
        chunk = name.startswith("chunk_")
        if not (name == f"chunk_{dtype.name}" if chunk else dtype.kind in ("iu" if name in _WHOLE else "f")):
            raise ValueError(f"{name} has the type {dtype}")
