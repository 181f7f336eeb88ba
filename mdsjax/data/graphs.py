"""Graphs from edge lists, sparse matrices and NetworkX, as one list of undirected edges."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .dissimilarities import Dissimilarities
from .labels import Labels, frame_labels, unique_labels
from .numbers import Sparse, Table, as_numbers


class Graph(NamedTuple):
    labels: Labels
    ends: np.ndarray  # (k, 2)
    lengths: np.ndarray  # (k,)


def _checked(labels: Labels, ends: np.ndarray, lengths: np.ndarray) -> Graph:
    """Without loops, and of several edges between two nodes only the shortest."""
    if (bad := ~(np.isfinite(lengths) & (lengths >= 0))).any():
        (i, j), length = ends[bad][0], lengths[bad][0]
        raise InputError(f"the edge ({labels[i]!r}, {labels[j]!r}) has the length {length:g}; it must be zero or more")
    order = np.argsort(lengths, kind="stable")
    order = order[ends[order, 0] != ends[order, 1]]
    ends = np.sort(ends[order], axis=1).astype(np.int64)
    first = np.unique(ends[:, 0] * len(labels) + ends[:, 1], return_index=True)[1]
    return Graph(labels, ends[first], lengths[order][first].astype(float))


def from_edges(table: np.ndarray, nodes: Labels = ()) -> Graph:
    """From rows (first, second[, length]). The names 0 to n − 1 are positions; others come in order of appearance."""
    names = table[:, :2].ravel().tolist()
    if blank := [k // 2 for k, name in enumerate(names) if name is None or repr(name) in ("nan", "<NA>")]:
        raise InputError(f"row {blank[0]} of the edge list lacks a node")
    known: list[Hashable] = [
        int(name) if isinstance(name, float) and name.is_integer() else name for name in dict.fromkeys([*nodes, *names])
    ]
    labels = range(len(known)) if set(known) == set(range(len(known))) else unique_labels(known, "the graph")
    place = {label: k for k, label in enumerate(labels)}
    lengths = as_numbers(table[:, 2], "the lengths") if table.shape[1] == 3 else np.ones(len(table))
    return _checked(labels, np.array([place[name] for name in names], int).reshape(-1, 2), lengths)


def _rows(rows: list[Any], width: int) -> np.ndarray:
    """Nodes may be tuples, which NumPy would unpack."""
    table = np.empty((len(rows), width), object)
    for k, row in enumerate(rows):
        for column, cell in enumerate((*row, 1)[:width]):
            table[k, column] = cell
    return table


def _is_matrix(given: object, table: np.ndarray) -> bool:
    if table.shape[0] != table.shape[1] or not all(isinstance(x, int | float | np.number) for x in table.flat):
        return False
    if isinstance(given, Table):
        down, across = frame_labels(given)
        return set(map(str, down or ())) == set(map(str, across or ()))
    values = table.astype(float)
    halves = np.nan_to_num([np.tril(values), np.triu(values).T])
    return not np.diagonal(halves[0]).any() and (np.allclose(*halves) or not halves.any(axis=(1, 2)).all())


def as_graph(given: Any) -> Graph | None:
    """None for what is no graph, such as a dense matrix."""
    if isinstance(given, Graph):
        return given
    if hasattr(given, "nodes") and callable(getattr(given, "edges", None)):
        return from_edges(_rows(list(given.edges(data="weight", default=1)), 3), list(given.nodes))
    matrix = given.matrix if isinstance(given, Dissimilarities) else given
    if isinstance(matrix, Sparse):
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"an adjacency matrix must be square, not of shape {matrix.shape}")
        cells = matrix.tocoo(copy=True)
        cells.sum_duplicates()
        labels = given.labels if isinstance(given, Dissimilarities) else range(matrix.shape[0])
        return _checked(labels, np.column_stack(cells.coords), cells.data.astype(float))
    if isinstance(given, Table | np.ndarray):
        table = np.asarray(given)
    elif isinstance(given, str) or not hasattr(given, "__iter__") or hasattr(given, "shape"):
        return None
    else:
        rows = list(given)
        sizes = {len(row) if isinstance(row, tuple | list | np.ndarray) else 0 for row in rows}
        table = _rows(rows, max(sizes)) if rows and sizes <= {2, 3} else np.zeros(0)
    return from_edges(table) if table.ndim == 2 and table.shape[1] in (2, 3) and not _is_matrix(given, table) else None


def edges_of(given: Any) -> tuple[Labels, np.ndarray]:
    """The labels and the edges (k, 2) of a graph, or of the one whose shortest paths these are."""
    if isinstance(given, Dissimilarities) and given._edges is not None:
        return given.labels, given._edges
    if (graph := as_graph(given)) is None:
        raise InputError(
            "edges must be a list of edges, a sparse matrix, a NetworkX graph or a result of shortest_paths"
        )
    return graph.labels, graph.ends
