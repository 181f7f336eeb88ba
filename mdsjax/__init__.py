"""Multidimensional scaling as differentiable optimisation in JAX."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that `mdsjax --help` does not wait for JAX.
_HOMES = {
    "Dissimilarities": "data.dissimilarities",
    "Features": "data.features",
    "Fit": "results.fit",
    "FitWarning": "errors",
    "IndividualFit": "results.fit",
    "InputError": "errors",
    "Interrupted": "errors",
    "Problem": "core.problem",
    "Solution": "solvers.driver",
    "UnfoldingFit": "results.fit",
    "classical": "fitting.principal_coordinates",
    "classical_start": "search.starts",
    "evaluate": "fitting.given_map",
    "shortest_paths": "fitting.paths",
    "distances": "core.metrics",
    "embed": "search.embedding",
    "fit": "fitting.one_matrix",
    "fit_individual": "fitting.several_sources",
    "fit_unfolding": "fitting.several_sources",
    "from_pairs": "data.dissimilarities",
    "from_similarities": "data.dissimilarities",
    "load": "results.loading",
    "make_problem": "models.functional",
    "random_starts": "search.starts",
    "read": "io.reader",
    "read_features": "io.reader",
    "rstress": "core.problem",
    "solve": "solvers.implicit",
    "solve_many": "search.many",
    "sstress": "core.problem",
    "stress": "core.problem",
}
_MODULES = (
    "analysis",
    "closed_form",
    "datasets",
    "derivatives",
    "interpret",
    "plot",
    "sklearn",
    "solvers",
    "uncertainty",
)

# `sklearn` is left out so that a star import works without the optional extra.
__all__ = sorted({*_HOMES, *_MODULES} - {"sklearn"})

if _TYPE_CHECKING:
    from . import analysis as analysis
    from . import closed_form as closed_form
    from . import datasets as datasets
    from . import derivatives as derivatives
    from . import interpret as interpret
    from . import plot as plot
    from . import sklearn as sklearn
    from . import solvers as solvers
    from . import uncertainty as uncertainty
    from .core.metrics import distances as distances
    from .core.problem import Problem as Problem
    from .core.problem import rstress as rstress
    from .core.problem import sstress as sstress
    from .core.problem import stress as stress
    from .data.dissimilarities import Dissimilarities as Dissimilarities
    from .data.dissimilarities import from_pairs as from_pairs
    from .data.dissimilarities import from_similarities as from_similarities
    from .data.features import Features as Features
    from .errors import FitWarning as FitWarning
    from .errors import InputError as InputError
    from .errors import Interrupted as Interrupted
    from .fitting.given_map import evaluate as evaluate
    from .fitting.one_matrix import fit as fit
    from .fitting.paths import shortest_paths as shortest_paths
    from .fitting.principal_coordinates import classical as classical
    from .fitting.several_sources import fit_individual as fit_individual
    from .fitting.several_sources import fit_unfolding as fit_unfolding
    from .io.reader import read as read
    from .io.reader import read_features as read_features
    from .models.functional import make_problem as make_problem
    from .results.fit import Fit as Fit
    from .results.fit import IndividualFit as IndividualFit
    from .results.fit import UnfoldingFit as UnfoldingFit
    from .results.loading import load as load
    from .search.embedding import embed as embed
    from .search.many import solve_many as solve_many
    from .search.starts import classical_start as classical_start
    from .search.starts import random_starts as random_starts
    from .solvers.driver import Solution as Solution
    from .solvers.implicit import solve as solve
else:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return _import_module(f".{name}", __name__)
        if name in _HOMES:
            globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
            return globals()[name]
        raise AttributeError(f"module 'mdsjax' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
