"""A table of features in a saved file. What was learnt from it is learnt again."""

from typing import Any

import numpy as np

from ..data.features import Features
from ..data.labels import Labels
from ..data.numbers import Sparse
from ..data.options import Metric
from .storage import Saved, absent_function, restored_labels


def with_features(saved: Saved, features: Features) -> None:
    table: Any = features.X
    saved["meta"]["metric"] = "custom" if callable(features.metric) else features.metric
    if features.transform is not None:
        saved["meta"]["transform"] = features.transform
    if isinstance(table, Sparse):
        cells = table.tocoo()
        saved |= {"feature_rows": cells.row, "feature_columns": cells.col, "feature_values": cells.data.astype(float)}
        saved["meta"]["table"] = list(cells.shape)
    else:
        saved["features"] = np.asarray(table)


def features_in(saved: Saved, labels: Labels | None, metric: Metric | None) -> Features | None:
    meta = saved["meta"]
    if meta["metric"] is None:
        return None
    if "table" in meta:
        from scipy.sparse import coo_array

        table = coo_array(
            (saved["feature_values"], (saved["feature_rows"], saved["feature_columns"])), tuple(meta["table"])
        )
    else:
        table = saved["features"]
    metric = metric or absent_function("metric") if meta["metric"] == "custom" else meta["metric"]
    features = Features(table, metric, meta.get("transform"), labels=labels)
    vars(features).update(columns=restored_labels(meta.get("columns")))
    return features
