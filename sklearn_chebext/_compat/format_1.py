"""Turn the state of saved format 1 into that of format 2."""

from typing import Any

import numpy as np

from .._lstsq import rounding
from .._utils.arrays import EPS
from .._utils.chebyshev import Terms
from .records import Record, no_rows, only, stated_constants

# Format 1 solved the normal equations only below this condition number.
_GRAM_CONDITION = 1e3


def upgrade(state: Record) -> Record:
    """Upgrade a state. The keys that a state holds tell which estimator it is from."""
    # A polynomial fit.
    if "_parts" in state:
        state["_parts"] = [part | {"model": _model(part["model"])} for part in state["_parts"]]
        constants = ["auto" if c is None else c for c in stated_constants(state).values()]
        state["_stated"] = [*constants, state["noise"] == "gaussian", "None"]
    # A fit that partial_fit can continue.
    if "_sources" in state:
        sources = state["_sources"]
        state["_sources"] = [s | {"stream": _stream(s["stream"]), "bar": None} for s in sources]
        state["_stream_settings"] = (*state["_stream_settings"], True, 1, True)
    # A forecaster.
    if "_grid" in state:
        old = state.pop("_setup")
        setup = [old["season"], old["window"], old["degree"], ()]
        state["_batches"] = [batch | {"setup": setup} for batch in state["_batches"]]
        state["_grid"] = state["_grid"] | {"cycle": 1, "open": None}
        state["_limits"] = [-np.inf, np.inf]
        season = old["season"] or 1
        if state["_y_is_1d"]:
            state |= {"season_length_": season, "fits_": _fits(state["fits_"])}
        else:
            tables = list(map(_fits, state["fits_"]))
            state |= {"season_length_": [season] * len(tables), "fits_": tables}
    # A cross-validated fit. Its best score is the mean of each target's at its chosen degree.
    if "cv_results_" in state:
        results = state["cv_results_"]
        places = (results["param_degree"][:, None] == np.ravel(state["degree_"])).argmax(axis=0)
        scores = results["mean_test_score_by_target"][places, np.arange(len(places))]
        state["best_score_"] = float(scores.mean())
    # A rational fit.
    if "_targets" in state:
        state["_parts"] = [_rational(k, old) for k, old in enumerate(state.pop("_targets"))]
    # Format 1 set no outliers aside.
    if "_parts" in state:
        n_targets = sum(len(part["model"]["targets"]) for part in state["_parts"])
        state["outliers_"] = no_rows(state, n_targets)
    return state


def _fits(table: Record) -> Record:
    return table | {"log": np.zeros(len(table["kind"]), bool)}


def upgrade_view(state: Record) -> Record:
    """Fill in what the curve of a display lacks, if it is of format 1. It has no format number."""
    bound = state["bound"]
    is_in_reach = np.ones(len(state["grid"]), bool) if bound is None else np.isfinite(bound)
    return {"is_in_reach": is_in_reach, "has_reach": bound is not None, "enclosure": None} | state


def _rational(target: int, old: Record) -> Record:
    saved = old["ensemble"]
    model = {
        "targets": np.array([target]),
        "ensemble": only(saved, "members factor noise offset scale"),
        "digests": None,
        "spread": only(saved, "scatter freedom rim_error inflation") | {"bars": None},
    }
    return {"axes": [old["axis"]], "model": model}


def _model(old: Record) -> Record:
    fit = old["fit"]
    polynomial = only(fit, "n_columns degree coef")
    return only(old, "targets is_oversampled verdict") | {
        "polynomial": polynomial | {"order": 1, "offset": old["offset"], "scale": old["scale"]},
        "certificate": _certificate(fit, old["offset"], old["scale"]),
        "spread": old["spread"] | {"matrix": fit["matrix"], "bars": None},
        "evidence": None,
        "span": old["spread"]["span"],
        "digests": None,
        "is_guessed": np.zeros(len(old["targets"]), bool),
    }


