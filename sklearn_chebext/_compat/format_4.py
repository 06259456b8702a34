"""Turn the state of saved format 4 into that of format 5."""

from typing import Any

import numpy as np

from .._grouped.own import is_certified, is_frozen

Record = dict[str, Any]


def upgrade(state: Record) -> Record:
    state = state | {"_format": 5}
    if "regime_" in state:  # a polynomial, whose constants are now read from its parts
        is_oversampled = np.ravel(state["regime_"]) == "oversampled"
        state["_parts"] = [_part(part, is_oversampled) for part in state["_parts"]]
        state["extrapolation"] = "continue"
        for name in ("rho_", "Q_", "noise_level_", "regime_"):
            del state[name]
    if (ends := state.pop("_dropped_ends", None)) is not None and np.isfinite(ends).any():
        state["_parts"] = [_with_dropped_ends(part, ends) for part in state["_parts"]]
    if "_records" in state and state["ids_"] is not None:
        _withdraw_unsafe_certificates(state)
    return state


def _with_dropped_ends(part: Record, ends: Any) -> Record:
    """Format 4 kept y at an edge whose rows were dropped. Restate that as a shift of the fit."""
    from . import _decode  # which imports this module

    fitted = _decode(part).predictor
    span = fitted.span
    shifts = np.nan_to_num(ends[part["targets"]] - fitted.predictive(span[None]).centre)
    step = 1e-9 * np.ptp(span)
    x = np.array([[span[0], span[0] + step, span[1] - step, span[1]]])
    knots = np.insert(shifts, [1, 1], 0, axis=1)  # (target, knot)
    both = np.stack([np.minimum(knots, 0), np.maximum(knots, 0)], axis=1)
    return part | {"departures": [{"_type": "Departures", "x": x, "shifts": own} for own in both]}


def _withdraw_unsafe_certificates(state: Record) -> None:
    """A table's curve was certified even if its estimator was frozen, or in an unknown wrapper."""
    records = []
    for record, estimator in zip(state["_records"], state["estimators_"], strict=True):
        if record and (is_frozen(estimator) or not is_certified(estimator)):
            record = record | {"has_certified_estimator": False}
        records.append(record)
    is_kept = [bool(record and record["has_certified_estimator"]) for record in records]
    state.update(_records=records, certified_=state["certified_"] & is_kept)


def _part(part: Record, is_oversampled: Any) -> Record:
    predictor = {"finds_exact_decay": False} | part["predictor"]
    model = dict(predictor["model"])
    checked = model.pop("certificate")
    model["polynomial"] = checked["polynomial"]
    model["smoothness"] = {
        "_type": "Smoothness",
        "checked": checked,
        "is_rough": predictor.pop("is_rough"),
        "is_oversampled": is_oversampled[part["targets"]],
    }
    if model["errors"]:
        model["errors"] = _errors(model["errors"], has_ensemble=bool(predictor["references"]))
    return part | {"predictor": predictor | {"model": model}}


def _errors(old: Record, has_ensemble: bool) -> Record:
    """A fit with no ensemble keeps its own estimate of its error past the edges."""
    errors = {name: old[name] for name in ("noise", "freedom", "matrix", "bars")}
    errors |= {"gain": old["inner_gain"], "largest_leverage": np.inf}
    if has_ensemble:
        return errors | {"_type": "StandardErrors"}
    return (
        errors
        | {name: old[name] for name in ("edge_gain", "drift", "span")}
        | {"_type": "EdgeErrors"}
    )
