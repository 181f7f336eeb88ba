"""Variables and factors fitted to a map, as by vegan's envfit."""

from collections.abc import Collection, Hashable

import numpy as np
from numpy.typing import ArrayLike

from ..data.maps import MapLike, labelled_map
from ..data.variables import Variable, read_variables
from ..errors import InputError
from ..results.readings import Variables
from .permutations import Permutations


def _unit(columns: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(columns / np.where(lengths > 0, lengths, 1))


def _design(variable: Variable, seen: np.ndarray) -> np.ndarray:
    """Orthonormal columns (n, k) that span the variable; zero for a constant."""
    values = variable.values[seen]
    if variable.levels is not None:
        return _unit((values[:, None] == np.arange(len(variable.levels))).astype(float))
    return _unit((values - values.mean())[:, None] * (np.ptp(values) > 0))


def _tested(
    points: np.ndarray, designs: list[np.ndarray], factors: bool, shuffles: Permutations, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """r² and p of variables of one kind that are known for the same objects.

    Both kinds of r² are a sum of squared products of the design with the map: in its own shape for a factor, and
    whitened for a regression.
    """
    left, lengths, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    axes = (left * (_unit(lengths) if factors else lengths > 1e-10 * lengths[0])).T
    design, starts = np.hstack(designs), np.cumsum([0] + [part.shape[1] for part in designs[:-1]])

    def r2(orders: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(sum((axis[orders] @ design) ** 2 for axis in axes), starts, axis=-1))

    observed = r2(np.arange(len(points)))
    return observed, shuffles.p_values(observed, map(r2, shuffles.blocks(seen)))


def variables(
    fit: MapLike, table: object, permutations: ArrayLike = 999, seed: int = 0, *, factors: Collection[Hashable] = ()
) -> Variables:
    """Which variables explain the map: `r2`, `p_value`, `directions` and `centroids`, each by name.

    table: a DataFrame, a dict of columns, `Features` or an array, with a row for each object. Text, booleans and
        categories are factors. An object without a value is left out of that variable alone; `counts` has the rest.
    permutations: their number, or rows (k, n) of positions for a restricted design.
    factors: the names of numeric columns that are factors too.
    """
    config, labels = labelled_map(fit, "fit")
    columns, shuffles = (
        read_variables(table, labels, len(config), factors),
        Permutations(permutations, len(config), seed),
    )
    alike: dict[tuple[bytes, bool], list[Hashable]] = {}
    result = Variables(dict.fromkeys(columns, 0.0), dict.fromkeys(columns, 1.0), {}, {}, {}, shuffles.count)
    for name, (values, levels) in columns.items():
        seen = ~np.isnan(values)
        if seen.sum() < 2:
            raise InputError(f"the variable {name!r} has a value for {seen.sum()} objects, which is too few")
        alike.setdefault((seen.tobytes(), levels is not None), []).append(name)
        points, result.counts[name] = config[seen], int(seen.sum())
        if levels is None:
            slopes = np.linalg.lstsq(points - points.mean(axis=0), _design(columns[name], seen), 1e-10)[0]
            result.directions[name] = _unit(slopes[:, 0])
        else:
            result.centroids[name] = {level: config[values == k].mean(axis=0) for k, level in enumerate(levels)}
    for (pattern, are_factors), names in alike.items():
        seen = np.frombuffer(pattern, bool)
        r2, p_values = _tested(
            config[seen], [_design(columns[name], seen) for name in names], are_factors, shuffles, seen
        )
        result.r2.update(zip(names, r2.tolist()))
        result.p_value.update(zip(names, p_values.tolist()))
    return result
