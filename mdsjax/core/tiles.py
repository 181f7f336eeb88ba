"""The pair kernel for dense data: each pair is visited once, in tiles that stay in cache."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..data.numbers import is_traced
from ..data.options import Form
from ..native.layout import PairsLayout
from ..runtime.trees import DType, aligned_zeros, mapped, on_host, to_numpy
from .arrays import Array, matmul, namespace, pytree, static, xp
from .pairs import MISSING, Pairs, Sums, Visitor, power_of_two_unit, unmask

# Up to this many columns, XLA's matrix-vector loops beat its general matrix product.
_FEW_COLUMNS = 6
T = TypeVar("T")


Slices = tuple[tuple[Array, ...], tuple[Array, ...]]  # of the points, and of what a tile is computed from


def tile_side(length: int, longest: int) -> int:
    """A side that cuts `length` into nearly equal parts."""
    parts = -(-length // longest)
    return length if parts == 1 else 8 * -(-length // (8 * parts))


def upper_corners(n: int, side: int) -> np.ndarray:
    """First row and column (T, 2) of the tiles that cover the upper triangle."""
    return (np.stack(np.triu_indices(-(-n // side)), axis=1) * side).astype(np.int32)


def _both_products(coefficient: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """c·[right, 1] and c'·[left, 1], with coordinates along the first axis."""
    left, right = (jnp.concatenate([side, jnp.ones_like(side[:1])]) for side in (left, right))
    if len(left) > _FEW_COLUMNS:
        return matmul(coefficient, right.T).T, matmul(left, coefficient)
    return (
        jnp.stack([matmul(coefficient, column) for column in right]),
        jnp.stack([matmul(column, coefficient) for column in left]),
    )


def squares_between(left: Array, right: Array) -> Array:
    """Squared distances (a, b) between points (p, a) and (p, b)."""
    if len(left) > 16:
        return xp.sum((left[:, :, None] - right[:, None, :]) ** 2, axis=0)
    # One fused loop; an (a, b, p) array of differences is several times slower.
    return xp.asarray(functools.reduce(xp.add, ((a[:, None] - b[None, :]) ** 2 for a, b in zip(left, right))))


