"""The values of every string option. The command reads them, so nothing heavy is imported."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import jax

LossName = Literal["stress", "rstress", "sstress", "log", "huber"]
LevelName = Literal["ratio", "interval", "ordinal", "spline"]
Ties = Literal["primary", "secondary", "tertiary"]
JaxMetric = Literal[
    "euclidean", "sqeuclidean", "cityblock", "manhattan", "chebyshev", "cosine", "correlation", "braycurtis", "jaccard",
    "ruzicka", "hellinger", "hamming", "canberra", "gower",
]  # fmt: skip
SciPyMetric = Literal[
    "dice", "jensenshannon", "mahalanobis", "matching", "minkowski", "rogerstanimoto", "russellrao", "seuclidean",
    "sokalsneath", "yule",
]  # fmt: skip
MetricName = Literal[JaxMetric, SciPyMetric]
# What is left of a metric once the columns are scaled as it asks.
Kernel = Literal[MetricName, "mean gap"] | Callable[["jax.Array", "jax.Array"], "jax.Array"]
Transform = Literal["sqrt", "log1p", "total", "wisconsin", "presence", "auto"]
Weighting = Literal["sammon", "elastic"]
SphereName = Literal["chord", "arc"]
UnfoldingLevel = Literal["ratio", "interval", "ordinal"]
Outline = Literal["hull", "ellipse"]
Correction = Literal["lingoes", "cailliez"]
ModelName = Literal["identity", "diagonal", "full", "reduced", "diagonal_reduced"]
Conditionality = Literal["matrix", "unconditional"]
UnfoldingConditionality = Literal[Conditionality, "row"]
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
