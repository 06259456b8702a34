"""Turn the state of saved format 4 into that of format 5."""

from typing import Any

import numpy as np

from .._assumptions import as_list
from .._forecast.model import forecast_to_horizon
from .._grouped.curve import is_certified, is_frozen
from .._lstsq.samples import stated_deviation
from .._utils.arrays import quiet
from .records import Record, only, stated_constants, tagged, without
from .schema import SCHEMA, decode, encode, items_of

# A stored forecast whose error is this many times the size of its series is taken to be faulty.
_ABSURD = 100


@quiet
def upgrade(state: Record) -> Record:
    """Upgrade a state. The keys that a state holds tell which estimator it is from."""
    if "regime_" in state:  # a polynomial, whose constants are now read from its parts
        is_oversampled = np.ravel(state["regime_"]) == "oversampled"
        state["_parts"] = [_polynomial_part(part, is_oversampled) for part in state["_parts"]]
        state["extrapolation"] = "continue"
        state = without(state, "rho_ Q_ noise_level_ regime_")
    if "_parts" in state:
        state["_parts"] = [_part(part) for part in state["_parts"]]
        if "_statement" not in state:
            state["_statement"] = _statement(state)
    if (ends := state.pop("_dropped_ends", None)) is not None and np.isfinite(ends).any():
        state["_parts"] = [_with_dropped_ends(part, ends) for part in state["_parts"]]
    if "_timelines" in state:
        state = _forecaster(state)
    if "estimators_" in state and state.get("ids_") is not None:
        _withdraw_unsafe_certificates(state)
    if "_y_is_1d" in state:  # a regressor, which before format 4 kept no record of its input
        state.setdefault("_x_type", {"_type": "ColumnType"})
        state.setdefault("_training_record", None)

    # Format 4 did not say which attributes it had encoded.
    private = [name for name in state if name.startswith("_")]
    state["_encoded"] = [name for name in private if any(map(_is_record, items_of(state[name])))]
    return state


def _is_record(value: Any) -> bool:
    return type(value) is dict and str(value.get("_type")) in SCHEMA


def _part(part: Record) -> Record:
    predictor = without(part["predictor"], "real_poles")  # which the ratios give
    if "ensemble" in predictor:
        # Without this switch, a table's ensemble could swap its members suddenly.
        predictor["ensemble"] = without(predictor["ensemble"], "blends_handovers")
    return part | {"predictor": predictor}


def _statement(state: Record) -> Record:
    """Before format 4 nothing recorded what was stated, so take it from the parameters."""
    stated = {name: value for name, value in stated_constants(state).items() if value is not None}
    refuted = []
    for part in state["_parts"]:
        if model := part["predictor"].get("model"):
            refuted += part["targets"][model["verdict"] != 0].tolist()
    return stated | {
        "_type": "Statement",
        "assume": as_list(state.get("assume")),
        "has_bars": bool(np.any(state.get("certified_"))) and "noise_level" not in stated,
        "gaussian": state.get("noise") == "gaussian",
        "refuted": sorted(refuted),
    }


def _forecaster(state: Record) -> Record:
    """Before format 4 a forecaster had no regressors, and knew its columns by their names alone."""
    id_position = state["_id_position"] or 0
    time_position = 1 if state["_id_position"] == 0 else 0
    names = np.array(state.get("feature_names_in_", [None] * state["n_features_in_"])).tolist()
    missing = {
        "_time_position": time_position,
        "_x_type": {"_type": "ColumnType", "name": names[time_position]},
        "_id_type": {"_type": "ColumnType", "name": names[id_position]},
        "_is_fitted": None,
    }
    return missing | state | {"_batches": [_batch(batch) for batch in state["_batches"]]}


def _batch(batch: Record) -> Record:
    """Drop the priors' switches, and forecast anew the series that one of them spoiled.

    Unless ``keeps_stand_ins_in_logs`` was on, a fit in logarithms could be exponentiated twice.
    """
    priors = batch["setup"]["priors"]
    switches = "removes_shorter_seasons recurs_over_longest_season keeps_stand_ins_in_logs"
    setup = batch["setup"] | {"priors": without(priors, switches)}
    stored = batch["stored"]
    y = batch["y"]
    is_absurd = (stored["scale"] > _ABSURD * np.abs(y).max(axis=1, keepdims=True)).any(axis=1)
    if is_absurd.any() and not priors.get("keeps_stand_ins_in_logs"):
        horizon = stored["value"].shape[1]
        report = forecast_to_horizon(batch["steps"], y, horizon, decode(setup))
        anew = encode(report.forecasts)
        stored = stored | {
            name: np.where(is_absurd[:, None], anew[name], table)
            for name, table in without(stored, "_type").items()
        }
    return batch | {"setup": setup, "stored": stored}


def _with_dropped_ends(part: Record, ends: Any) -> Record:
    """Format 4 kept y at an edge whose rows were dropped. Restate that as a shift of the fit."""
    fitted = decode(part).predictor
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


def _polynomial_part(part: Record, is_oversampled: Any) -> Record:
    predictor = without(part["predictor"], "finds_exact_decay")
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
    else:
        model["errors"] = _errors_left_to_ensemble(checked)
    return part | {"predictor": predictor | {"model": model}}


def _errors(old: Record, has_ensemble: bool) -> Record:
    """A fit with no ensemble keeps its own estimate of its error past the edges."""
    errors = only(old, "noise freedom matrix bars")
    errors |= {"gain": old["inner_gain"], "largest_leverage": np.inf}
    if has_ensemble:
        return tagged("StandardErrors", errors)
    return tagged("EdgeErrors", errors | only(old, "edge_gain drift span"))


def _errors_left_to_ensemble(checked: Record) -> Record:
    """A fit that kept no errors has only its noise level. No leverage is low enough to trust it."""
    noise = stated_deviation(checked["constants"]["noise"], checked["constants"]["gaussian"])
    return {
        "_type": "StandardErrors",
        "noise": noise,
        "gain": noise,
        "freedom": np.ones_like(noise),
        "matrix": checked["matrix"],
        "bars": None,
        "largest_leverage": 0.0,
    }
