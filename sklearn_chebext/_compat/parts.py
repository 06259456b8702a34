"""Split each fitted model of format 3 into a predictor and its uncertainty."""

from typing import Any

import numpy as np

Record = dict[str, Any]
# The fields that run over a model's targets, each with the axis along which it does.
_BY_TARGET = {
    "PolynomialModel": dict.fromkeys(["verdict", "is_estimated"], 0),
    "Certificate": dict.fromkeys(["misfit_error", "heaviest", "y_rounding"], 0),
    "Polynomial": dict.fromkeys(["coef", "offset", "scale"], 0),
    "Constants": dict.fromkeys(["rho", "Q", "noise"], -1),
    "StandardErrors": dict.fromkeys(["noise", "inner_gain", "edge_gain", "drift", "freedom"], -1),
    "Rows": {"y": 0},
    "Sums": {"misfit": 0},
}


def upgrade(state: Record) -> Record:
    """Return an extrapolator's state with its parts in format 4."""
    is_certified = np.ravel(state.get("certified_", []))
    parts = []
    for old in state["_parts"]:
        model = old["model"]
        if model["_type"] == "RationalModel":
            parts.append(_part(old, old["targets"], _rational(model), _estimated(False, None)))
        elif model["_type"] == "AutoModel":
            parts.append(_auto_part(old, is_certified[old["targets"][0]]))
        else:
            parts += _polynomial_parts(old, is_certified[old["targets"]])
    return state | {"_parts": parts}


def _record(tag: str, **fields: Any) -> Record:
    return {"_type": tag, **fields}


def _part(old: Record, targets: Any, predictor: Record, uncertainty: Record) -> Record:
    return _record(
        "Part", axes=old["axes"], targets=targets, predictor=predictor, uncertainty=uncertainty
    )


def _rational(model: Record) -> Record:
    return _record(
        "RationalPredictor",
        ratios=model["ratios"],
        real_poles=model["real_poles"],
        errors=model["reference"] or model["errors"],
    )


def _auto_part(old: Record, is_certified: bool) -> Record:
    model = old["model"]
    predictor = _record(
        "EnsemblePredictor",
        ensemble=model["ensemble"],
        constraints=model["constraints"],
        stated_noise=model["noise_level"],
        gaussian=model["gaussian"],
    )
    uncertainty = _estimated(False, None)
    if model["certified"]:
        uncertainty = _uncertainty(model["certified"], is_certified, is_own_polynomial=False)
    return _part(old, old["targets"], predictor, uncertainty)


def _polynomial_parts(old: Record, is_certified: Any) -> list[Record]:
    """Format 3 let certified, refuted and other targets share a part. Separate them."""
    kinds = 2 * is_certified + (old["model"]["verdict"] != 0)
    parts = []
    for kind in np.unique(kinds):
        positions = np.flatnonzero(kinds == kind)
        model = _select(old["model"], positions)
        kept = "certificate", "assumptions", "verdict", "span", "errors"
        predictor = _record(
            "PolynomialPredictor",
            model=_record("PolynomialModel", **{name: model[name] for name in kept}),
            references=model["references"] or [],
            is_rough=model["is_estimated"],
        )
        uncertainty = _uncertainty(model, is_certified[positions[0]], is_own_polynomial=True)
        parts.append(_part(old, old["targets"][positions], predictor, uncertainty))
    return parts


def _select(record: Record, positions: Any) -> Record:
    """Keep some of a model's targets. Each list in it has an entry for each."""
    axes = _BY_TARGET[record["_type"]]
    kept = dict(record)
    for name, value in record.items():
        if name in axes:
            kept[name] = np.take(value, positions, axes[name])
        elif isinstance(value, list):
            kept[name] = [value[position] for position in positions]
        elif isinstance(value, dict) and value["_type"] in _BY_TARGET:
            kept[name] = _select(value, positions)
    return kept


def _uncertainty(model: Record, is_certified: bool, is_own_polynomial: bool) -> Record:
    rows = model["rows"] or []
    feasible_sets = model["classes"] or []
    stated = model["assumptions"]
    ellipse = None
    if rows or not feasible_sets:
        ellipse = _record(
            "Ellipse", checked=model["certificate"], rows=rows, speed_limit=stated["physics"]
        )
    is_ellipse_alone = all(each["_type"] == "Physics" for each in stated["statements"])
    certified = _record(
        "Certified",
        proof=_record("Proof", ellipse=ellipse, feasible_sets=feasible_sets),
        has_sharp_bound=is_own_polynomial and is_ellipse_alone,
    )
    if is_certified:
        return certified
    has_rows = bool(rows or feasible_sets)
    bars_are_limits = has_rows and not model["certificate"]["constants"]["gaussian"]
    is_usable = has_rows and not model["verdict"].any()
    return _estimated(bars_are_limits, certified if is_usable else None)


def _estimated(bars_are_limits: bool, forfeited: Record | None) -> Record:
    return _record("Estimated", bars_are_limits=bars_are_limits, forfeited=forfeited)
