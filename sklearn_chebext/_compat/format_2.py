"""Turn the state of saved format 2 into that of format 3."""

from typing import Any

import numpy as np

from .._assumptions import counts_months
from .._utils.messages import AssumptionWarning, warn

Record = dict[str, Any]
# The fields that format 3 renamed, in whichever record they are.
_RENAMED = {
    "stretch": "q_norm",
    "face_error": "edge_error",
    "rim_error": "held_out_error",
}
# The fixed variances of format 2's Gaussian processes.
_CURVE_LEVEL, _TABLE_LEVEL, _TABLE_SLOPES = 30.0, 3.0, 0.3


def upgrade(state: Record) -> Record:
    state = state | {"_format": 3}
    if "_sources" in state:
        state["_sources"] = [_source(old, state) for old in state["_sources"]]
        state["_outlier_policy"] = state.get("outliers", "keep")
    if "_parts" in state:
        state["_parts"] = [_part(old, state) for old in state["_parts"]]
        _withdraw_false_certificate(state)
    if "_axes" in state:
        state["_axes"] = [_as("Axis", axis) for axis in state["_axes"]]
    if "_grid" in state:
        targets = np.arange(np.size(state["degree_"]))
        place = {"grid": _as("Grid", state.pop("_grid")), "last_step": state.pop("_last_step")}
        plain = {"follows_clock": False, "month_effects": None, "zero_phases": None}
        state["_timelines"] = [_as("Timeline", place | plain, targets=targets)]
        none = [np.empty(0, int) for _ in targets]
        state |= {
            "ids_": None,
            "_id_position": None,
            "outliers_": none[0] if state["_y_is_1d"] else none,
        }
        state["_batches"] = list(map(_series, state["_batches"]))
    if request := state.get("_metadata_request"):
        request.predict.requests.setdefault("return_std", True)
    return state


def _flaw(state: Record) -> str | None:
    """Say why a certificate of format 2 would not hold for this model, if it would not."""
    if "candidates_" in state and state["n_features_in_"] > 1:
        return "it took the function to be a sum over the columns, which was never stated"
    assume = state.get("assume")
    if assume and state["_parts"][0]["axes"][0]["in_months"] and not counts_months(assume):
        return "it took all months to be equally long, though assume counts elapsed time"
    return None


def _withdraw_false_certificate(state: Record) -> None:
    """The predictions stay as they were, and a stream can go on."""
    flaw = _flaw(state)
    if flaw and np.any(state["certified_"]):
        state["certified_"] = state["certified_"] & False
        warn(
            f"This model was saved with a certificate that is now withdrawn: {flaw}. It predicts "
            "as before, but its bound is an estimate. Refit it.",
            AssumptionWarning,
        )


def _as(kind: str, old: Record | None, *dropped: str, **changes: Any) -> Any:
    """Give a record its class, less some fields and with others set."""
    if old is None:
        return None
    kept = {_RENAMED.get(name, name): value for name, value in old.items() if name not in dropped}
    if "n_columns" in kept:
        kept["terms"] = _as("Terms", {}, n_columns=kept.pop("n_columns"), order=kept.pop("order"))
    if "bars" in kept:
        kept["bars"] = _as("Bars", kept["bars"])
    return kept | changes | {"_type": kind}


def _part(old: Record, state: Record) -> Record:
    model = old["model"]
    if "pool" in model:
        certified = model["checked"] and _polynomial(model["checked"], state)
        new = _as(
            "AutoModel",
            {},
            ensemble=_ensemble(model["pool"]),
            certified=certified,
            constraints=None,
            noise_level=_stated_noise(state),
            gaussian=state["noise"] == "gaussian",
        )
    elif "ensemble" in model:
        spread = model["spread"]
        new = _as(
            "RationalModel",
            {},
            ratios=_ratios(model["ensemble"]),
            real_poles=model["barriers"],
            reference=model["digests"] and _reference(model["digests"][0]),
            errors=spread and _as("RatioErrors", spread, "scatter", noise=spread["scatter"]),
        )
    else:
        new = _polynomial(model, state)
    axes = [_as("Axis", axis) for axis in old["axes"]]
    return _as("Part", {}, axes=axes, targets=model["targets"], model=new)


def _stated_noise(state: Record) -> float | None:
    return None if isinstance(state["noise_level"], str) else float(state["noise_level"])