def _certificate(fit: Record, offset: Any, scale: Any) -> Record:
    """Rebuild the record from which a fit's bound is computed.

    Format 1 did not keep y, so the misfit is bounded by the saved backward error of the solve.
    That error held only for an orthonormal basis, so its loss of orthogonality is added.
    """
    terms = Terms(fit["n_columns"])
    matrix = fit["matrix"]
    alias = fit["alias"]
    coef = fit["coef"]
    depth = terms.highest_degree(alias.shape[1])
    root_weight = np.sqrt(fit["total_weight"])

    # The defect is the loss of orthogonality, which is charged where terms were redundant.
    defect = 0.0
    if matrix.shape[0] > matrix.shape[1]:
        defect = float(np.linalg.norm(alias[:, : len(matrix)] @ matrix - np.eye(len(alias)), 2))
    unsolved = defect * (1 + defect) * (1 + np.abs(coef).sum(axis=1))

    # The saved errors include those of evaluating at the samples, which the bound adds anew.
    slope = np.abs(coef) @ terms.degrees(fit["degree"]) ** 2.0
    evaluation = 2 * EPS * slope + EPS / 4 * coef.shape[1] * np.abs(coef).sum(axis=1)
    solve_error = fit["solve_rounding"]
    if fit["x"] is not None:
        solve_error = solve_error - evaluation
    x_error = fit["x_rounding"] * np.minimum(slope, fit["Q"] / fit["rho"])
    sample_error = fit["sample_rounding"] - x_error

    # A fit without its x is described by its sums. One with x gets its own values there as y.
    rows = None
    sums = None
    if fit["x"] is None:
        condition = root_weight * np.linalg.norm(matrix)
        error = fit["slack"] / (1 if condition < _GRAM_CONDITION else condition)
        term_error = error + rounding.of_term(terms.degrees(depth))
        sums = {
            "alias": alias,
            "alias_error": root_weight * (1 + defect) * term_error,
            "misfit": np.zeros((len(coef), len(alias))),
            "stretch": (1 + defect) * (1 + error),
        }
    else:
        y = coef @ terms.design(fit["x"], fit["degree"])
        rows = {"x": fit["x"], "y": y, "weight": fit["weight"], "profile": None}
    precision = 2 * fit["sample_rounding"] * scale / (np.abs(offset) + scale)
    unchanged = "rho Q noise gaussian n_choices matrix total_weight heaviest x_rounding"
    return only(fit, unchanged) | {
        "depth": depth,
        "rows": rows,
        "sums": sums,
        "misfit_error": root_weight * (solve_error + unsolved),
        "noise_weight": fit["total_weight"],
        "widest": 1.0,
        "y_rounding": sample_error + rounding.of_type(0.0, precision) / scale,
    }


def _stream(old: Record) -> Record:
    """Give the system the backward errors that format 1 assumed of it."""
    summary = old["summary"]
    tally = old["tally"]
    sketch = old["sketch"]
    n_terms, n_targets = summary["projection"].shape
    root_weight = np.sqrt(tally["total_weight"])
    degrees = Terms(summary["n_columns"]).degrees(summary["depth"])

    # Each term's error comes from the sums' rounding, from x's jitter, and from its evaluation.
    unit = EPS * (2 * n_terms + np.sqrt(tally["n_points"]))
    condition = _GRAM_CONDITION if summary["from_gram"] else 1
    error = condition * (unit + summary["jitter"] * degrees**2) + rounding.of_term(degrees)
    system = only(summary, "n_columns degree depth rows projection rss") | {
        "order": 1,
        "stretch": float(1 + condition * error[:n_terms].max()),
        "anchor": np.zeros((n_terms, n_targets)),
        "rows_error": root_weight * error,
        "projection_error": np.full(n_targets, root_weight * unit),
    }
    totals = tally | {
        "arithmetic": np.full(n_targets, unit),
        "last_digit": np.zeros(n_targets),
        "noise_weight": tally["total_weight"],
        "widest": 1.0,
    }
    kept = sketch | {"profile": None} if sketch else None
    return {"system": system, "totals": totals, "kept": kept, "draws": None}
