"""The values of every string option. The command reads them, so nothing heavy is imported."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import jax

LossName = Literal["stress", "rstress", "sstress", "log"]
LevelName = Literal["ratio", "interval", "ordinal", "spline"]
Ties = Literal["primary", "secondary", "tertiary"]
MetricName = Literal["euclidean", "sqeuclidean", "cityblock", "chebyshev", "cosine"]
ModelName = Literal["identity", "diagonal", "full", "reduced", "diagonal_reduced"]
Conditionality = Literal["matrix", "unconditional"]
Conversion = Literal["subtract", "gram", "log"]
Order = Literal["upper", "lower"]
DecimalMark = Literal[".", ","]
SolverName = Literal[
    "lbfgs", "majorization", "newton", "hybrid", "majorized_newton", "scalar_majorization", "sphere_majorization",
    "plane_search", "trust_region", "sweep",
]  # fmt: skip
Form = Literal["square", "rectangle", "list", "features"]
Metric = MetricName | Callable[["jax.Array", "jax.Array"], "jax.Array"]
Knots = int | Sequence[float]
FilePath = str | os.PathLike[str]