@dataclasses.dataclass(frozen=True, kw_only=True)
class TiledPairs(Pairs):
    """Pairs covered by equal rectangles. Subclasses say where a tile's dissimilarities come from."""

    corners: Array  # (T, 2): the first point of each tile's rows and of its columns
    shape: tuple[int, int] = static()
    axis: str | None = static(None)  # the mesh axis over which the tiles are spread, inside shard_map

    @property
    def count(self) -> int:
        return self.corners.shape[-2] * self.shape[0] * self.shape[1]

    @property
    def visits(self) -> int:
        return self.sources * (self.rows * (self.n - self.rows) or self.n * (self.n - 1) // 2)

    @property
    def tiles(self) -> int:
        return len(self.corners)

    def stored(self) -> dict[str, Array]:
        return {"corners": self.corners}

    def inputs_at(self, corner: Array) -> tuple[Array, ...]:
        """What to cut, one tile ahead, for computing the tile at `corner`."""
        return ()

    def load(self, tile: dict[str, Array], inputs: tuple[Array, ...]) -> tuple[Array, Array | None]:
        """Delta (maybe MISSING) and weights of one entry of `stored`, given its `inputs_at`."""
        raise NotImplementedError

    def shared_over(self, axis: str, devices: int) -> Self:
        extra = -self.tiles % devices
        blank = {"corners": self.sources * self.n, "delta": MISSING, "weights": 0}
        grown: dict[str, Any] = {
            name: np.concatenate([part, np.full((extra, *part.shape[1:]), blank[name], part.dtype)])
            for name, part in self.stored().items()
        }
        return dataclasses.replace(self, axis=axis, **grown)

    def sweep(self, visit: Visitor, points: Array, operand: Array | None = None) -> Sums:
        operand = points if operand is None else operand
        size = len(points)
        points, padded = (jnp.pad(x.T, ((0, 0), (0, max(self.shape)))) for x in (points, operand))

        def cut(columns: Array, corner: Array) -> tuple[Array, ...]:
            return tuple(lax.dynamic_slice_in_dim(columns, corner[k], self.shape[k], 1) for k in (0, 1))

        def slices_at(corner: Array) -> Slices:
            return cut(points, corner), self.inputs_at(corner)

        def visit_tile(tile: dict[str, Array], slices: Slices, sums: Array) -> tuple[object, Array]:
            ends, inputs = slices
            terms, coefficient = visit(*unmask(*self.load(tile, inputs)), squares_between(*ends))
            corner = tile["corners"]
            for k, part in enumerate(_both_products(coefficient, *cut(padded, corner))):
                sums = lax.dynamic_update_slice_in_dim(sums, cut(sums, corner)[k] + part, corner[k], 1)
            ones = jnp.ones(self.shape[0], sums.dtype)
            return jax.tree.map(lambda term: jnp.sum(matmul(ones, term)), terms), sums

        # XLA does not vectorise a loop that slices points or features itself, so they are cut one tile ahead.
        @jax.checkpoint
        def step(
            carry: tuple[Slices, Array], item: tuple[dict[str, Array], Array]
        ) -> tuple[tuple[Slices, Array], object]:
            totals, sums = visit_tile(item[0], *carry)
            return (slices_at(item[1]), sums), totals

        dtype = jnp.result_type(points, padded, self.unit)
        sums: Array = jnp.zeros((len(padded) + 1, padded.shape[1]), dtype)
        if len(self.corners) == 1 and self.axis is None and self.sources == 1:
            # A single tile lies where the shape says, and constant offsets compile to less.
            corner = np.array([0, self.rows], np.int32)
            tile = {name: part[0] for name, part in self.stored().items()} | {"corners": corner}
            totals, sums = visit_tile(tile, slices_at(corner), sums)
        else:
            items = (self.stored(), jnp.roll(self.corners, -1, axis=0))
            (_, sums), totals = lax.scan(step, (slices_at(self.corners[0]), sums), items)
            totals = jax.tree.map(jnp.sum, totals)
        if self.axis is not None:
            totals, sums = lax.psum((totals, sums), self.axis)
        degree = sums[-1, :size]
        return Sums(totals, degree[:, None] * operand - sums[:-1, :size].T, degree)

    def _all_tiles(self) -> tuple[Array, Array | None]:
        return cast(
            tuple[Array, Array | None],
            lax.map(lambda tile: self.load(tile, self.inputs_at(tile["corners"])), self.stored()),
        )

    def listing(self) -> tuple[Array, Array, Array, Array]:
        delta, weights = self._all_tiles()
        corners, last = self.corners, self.sources * self.n - 1
        if not is_traced(self):
            corners, delta, weights = to_numpy((corners, delta, weights))
        first = corners[:, 0, None, None] + xp.arange(self.shape[0], dtype=np.int32)[:, None]
        second = corners[:, 1, None, None] + xp.arange(self.shape[1], dtype=np.int32)
        weights = xp.ones((), delta.dtype) if weights is None else weights
        columns = (xp.minimum(first, last), xp.minimum(second, last), delta, weights)
        return mapped(lambda column: xp.broadcast_to(column, delta.shape).ravel(), columns)


@pytree
class DensePairs(TiledPairs):
    """Tiles held in memory."""

    form: ClassVar[Form] = "square"
    delta: Array  # (T, a, b)
    weights: Array | None

    def stored(self) -> dict[str, Array]:
        fields = {"corners": self.corners, "delta": self.delta, "weights": self.weights}
        return {name: part for name, part in fields.items() if part is not None}

    def load(self, tile: dict[str, Array], inputs: tuple[Array, ...]) -> tuple[Array, Array | None]:
        return tile["delta"], tile.get("weights")

    def _all_tiles(self) -> tuple[Array, Array | None]:
        return self.delta, self.weights

    def layout(self) -> PairsLayout | None:
        reals = (self.delta,) if self.weights is None else (self.delta, self.weights)
        return PairsLayout(self.tiles, self.shape, (self.corners,), reals) if self.axis is None else None

    def observed_ends(self) -> tuple[np.ndarray, np.ndarray] | None:
        if self.complete:
            return None
        seen = (self.delta >= 0) if self.weights is None else (self.delta >= 0) & (self.weights > 0)
        if self.form == "square" and np.count_nonzero(seen) == self.visits:
            return None
        ends = [(np.argwhere(tile) + corner).astype(np.int32) for tile, corner in zip(seen, self.corners % self.n)]
        first, second = np.concatenate(ends).T
        return first, second

    def each_tile(self) -> Iterator[tuple[slice, slice, Array, Array]]:
        """Rows, columns, delta and weights of each tile, without its padding. One weight stands for equal ones."""
        for k, corner in enumerate(self.corners.tolist()):
            end = corner[0] - corner[0] % self.n + self.n
            down, across = (slice(at, min(at + side, end)) for at, side in zip(corner, self.shape))
            inside = (k, slice(down.stop - down.start), slice(across.stop - across.start))
            delta, weights = self.delta[inside], None if self.weights is None else self.weights[inside]
            whole = self.complete and down != across
            delta, weights = (delta, np.ones((), delta.dtype)) if whole else unmask(delta, weights)
            yield down, across, delta, weights

    def total(self, term: Callable[[Array, Array], T], points: Array | None = None) -> T:
        if points is not None or not on_host(self):
            return super().total(term, points)

        def summed(delta: Array, weights: Array) -> T:
            return mapped(lambda value: np.sum(weights * value if weights.ndim else value), term(delta, 0 * weights))

        return mapped(lambda *parts: np.sum(parts), *(summed(*tile[2:]) for tile in self.each_tile()))

    def sweep(self, visit: Visitor, points: Array, operand: Array | None = None) -> Sums:
        if not on_host(self, points, operand):
            return super().sweep(visit, points, operand)
        operand, columns = points if operand is None else operand, np.ascontiguousarray(points.T)
        padded = np.column_stack([operand, np.ones_like(operand[:, 0])])
        sums, totals = np.zeros_like(padded), []
        for down, across, delta, weights in self.each_tile():
            weights = np.broadcast_to(weights, delta.shape)
            terms, coefficient = visit(delta, weights, squares_between(columns[:, down], columns[:, across]))
            totals.append(jax.tree.map(np.sum, terms))
            sums[down] += coefficient @ padded[across]
            sums[across] += coefficient.T @ padded[down]
        return Sums(
            jax.tree.map(lambda *parts: np.sum(parts), *totals), sums[:, -1:] * operand - sums[:, :-1], sums[:, -1]
        )

    def between(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        side, parts = self.shape[0], -(-self.n // self.shape[0])
        band, inside = np.divmod(np.arange(self.n), side)
        down, across = (band * (2 * parts - band - 1) // 2 * side + inside) * side, band * side**2 + inside
        cells = down[np.minimum(first, second)] + across[np.maximum(first, second)]
        return np.take(self.delta, cells), None if self.weights is None else np.take(self.weights, cells)

    def _untiled(self, tiles: Array) -> np.ndarray:
        n, rows = self.n, self.rows
        grid = np.zeros((self.sources, rows or n, n - rows))
        for tile, (row, column) in zip(tiles, self.corners):
            part = grid[row // n, row % n :, column % n - rows :][: self.shape[0], : self.shape[1]]
            part[:] = np.where(tile >= 0, tile, np.nan)[: part.shape[0], : part.shape[1]]
        return grid if rows else np.concatenate([grid[:, i, i + 1 :] for i in range(n - 1)], axis=1)

    def exported(self) -> dict[str, Array]:
        weights = {} if self.weights is None else {"weights": self._untiled(self.weights) * self.weight_unit}
        return {"delta": self._untiled(self.delta) * self.unit, **weights}

    def sample(self, rng: np.random.Generator, most: int) -> tuple[Array, Array, Array] | None:
        if self.count <= 30 * most:
            return None
        cell = np.unravel_index(rng.choice(self.count, 2 * most, replace=False), self.delta.shape)
        kept = (self.delta[cell] >= 0) & (True if self.weights is None else self.weights[cell] > 0)
        tile, row, column = (index[kept][:most] for index in cell)
        return self.corners[tile, 0] + row, self.corners[tile, 1] + column, self.delta[tile, row, column] * self.unit

    def spread(self, values: Array) -> Array:
        # Moving whole tiles is many times faster than moving single pairs.
        side, n = self.shape[0], self.n
        parts = -(-n // side)
        grid = namespace(self, values).zeros((self.sources, parts, parts, side, side), values.dtype)
        where, tiles = (self.corners[:, 0] // n, *(self.corners % n // side).T), values.reshape(-1, side, side)
        if isinstance(grid, np.ndarray):
            grid[where] = tiles
        else:
            grid = grid.at[where].set(tiles)
        half = grid.transpose(0, 1, 3, 2, 4).reshape(self.sources, parts * side, -1)[:, :n, :n]
        return xp.asarray(half + half.mT)


@pytree
class RectanglePairs(DensePairs):
    """Tiles of rows against columns."""

    form: ClassVar[Form] = "rectangle"
    spread = Pairs.spread


def _cut_tiles(
    stack: Array, corners: np.ndarray, shape: tuple[int, int], upper: bool, blank: float, dtype: DType
) -> tuple[Array, Array]:
    """Tiles (sources·T, a, b) of a stack of matrices, divided by their unit, and that unit."""
    (a, b), (sources, height, width) = shape, stack.shape
    tiles: Array
    if is_traced(stack):
        grid = jnp.pad(stack.astype(dtype), ((0, 0), (0, -height % a), (0, -width % b)), constant_values=-1)
        if upper:
            grid = jnp.where(jnp.arange(grid.shape[1])[:, None] < jnp.arange(grid.shape[2]), grid, -1)
        grid = grid.reshape(sources, -1, a, grid.shape[2] // b, b).transpose(0, 1, 3, 2, 4)
        tiles = grid[:, corners[:, 0] // a, corners[:, 1] // b].reshape(-1, a, b)
        unit = power_of_two_unit(tiles)
        return jnp.where(tiles >= 0, jnp.where(tiles >= 0, tiles, 0) / unit, blank), unit
    tiles = aligned_zeros((sources, len(corners), a, b), dtype)
    below = np.tri(a, b, dtype=bool)
    for tile, (row, column) in zip(tiles.swapaxes(0, 1), corners):
        part = stack[:, row : row + a, column : column + b]
        if part.shape != tile.shape:
            tile[:] = np.nan
        tile[:, : part.shape[1], : part.shape[2]] = part
        if upper and row == column:
            tile[:, below] = np.nan
    tiles = tiles.reshape(-1, a, b)
    unit = power_of_two_unit(tiles)
    tiles /= unit
    return np.fmax(tiles, blank, out=tiles), unit


def dense_pairs(
    delta: Array, weights: Array | None, dtype: DType, rounding: float, *, complete: bool, square: bool, side: int
) -> DensePairs:
    """Tile a stack (sources, n, n) of symmetric matrices, or of rectangles; NaN is missing."""
    sources, height, width = delta.shape
    if square:
        shape = (tile_side(height, side),) * 2
        corners = upper_corners(height, shape[0])
    else:
        narrow = tile_side(min(height, width), side)
        wide = tile_side(max(height, width), side**2 // narrow)
        shape = (narrow, wide) if height < width else (wide, narrow)
        grid = np.meshgrid(np.arange(0, height, shape[0]), np.arange(0, width, shape[1]), indexing="ij")
        corners = np.stack(grid, axis=-1).reshape(-1, 2)
    tiles, unit = _cut_tiles(delta, corners, shape, square, MISSING, dtype)
    weight_unit: Array = np.ones((), dtype)
    if weights is not None:
        weights, weight_unit = _cut_tiles(weights, corners, shape, square, 0, dtype)
    n, rows = (height, 0) if square else (height + width, height)
    corners = (corners + (0, rows) + n * np.arange(sources)[:, None, None]).reshape(-1, 2).astype(np.int32)
    return (DensePairs if square else RectanglePairs)(
        tiles,
        weights,
        corners=corners,
        shape=shape,
        unit=unit,
        weight_unit=weight_unit,
        rounding=np.asarray(rounding, dtype),
        n=n,
        sources=sources,
        complete=complete,
        scalable=not square,
        rows=rows,
    )
