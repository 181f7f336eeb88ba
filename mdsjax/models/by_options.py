"""The one place that tells which model some options describe."""

import dataclasses
from typing import Any

from ..core.losses import make_loss
from ..core.pairs import Pairs
from ..errors import InputError
from .building import chosen_threshold
from .individual import ExternalIndividual, Individual
from .penalised import AnchoredPenalised, Penalised
from .plain import Model
from .restricted import Anchored, External
from .sphere import Sphere
from .unfolding import IndividualUnfolding, Unfolding

_MODELS: dict[frozenset[str], type[Model]] = {
    frozenset(): Model,
    frozenset({"external"}): External,
    frozenset({"fixed"}): Anchored,
    frozenset({"model"}): Individual,
    frozenset({"model", "external"}): ExternalIndividual,
    frozenset({"rectangle"}): Unfolding,
    frozenset({"rectangle", "model"}): IndividualUnfolding,
    frozenset({"rectangle", "penalty"}): Penalised,
    frozenset({"rectangle", "penalty", "fixed"}): AnchoredPenalised,
    frozenset({"sphere"}): Sphere,
}


def make_model(pairs: Pairs, **fields: Any) -> Model:
    """From the fields of any model; those that are None, or belong to another model, are passed over."""
    marks = {name for name in ("external", "fixed", "model", "penalty", "sphere") if fields.get(name) is not None}
    if (kind := _MODELS.get(frozenset(marks | {pairs.form} & {"rectangle"}))) is None:
        raise InputError(f"{' and '.join(sorted(marks))} cannot be combined")
    threshold = chosen_threshold(fields["loss"], fields.get("threshold"), pairs)
    make_loss(fields["loss"], fields["r"], pairs.unit, threshold)
    fields["threshold"] = None if threshold is None else float(threshold)
    fields["r"] = None if fields["r"] is None else float(fields["r"])
    return kind(pairs=pairs, **{f.name: fields[f.name] for f in dataclasses.fields(kind) if f.name in fields})
