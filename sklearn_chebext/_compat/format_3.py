"""Turn the state of saved format 3 into that of format 4.

A forecaster gets the tuned numbers that its release had in the code. Each fitted model of an
extrapolator is split into a predictor and its uncertainty.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .records import Record, only, tagged


def upgrade(state: Record) -> Record:
    # Only the forecaster and AutoExtrapolator look for jumps, and neither did in format 3.
    if "_batches" in state or "candidates_" in state:
        outliers = state["outliers_"]
        is_list = isinstance(outliers, list)
        state["jumps_"] = [np.empty(0, int) for _ in outliers] if is_list else np.empty(0, int)
    state.pop("candidates_", None)  # which are now read from the parts
    if "_batches" in state:
        state["_batches"] = list(map(_batch, state["_batches"]))
    if "_parts" in state:
        is_certified = np.ravel(state.get("certified_", []))
        state["_parts"] = [new for old in state["_parts"] for new in _parts(old, is_certified)]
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


def _batch(old: Record) -> Record:
    """Return a forecaster's batch with priors, and with symmetric intervals."""
    stored = old["stored"] | {"skew": np.zeros(old["stored"]["value"].shape)}
    return old | {"setup": _with_priors(old["setup"]), "stored": stored}


def _with_priors(old: Record) -> Record:
    setup = dict(old)
    is_format_2 = setup.pop("is_format_2", False)
    priors = tagged("Priors", _NUMBERS)
    longest_season = max([setup["season"] or 0, *setup.get("longer_seasons", ())])
    if not is_format_2 and longest_season <= _SHORT_SEASON:
        priors["seasonal_scorings"] = _SHORT_SCORINGS
    return setup | {"priors": priors}


# The fields that run over a model's targets, and the axis along which they do.
_BY_TARGET = {
    "PolynomialModel": ("verdict is_estimated", 0),
    "Certificate": ("misfit_error heaviest y_rounding", 0),
    "Polynomial": ("coef offset scale", 0),
    "Constants": ("rho Q noise", -1),
    "StandardErrors": ("noise inner_gain edge_gain drift freedom", -1),
    "Rows": ("y", 0),
    "Sums": ("misfit", 0),
}


def _parts(old: Record, is_certified: Any) -> Iterator[Record]:
    """Yield the parts of format 4 that replace an old one."""
    model = old["model"]
    part = tagged("Part", only(old, "axes targets"), uncertainty=_estimated(False, None))
    if model["_type"] == "RationalModel":
        errors = model["reference"] or model["errors"]
        part["predictor"] = tagged("RationalPredictor", ratios=model["ratios"], errors=errors)
        yield part
        return

    is_certified = is_certified[old["targets"]]
    if model["_type"] == "AutoModel":
        kept = only(model, "ensemble constraints gaussian")
        part["predictor"] = tagged("EnsemblePredictor", kept, stated_noise=model["noise_level"])
        if proved := model["certified"]:
            part["uncertainty"] = _uncertainty(proved, is_certified[0], is_own_polynomial=False)
        yield part
        return

    # Format 3 let certified, refuted and other targets share a polynomial. Separate them.
    kinds = 2 * is_certified + (model["verdict"] != 0)
    for kind in np.unique(kinds):
        positions = np.flatnonzero(kinds == kind)
        own = _select(model, positions)
        kept = only(own, "certificate assumptions verdict span errors")
        predictor = tagged(
            "PolynomialPredictor",
            model=tagged("PolynomialModel", kept),
            references=own["references"] or [],
            is_rough=own["is_estimated"],
        )
        uncertainty = _uncertainty(own, is_certified[positions[0]], is_own_polynomial=True)
        targets = old["targets"][positions]
        yield dict(part, targets=targets, predictor=predictor, uncertainty=uncertainty)


def _select(record: Record, positions: Any) -> Record:
    """Keep some of a model's targets. Each list in it has an entry for each."""
    names, axis = _BY_TARGET[record["_type"]]
    kept = dict(record)
    for name, value in record.items():
        if name in names.split():
            kept[name] = np.take(value, positions, axis)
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
        ellipse = tagged(
            "Ellipse", checked=model["certificate"], rows=rows, speed_limit=stated["physics"]
        )
    is_ellipse_alone = all(each["_type"] == "Physics" for each in stated["statements"])
    certified = tagged(
        "Certified",
        proof=tagged("Proof", ellipse=ellipse, feasible_sets=feasible_sets),
        has_sharp_bound=is_own_polynomial and is_ellipse_alone,
    )
    if is_certified:
        return certified
    has_rows = bool(rows or feasible_sets)
    bars_are_limits = has_rows and not model["certificate"]["constants"]["gaussian"]
    is_usable = has_rows and not model["verdict"].any()
    return _estimated(bars_are_limits, certified if is_usable else None)


def _estimated(bars_are_limits: bool, forfeited: Record | None) -> Record:
    return tagged("Estimated", bars_are_limits=bars_are_limits, forfeited=forfeited)