def _polynomial(old: Record, state: Record) -> Record:
    saved, evidence, spread = old["certificate"], old["evidence"], old["spread"]
    names = "rho", "Q", "noise", "gaussian"
    certificate = _as(
        "Certificate",
        saved,
        *names,
        polynomial=_as("Polynomial", old["polynomial"]),
        constants=_as("Constants", {name: saved[name] for name in names}),
        rows=_as("Rows", saved["rows"]),
        sums=_as("Sums", saved["sums"]),
    )
    stated = state["_stated"][:3] if "_stated" in state else ["auto"] * 3
    rho, Q, noise = (None if isinstance(value, str) else value for value in stated)
    physics = evidence and _as("Physics", evidence["physics"])
    assumptions = {"rho": rho, "Q": Q, "noise": noise, "gaussian": saved["gaussian"]}
    return _as(
        "PolynomialModel",
        {name: old[name] for name in ("verdict", "span", "is_oversampled")},
        certificate=certificate,
        assumptions=_as("Assumptions", assumptions, physics=physics, statements=[]),
        classes=None,
        rows=evidence and [_as("Rows", rows) for rows in evidence["rows"]],
        errors=spread and _as("StandardErrors", spread, "scatter", noise=spread["scatter"]),
        references=old["digests"] and list(map(_reference, old["digests"])),
        is_estimated=old["is_guessed"],
        is_misfit=np.zeros(len(old["verdict"]), bool),
    )


def _reference(old: Record) -> Record:
    return _as("Reference", {}, rows=_as("TargetRows", old, "scatter", pure_error=old["scatter"]))


def _source(old: Record, state: Record) -> Record:
    """Format 2 fingerprinted all targets together, which says little of any one of them."""
    stream, seen = old["stream"], old["stream"]["draws"]
    if seen and np.size(state["degree_"]) == 1:
        fingerprints = _as("Fingerprints", seen, n_unknown=0)
    else:
        unknown = 1 if state["_stated"][3] else stream["totals"]["n_points"]
        none = {"keys": np.empty(0, np.uint64), "counts": np.empty(0, int)}
        fingerprints = _as(
            "Fingerprints", none, n_unknown=int(seen["counts"].max()) if seen else unknown
        )
    new = _as(
        "Stream",
        {},
        system=_as("TriangularSystem", stream["system"]),
        totals=_as("Totals", stream["totals"]),
        kept=_as("Rows", stream["kept"]),
        fingerprints=[fingerprints] * len(old["targets"]),
    )
    return _as("Source", old, stream=new)


def _series(old: Record) -> Record:
    names = "season", "window", "degree", "longer_seasons"
    setup = _as("Setup", dict(zip(names, old["setup"], strict=True)), is_format_2=True)
    scatter = np.zeros(len(old["series"]["y"]))
    return _as(
        "FittedSeries",
        old["series"],
        scatter=scatter,
        setup=setup,
        stored=_as("StepForecasts", old["outlook"]),
    )


def _ensemble(old: Record) -> Record:
    if "members" in old:
        members = [
            _as("SurfaceMember", m, axes=_as("Axes", m["axes"]), fit=_fit(m["fit"]))
            for m in old["members"]
        ]
        return _as("SurfaceEnsemble", old, members=members, two_levels=np.empty(0, int))

    def side(kind: str, name: str, columns: dict[str, str], **more: Any) -> Record:
        members = [
            _as(
                "Member",
                {k: m[k] for k in ("kind", "n_rows", "error")},
                frame=_as("Frame", m["frame"]),
                fit=_fit(m["fit"]),
            )
            for m in old[name]
        ]
        arrays = {new: np.array([m[key] for m in old[name]]) for new, key in columns.items()}
        return _as(kind, arrays, members=members, **more)

    weights = {"log_weights": "merit"}
    columns = weights | {"least_slopes": "least_slope", "distances": "distance"}
    shared = {name: old[name] for name in ("x", "floor", "freedom")}
    return _as(
        "HandWeighedEnsemble",
        {name: old[name] for name in ("offset", "scale", "bars")},
        left=side("HandWeighedEdge", "left", columns),
        inside=side("Inside", "inside", weights, **shared, has_bars=old["bars"] is not None),
        right=side("HandWeighedEdge", "right", columns),
    )


def _ratios(old: Record) -> Record:
    return _as("RatioAverage", old, members=[_as("Ratio", ratio) for ratio in old["members"]])


def _fit(old: Record) -> Record:
    if "members" in old:
        return _ratios(old)
    if "used" in old:
        return _as("TermSeries", old)
    if "settings" in old:
        table = old["settings"]
        settings = [(int(row[0]), row[1:2], _CURVE_LEVEL, 0.0, *row[2:4]) for row in table]
        rest = old | {"x": old["x"][None], "shares": table[:, 4]}
    else:
        settings = [(5, old["lengths"], _TABLE_LEVEL, _TABLE_SLOPES, 1.0, old["signal"])]
        rest = old | {"weight": 1 / old["variance"], "shares": np.ones(1)}
    names = "order", "lengths", "level", "slopes", "nugget", "variance"
    kernels = [_as("Kernel", dict(zip(names, row, strict=True))) for row in settings]
    return _as(
        "GaussianProcess", rest, "settings", "lengths", "variance", "signal", kernels=kernels
    )
