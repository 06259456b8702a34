"""Give a forecaster of format 3 the tuned numbers that its release had in the code."""

from typing import Any

import numpy as np

Record = dict[str, Any]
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
# These came with format 3, so they are off in a model that was first saved in an earlier one.
_OPTIONS = ("removes_shorter_seasons", "recurs_over_longest_season")


def upgrade(state: Record) -> Record:
    """Return a forecaster's state with priors in each batch, and symmetric intervals."""
    batches = []
    for batch in state["_batches"]:
        stored = batch["stored"] | {"skew": np.zeros(batch["stored"]["value"].shape)}
        batches.append(batch | {"setup": _with_priors(batch["setup"]), "stored": stored})
    return state | {"_batches": batches}


def _with_priors(old: Record) -> Record:
    setup = dict(old)
    is_format_2 = setup.pop("is_format_2", False)
    options: Record = dict.fromkeys(_OPTIONS, not is_format_2)
    options["keeps_stand_ins_in_logs"] = False
    longest_season = max([setup["season"] or 0, *setup.get("longer_seasons", ())])
    if not is_format_2 and longest_season <= _SHORT_SEASON:
        options["seasonal_scorings"] = _SHORT_SCORINGS
    setup["priors"] = {"_type": "Priors", **_NUMBERS, **options}
    return setup
