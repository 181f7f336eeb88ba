"""From rows of a table to rows that a metric takes. What is learnt from the table is kept for new rows."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np

from ..errors import InputError, Option
from .labels import Labels, named
from .numbers import is_traced
from .options import Kernel, Metric, Transform

# vegan's metaMDS takes roots above the first, and standardises above the second.
_ROOT_ABOVE, _WISCONSIN_ABOVE = 50, 9
_KERNELS: dict[object, Kernel] = {
    "gower": "mean gap", "seuclidean": "euclidean", "mahalanobis": "euclidean", "minkowski": "euclidean",
    "manhattan": "cityblock",
}  # fmt: skip


def _over(top: Any, bottom: Any) -> Any:
    """Zero rows and columns stay zero."""
    return top / top.__array_namespace__().where(bottom > 0, bottom, 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Recipe:
    kernel: Kernel
    steps: tuple[Transform, ...]
    maxima: np.ndarray | None = None  # of the columns, for wisconsin
    scaling: np.ndarray | None = None  # a factor for each column, or a matrix

    def transformed(self, rows: np.ndarray) -> np.ndarray:
        xp = rows.__array_namespace__()
        for step in self.steps:
            if step == "sqrt":
                rows = xp.where(rows == 0, 0, xp.sqrt(xp.where(rows == 0, 1, rows)))
            elif step == "log1p":
                rows = xp.log1p(rows)
            elif step == "presence":
                rows = xp.sign(rows)
            else:
                rows = _over(rows, self.maxima) if step == "wisconsin" else rows
                rows = _over(rows, xp.nansum(rows, axis=1, keepdims=True))
        return rows

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        rows = self.transformed(rows)
        if self.scaling is None:
            return rows
        return np.asarray(rows * self.scaling if self.scaling.ndim == 1 else rows @ self.scaling)


def _extremes(blocks: Iterable[np.ndarray]) -> tuple[Any, Any]:
    """Of each column, NaN aside."""

    def widened(ends: Any, block: np.ndarray) -> tuple[Any, Any]:
        xp = block.__array_namespace__()
        low, high = xp.where(block == block, block, np.inf), xp.where(block == block, block, -np.inf)
        return xp.minimum(ends[0], low.min(axis=0)), xp.maximum(ends[1], high.max(axis=0))

    return functools.reduce(widened, blocks, (np.inf, -np.inf))


def _scaling(metric: Metric, blocks: Callable[[], Iterable[np.ndarray]], n: int, columns: Labels) -> np.ndarray | None:
    if metric not in ("gower", "seuclidean", "mahalanobis"):
        return None
    low, high = _extremes(blocks())
    if metric == "gower":
        scale: np.ndarray = _over((high > low).astype(high.dtype), high - low)
        return scale
    if not is_traced(high) and (high == low).any():
        raise InputError(Option("metric", metric), f" cannot scale the constant columns {named(columns, high == low)}")
    mean, xp = sum(block.sum(axis=0) for block in blocks()) / n, high.__array_namespace__()
    scale = (sum(((block - mean) ** 2).sum(axis=0) for block in blocks()) / (n - 1)) ** -0.5
    if metric == "seuclidean":
        return cast(np.ndarray | None, scale)
    correlations = sum((block - mean).T @ (block - mean) for block in blocks()) * scale * scale[:, None] / (n - 1)
    if not is_traced(high) and np.linalg.matrix_rank(correlations, rtol=1e-12, hermitian=True) < len(scale):
        raise InputError(Option("metric", metric), " needs more rows than columns, and no column made of the others")
    scale = scale[:, None] * xp.linalg.inv(xp.linalg.cholesky(correlations)).T
    return cast(np.ndarray | None, scale)


def learn(
    blocks: Callable[[], Iterable[np.ndarray]], n: int, metric: Metric, transform: Transform | None, columns: Labels
) -> Recipe:
    """`blocks()` gives the n rows of the table, some at a time."""
    steps: tuple[Transform, ...] = () if transform is None else (transform,)
    maxima = None
    if transform in ("auto", "wisconsin"):
        low, maxima = _extremes(blocks())
    if transform == "auto" and maxima is not None:
        if is_traced(maxima):
            raise InputError(
                Option("transform", "auto"), " must see the values, so it cannot be traced; name the steps"
            )
        largest = maxima.max() if low.min() >= 0 else 0
        root: tuple[Transform, ...] = ("sqrt",) if largest > _ROOT_ABOVE else ()
        steps = (*root, "wisconsin") if largest > _WISCONSIN_ABOVE else ()
        maxima = np.sqrt(maxima) if root else maxima
    recipe = Recipe(metric if callable(metric) else _KERNELS.get(metric, metric), steps, maxima)
    return dataclasses.replace(recipe, scaling=_scaling(metric, lambda: map(recipe, blocks()), n, columns))
