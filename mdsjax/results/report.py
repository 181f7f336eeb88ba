"""Results in words: repr, summary and HTML."""

import numpy as np

from ..data.features import described
from ..search.budget import hits_needed
from . import tables
from .record import Record, added_arrays, map_of, model_of
from .tables import MOST_ROWS, Table, points_table

_MOST_LISTED = 20_000_000


def _search(fit: Record) -> str:
    starts, automatic = len(fit.start_losses), fit.settings["starts"] == "auto"
    if starts == 1:
        return "one start" + ("" if abs(fit.loss) < 1e-12 else "; other starts may end lower")
    reached = f"reached {fit.hits} times" if fit.hits > 1 else "found only once"
    found = f"best of {starts} starts, {reached}"
    if automatic and fit.hits >= hits_needed(fit.settings["effort"]):
        return f"{found}; stopped since a lower minimum is then unlikely"
    if automatic:
        return f"{found}; the budget ran out, and a higher effort may help"
    if fit.hits > 1:
        return f"{found}; distinct minima: {len(fit.minima)}"
    return f"{found}: a lower minimum may exist (try starts='auto' or more starts)"


def _facts(fit: Record) -> dict[str, str]:
    ndim, features, given = fit.config.shape[1], model_of(fit).features, fit.settings["starts"] == "evaluated"
    state = "yes" if fit.converged else "NO"
    steps = "" if given else f", after {fit.steps} steps"
    facts = {
        "Objects": f"{model_of(fit).objects()} in {ndim} dimension" + "s" * (ndim > 1),
        "Data": "" if features is None else described(features),
        "Model": ", ".join(model_of(fit).describe()),
        "Loss": f"{fit.loss:.8g}",
        "Stress-1": f"{fit.stress1:.6g}",
        "Shepard": _shepard(fit)
        if model_of(fit).level.name == "ordinal" and model_of(fit).result != "unfolding"
        else "",
        **model_of(fit).facts(map_of(fit).pose),
        "Stationary" if given else "Converged": f"{state}{steps} (gradient norm {fit.grad_norm:.1e})",
        "Search": "none; the map was given" if given else _search(fit),
    }
    if len(model_of(fit).loose):
        facts["Loose"] = f"too few pairs hold {model_of(fit).names(model_of(fit).loose)} in place"
    if fit.landmarks is not None:
        facts["Landmarks"] = (
            f"{len(fit.landmarks)} fitted, the other objects placed; the loss is estimated from held-out pairs"
        )
    return {name: text for name, text in facts.items() if text}


def _shepard(fit: Record) -> str:
    """The two figures of vegan's stressplot."""
    seen = map_of(fit).observed
    (a, b), (_, c) = np.cov(seen.disparities, map_of(fit).observed_distances(), aweights=seen.weights, ddof=0)
    return f"non-metric R² {1 - fit.stress1**2:.6g}, linear R² {b * b / (a * c) if a * c > 0 else 0:.6g}"


def _set_aside(fit: Record, threshold: float) -> tuple[str, list[Table]]:
    """The pairs that Huber's loss treats as gross errors, worst first."""
    model = model_of(fit)
    if model.pairs.count > _MOST_LISTED:
        return f"pairs that miss by more than {threshold:.4g}; there are too many to list", []
    seen, distances, n = map_of(fit).observed, map_of(fit).observed_distances(), model.pairs.n
    misses = np.abs(seen.delta - distances)
    aside = np.flatnonzero(misses > threshold)
    labels = model.labels if model.landmarks is None else [model.labels[k] for k in model.landmarks]
    rows = [
        [
            f"{labels[seen.first[k] % n]} – {labels[seen.second[k] % n]}"
            + (f" ({model.sources[seen.first[k] // n]})" if model.stacked and model.sources else ""),
            *(f"{value:.4g}" for value in (seen.delta[k], distances[k], misses[k] / threshold)),
        ]
        for k in aside[np.argsort(-misses[aside], kind="stable")[:MOST_ROWS]]
    ]
    text = f"{len(aside)} of {len(misses)} pairs miss by more than the threshold, {threshold:.6g}"
    if len(aside) > len(misses) / 4:
        text += f"; so many are likely noise, and a threshold of {2 * np.quantile(misses, 0.75):.2g} would list fewer"
    header = ["Set aside", "dissimilarity", "distance", "thresholds"]
    return text, [Table([header, *rows], len(aside) - len(rows))] * bool(rows)


def _report(fit: Record) -> tuple[dict[str, str], list[Table]]:
    model, facts = model_of(fit), _facts(fit)
    percent = 100 * fit.point_stress / (fit.point_stress.sum() or 1)
    parts = [points_table("", model.labels, fit.config, ("% of loss", percent, ".1f"))]
    if "transforms" in (added := added_arrays(fit)):
        saliences = np.linalg.norm(added["transforms"], axis=2)
        parts.append(points_table("Saliences", model.sources or (), saliences, ("loss", added["source_losses"], ".5f")))
    if model.threshold is not None:
        facts["Set aside"], listed = _set_aside(fit, model.threshold)
        parts += listed
    return facts, parts


def one_line(fit: Record) -> str:
    (n, ndim), state = fit.config.shape, "converged" if fit.converged else "NOT converged"
    landmarks = "" if fit.landmarks is None else f" (estimated; {len(fit.landmarks)} landmarks)"
    model = ", ".join(model_of(fit).describe())
    return (
        f"{type(fit).__name__}(n={n}, ndim={ndim}, {model}, loss={fit.loss:.8g}{landmarks}, "
        f"stress1={fit.stress1:.4g}, {state}, hits={fit.hits}/{len(fit.start_losses)})"
    )


def summary(fit: Record) -> str:
    return tables.as_text(*_report(fit))


def as_html(fit: Record) -> str:
    return tables.as_html(*_report(fit))
