"""Multidimensional scaling as differentiable optimisation in JAX."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that `mdsjax --help` does not wait for JAX.
_HOMES = {
    "Dissimilarities": "core.table",
    "Features": "core.features",
    "Fit": "fitting.results",
    "FitWarning": "core.errors",
    "IndividualFit": "fitting.results",
    "InputError": "core.errors",
    "Interrupted": "core.errors",
    "Problem": "core.problem",
    "Solution": "solvers.driver",
    "UnfoldingFit": "fitting.results",
    "classical_start": "search.starts",
    "distances": "core.features",
    "embed": "search.embedding",
    "fit": "fitting.single",
    "fit_individual": "fitting.individual",
    "fit_unfolding": "fitting.individual",
    "from_pairs": "core.table",
    "from_similarities": "core.table",
    "load": "fitting.loading",
    "make_problem": "core.build",
    "random_starts": "search.starts",
    "read": "io.reader",
    "rstress": "core.problem",
    "solve": "solvers.implicit",
    "solve_many": "search.many",
    "sstress": "core.problem",
    "stress": "core.problem",
}
_MODULES = ("analysis", "closed_form", "datasets", "derivatives", "plot", "sklearn", "solvers", "uncertainty")

# `sklearn` is left out so that a star import works without the optional extra.
__all__ = sorted({*_HOMES, *_MODULES} - {"sklearn"})

if _TYPE_CHECKING:
    from . import analysis as analysis
    from . import closed_form as closed_form
    from . import datasets as datasets
    from . import derivatives as derivatives
    from . import plot as plot
    from . import sklearn as sklearn
    from . import solvers as solvers
    from . import uncertainty as uncertainty
    from .core.build import make_problem as make_problem
    from .core.errors import FitWarning as FitWarning
    from .core.errors import InputError as InputError
    from .core.errors import Interrupted as Interrupted
    from .core.features import Features as Features
    from .core.features import distances as distances
    from .core.problem import Problem as Problem
    from .core.problem import rstress as rstress
    from .core.problem import sstress as sstress
    from .core.problem import stress as stress
    from .core.table import Dissimilarities as Dissimilarities
    from .core.table import from_pairs as from_pairs
    from .core.table import from_similarities as from_similarities
    from .fitting.individual import fit_individual as fit_individual
    from .fitting.individual import fit_unfolding as fit_unfolding
    from .fitting.loading import load as load
    from .fitting.results import Fit as Fit
    from .fitting.results import IndividualFit as IndividualFit
    from .fitting.results import UnfoldingFit as UnfoldingFit
    from .fitting.single import fit as fit
    from .io.reader import read as read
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
