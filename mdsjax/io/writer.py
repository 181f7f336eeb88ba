"""Results as CSV and JSON."""

import csv
import json
from pathlib import Path

import numpy as np

from ..results.fit import Fit
from ..results.record import added_arrays

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def _as_text(label: object) -> str:
    """A leading apostrophe stops a spreadsheet from running a label as a formula."""
    text = str(label)
    return f"'{text}" if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS) else text


def write_coordinates(fit: Fit, path: Path) -> None:
    labels = [_as_text(label) for label in fit.labels]
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better off without.
    encoding = "utf-8" if all(label.isascii() for label in labels) else "utf-8-sig"
    with open(path, "w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        writer.writerow(["label", *(f"D{k + 1}" for k in range(fit.config.shape[1]))])
        writer.writerows([label, *point] for label, point in zip(labels, fit.config.tolist()))


def as_json(fit: Fit) -> str:
    names = ["loss", "raw_loss", "stress1", "converged", "steps", "hits", "labels", "config", "point_stress"]
    names += ["sources", "saliences", "transforms", "source_losses"] * bool(added_arrays(fit))
    names += ["landmarks"] * (fit.landmarks is not None) + ["settings"]
    return json.dumps({name: getattr(fit, name) for name in names}, default=np.ndarray.tolist)
