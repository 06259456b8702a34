"""Turn the state of saved format 1 into that of format 2."""

from typing import Any

import numpy as np

from .._lstsq import rounding
from .._utils.arrays import EPS
from .._utils.chebyshev import Terms

Record = dict[str, Any]
# Format 1 solved the normal equations only below this condition number.
_GRAM_CONDITION = 1e3


def upgrade(state: Record) -> Record:
    state = state | {"_format": 2}
    if "_parts" in state:
        state["_parts"] = [part | {"model": _model(part["model"])} for part in state["_parts"]]
        given = (state[name] for name in ("rho", "Q", "noise_level"))
        constants = [value if isinstance(value, str) else float(value) for value in given]
        state["_stated"] = [*constants, state["noise"] == "gaussian", "None"]
    if "_sources" in state:
        sources = state["_sources"]
        state["_sources"] = [s | {"stream": _stream(s["stream"]), "bar": None} for s in sources]
        state["_stream_settings"] = (*state["_stream_settings"], True, 1, True)
    if "_grid" in state:
        old, count = state.pop("_setup"), np.size(state["degree_"])
        setup, season = [old["season"], old["window"], old["degree"], ()], old["season"] or 1
        state["_batches"] = [batch | {"setup": setup} for batch in state["_batches"]]
        state["_grid"] = state["_grid"] | {"cycle": 1, "open": None}
        state["_limits"] = [-np.inf, np.inf]
        state["season_length_"] = season if state["_y_is_1d"] else [season] * count
    if "cv_results_" in state:
        results = state["cv_results_"]
        places = (results["param_degree"][:, None] == np.ravel(state["degree_"])).argmax(axis=0)
        scores = results["mean_test_score_by_target"][places, np.arange(len(places))]
        state["best_score_"] = float(scores.mean())
    if "_targets" in state:
        state["_parts"] = [_rational(k, old) for k, old in enumerate(state.pop("_targets"))]
    if "_parts" in state:
        none = [np.empty(0, int) for part in state["_parts"] for _ in part["model"]["targets"]]
        state["outliers_"] = none[0] if state["_y_is_1d"] else none
    return state


def _rational(target: int, old: Record) -> Record:
    saved = old["ensemble"]
    model = {
        "targets": np.array([target]),
        "ensemble": {
            name: saved[name] for name in ("members", "factor", "noise", "offset", "scale")
        },
        "barriers": saved["barriers"],
        "digests": None,
        "spread": {name: saved[name] for name in ("scatter", "freedom", "rim_error", "inflation")}
        | {"bars": None},
    }
    return {"axes": [old["axis"]], "model": model}


def _model(old: Record) -> Record:
    fit = old["fit"]
    polynomial = {name: fit[name] for name in ("n_columns", "degree", "coef")}
    return {name: old[name] for name in ("targets", "is_oversampled", "verdict")} | {
        "polynomial": polynomial | {"order": 1, "offset": old["offset"], "scale": old["scale"]},
        "certificate": _certificate(fit, old["offset"], old["scale"]),
        "spread": old["spread"] | {"matrix": fit["matrix"], "bars": None},
        "evidence": None,
        "span": old["spread"]["span"],
        "digests": None,
        "is_guessed": np.zeros(len(old["targets"]), bool),
    }


def _certificate(fit: Record, offset: Any, scale: Any) -> Record:
    """Check the weights anew. y is gone, so the misfit gets the saved backward error of the solve.

    That error held only for an orthonormal basis, so its loss of orthogonality is charged too.
    """
    terms, matrix, alias, coef = Terms(fit["n_columns"]), fit["matrix"], fit["alias"], fit["coef"]
    depth, root = terms.highest_degree(alias.shape[1]), np.sqrt(fit["total_weight"])
    defect = 0.0
    if matrix.shape[0] > matrix.shape[1]:
        defect = float(np.linalg.norm(alias[:, : len(matrix)] @ matrix - np.eye(len(alias)), 2))
    unsolved = defect * (1 + defect) * (1 + np.abs(coef).sum(axis=1))
    rows = sums = None
    # The saved errors include those of evaluating at the samples, which the bound adds anew.
    slope = np.abs(coef) @ terms.degrees(fit["degree"]) ** 2.0
    evaluation = 2 * EPS * slope + EPS / 4 * coef.shape[1] * np.abs(coef).sum(axis=1)
    solve_error = fit["solve_rounding"] - evaluation * (fit["x"] is not None)
    sample_error = fit["sample_rounding"] - fit["x_rounding"] * np.minimum(
        slope, fit["Q"] / fit["rho"]
    )
    if fit["x"] is None:
        condition = root * np.linalg.norm(matrix)
        error = fit["slack"] / (1 if condition < _GRAM_CONDITION else condition)
        sums = {
            "alias": alias,
            "alias_error": root * (1 + defect) * (error + rounding.of_term(terms.degrees(depth))),
            "misfit": np.zeros((len(coef), len(alias))),
            "stretch": (1 + defect) * (1 + error),
        }
    else:
        y = coef @ terms.design(fit["x"], fit["degree"])
        rows = {"x": fit["x"], "y": y, "weight": fit["weight"], "profile": None}
    precision = 2 * fit["sample_rounding"] * scale / (np.abs(offset) + scale)
    unchanged = "rho Q noise gaussian n_choices matrix total_weight heaviest x_rounding"
    return {name: fit[name] for name in unchanged.split()} | {
        "depth": depth,
        "rows": rows,
        "sums": sums,
        "misfit_error": root * (solve_error + unsolved),
        "noise_weight": fit["total_weight"],
        "widest": 1.0,
        "y_rounding": sample_error + rounding.of_type(0.0, precision) / scale,
    }


def _stream(old: Record) -> Record:
    """Give the system the backward errors that format 1 assumed of it."""
    summary, tally, sketch = old["summary"], old["tally"], old["sketch"]
    rows, projection = summary["rows"], summary["projection"]
    root, k = np.sqrt(tally["total_weight"]), Terms(summary["n_columns"]).degrees(summary["depth"])
    unit = EPS * (2 * len(rows) + np.sqrt(tally["n_points"]))
    condition = _GRAM_CONDITION if summary["from_gram"] else 1
    error = condition * (unit + summary["jitter"] * k**2) + rounding.of_term(k)
    unchanged = ("n_columns", "degree", "depth", "rows", "projection", "rss")
    system = {name: summary[name] for name in unchanged} | {
        "order": 1,
        "stretch": float(1 + condition * error[: len(rows)].max()),
        "anchor": np.zeros(projection.shape),
        "rows_error": root * error,
        "projection_error": np.full(projection.shape[1], root * unit),
    }
    totals = tally | {
        "arithmetic": np.full(projection.shape[1], unit),
        "last_digit": np.zeros(projection.shape[1]),
        "noise_weight": tally["total_weight"],
        "widest": 1.0,
    }
    kept = sketch and sketch | {"profile": None}
    return {"system": system, "totals": totals, "kept": kept, "draws": None}
