"""`shortest_paths`: dissimilarities along the edges of a graph."""

from typing import cast

import numpy as np

from ..data.dissimilarities import Dissimilarities
from ..data.graphs import Graph, as_graph
from ..data.labels import named
from ..data.observations import DeltaLike, observe, symmetric
from ..errors import InputError, Option, positive_number, some, whole_number
from ..runtime.memory import require_memory

# Dissimilarities that differ by this share or less are tied.
_TIE = 1e-12


def _of_matrix(given: DeltaLike, thinned: bool, symmetrize: bool) -> Graph:
    data = observe(given, None, symmetrize, require_memory)
    require_memory(48 * len(data.labels) ** 2, "the graph of all pairs", "pass a sparse matrix of near pairs")
    delta = data.delta[0] if data.features is None else symmetric(data.features.matrix, "delta", data.labels, True)
    seen = np.triu((delta >= 0) & (True if data.weights is None else data.weights[0] > 0), 1)
    lengths = delta[seen].astype(float)
    zeros = np.mean(lengths == 0) if len(lengths) and data.features is None else 0
    if zeros and not np.isnan(delta).any() and (zeros > 0.5 or not thinned):
        raise InputError(
            "in a dense matrix zero is an edge of length zero, and NaN is no edge; if this is an adjacency matrix, "
            "pass scipy.sparse.csr_array(matrix), and if not, set ",
            Option("longest", np.inf, "longest=np.inf"),
        )
    return Graph(data.labels, np.argwhere(seen), lengths)


def _near(graph: Graph, neighbors: int) -> np.ndarray:
    """The edges that are among the shortest of either end, all ties with the last included."""
    nodes, lengths = graph.ends.ravel(), np.repeat(graph.lengths, 2)
    counts = np.bincount(nodes, minlength=len(graph.labels))
    last = np.cumsum(counts) - counts + np.minimum(counts, neighbors) - 1
    reach = lengths[np.lexsort((lengths, nodes))][last]
    return np.asarray(graph.lengths <= reach[graph.ends].max(axis=1) * (1 + _TIE))


def shortest_paths(
    graph_or_data: object, neighbors: int | None = None, longest: float | None = None, *, symmetrize: bool = False
) -> Dissimilarities:
    """The lengths (n, n) of the shortest paths over undirected edges, with their labels.

    graph_or_data: rows (first, second) or (first, second, length), also as a DataFrame; a sparse adjacency matrix,
        whose stored entries are the lengths; a NetworkX graph, whose "weight" is the length; or dissimilarities or
        `Features`, in which every observed pair is an edge. An edge without a length has length one.
    neighbors: keep an edge only if it is among so many nearest of either end, ties included, as in Isomap.
    longest: drop the edges of this length or more, as vegan's stepacross does.
    symmetrize: average an asymmetric dense matrix. Of two edges between the same nodes, the shorter counts.

    To lay out a graph, fit the result with `weights="elastic"`.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, shortest_path

    if (graph := as_graph(graph_or_data)) is None:
        graph = _of_matrix(cast(DeltaLike, graph_or_data), neighbors is not None or longest is not None, symmetrize)
    if not len(graph.lengths):
        raise InputError("the graph has no edges")
    n, kept = len(graph.labels), np.ones(len(graph.lengths), bool)
    require_memory(16 * n * n, f"the paths among {n:,} nodes", "fit a sparse matrix of some pairs")
    if neighbors is not None:
        kept &= _near(graph, whole_number("neighbors", neighbors, 1))
    if longest is not None and longest != np.inf:
        kept &= graph.lengths < positive_number("longest", longest) * (1 - _TIE)
    edges = csr_array((graph.lengths[kept], tuple(graph.ends[kept].astype(np.int32).T)), (n, n))
    count, part = connected_components(edges, directed=False)
    if count > 1:
        sizes = np.bincount(part)
        remedy = "neighbors" if neighbors is not None else "longest" if longest is not None else None
        raise InputError(
            f"the graph falls into {count} parts, of {some(sorted(sizes.tolist(), reverse=True))} nodes, and nothing "
            f"fixes their relative position; the smallest holds {named(graph.labels, part == sizes.argmin())}. "
            "Map each by itself",
            *(() if remedy is None else (", or raise ", Option(remedy, spelling=remedy))),
        )
    paths = shortest_path(edges, directed=False)
    return Dissimilarities(np.minimum(paths, paths.T), list(graph.labels), _edges=graph.ends[kept])
