"""Turn the state of saved format 3 into that of format 4.

A forecaster gets the tuned numbers that its release had in the code. Each fitted model of an
extrapolator is split into a predictor and its uncertainty.
"""

from typing import Any

import numpy as np

Record = dict[str, Any]


def upgrade(state: Record) -> Record:
    state = state | {"_format": 4}
    # Only the forecaster and AutoExtrapolator look for jumps, and neither did in format 3.
    if "_batches" in state or "candidates_" in state:
        outliers = state["outliers_"]
        is_list = isinstance(outliers, list)
        state["jumps_"] = [np.empty(0, int) for _ in outliers] if is_list else np.empty(0, int)
    state.pop("candidates_", None)  # which are now read from the parts
    if "_batches" in state:
        state = _forecaster(state)
    if "_parts" in state:
        state = _extrapolator(state)
    return state


# Frozen: saved models forecast with these, whatever the defaults become.
_LOG_WEIGHTS = {
    "last value": 3.8,
    "level": -1.2,
    "level and half slope": 1.9,
    "level and slope": -1.1,
    "fit": 0.0,
    "shifted": -3.0,
    "chord": -0.9,
    "damped": 1.1,
    "recurrence of levels": 1.1,
    "recurrence of changes": -4.1,
    "recurrence of accelerations": -4.0,
    "recurrence of seasonal changes": -2.0,
    "recurrence of seasonal levels": -0.5,
    "recurrence of changes over both seasons": -2.0,
    "recurrence of levels over the longer season": -0.5,
    "longest chord": 5.1,
    "mean": 1.9,
    "degree above 1": -1.8,
    "log of window": 0.75,
    "log of level's window": 0.15,
    "pattern": -1.9,
    "logarithm": -5.9,
    "pattern in logarithms": 4.7,
    "pattern beside last value": -1.3,
    "shrunk pattern": 0.0,
    "log of harmonics": 0.0,
    "log of pattern's window": 0.0,
    "log of order": 0.0,
}
_NUMBERS = {
    # No weight depended on the traits of the series, and no network corrected the interval.
    "by_trait": tuple((name, (value, 0, 0, 0, 0, 0, 0)) for name, value in _LOG_WEIGHTS.items()),
    "spread_inputs": (),
    "spread_outputs": (),
    "strong_from": 2.0,
    "sharp_season": 7,
    "scorings": ((0.08, 0.02, 0.65, True), (0.5, 0.25, 1.1, True)),
    "seasonal_scorings": (
        (0.08, 0.02, 0.6, True),
        (0.5, 0.4, 0.85, True),
        (0.25, 0.04, 0.83, False),
    ),
    "deviation_per_typical": 1.6,
    "disagreement_share": 0.7,
    "digit_share": 0.45,
    "quiet_samples": 20,
    "volatility_power": 0.75,
    "error_half_life": 0.1,
    "warm_up_share": 0.3,
    "least_growth_power": 0.25,
    "window_ratio": 1.6,
    "damping": 0.85,
    "highest_degree": 12,
    "highest_degree_beside_season": 2,
    "least_factor_for_logs": 1.5,
    "clear_detail": 5,
    "peak_weight": 4,
}
# Format 3 scored seasons of up to this many steps in a way of their own.
_SHORT_SEASON = 4
_SHORT_SCORINGS = ((0.08, 0.09, 0.44, True), (0.5, 0.34, 0.61, True), (0.25, 0.085, 0.56, False))


def _forecaster(state: Record) -> Record:
    """Return a forecaster's state with priors in each batch, and symmetric intervals."""
    batches = []
    for batch in state["_batches"]:
        stored = batch["stored"] | {"skew": np.zeros(batch["stored"]["value"].shape)}
        batches.append(batch | {"setup": _with_priors(batch["setup"]), "stored": stored})
    return state | {"_batches": batches}


def _with_priors(old: Record) -> Record:
    setup = dict(old)
    is_format_2 = setup.pop("is_format_2", False)
    priors = {"_type": "Priors", **_NUMBERS}
    longest_season = max([setup["season"] or 0, *setup.get("longer_seasons", ())])
    if not is_format_2 and longest_season <= _SHORT_SEASON:
        priors["seasonal_scorings"] = _SHORT_SCORINGS
    return setup | {"priors": priors}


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


def _extrapolator(state: Record) -> Record:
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
