"""Turn the state of saved format 2 into that of format 3.

Format 3 tags each record with its class. The tags are the names in the saved files, which need
not be those of today's classes: ``schema.py`` maps one to the other.
"""

from typing import Any

import numpy as np

from .._assumptions import counts_months
from .._utils.messages import AssumptionWarning, warn
from .records import Record, no_rows, only, stated_constants, tagged, without

# The fields that format 3 renamed, in whichever record they are.
_RENAMED = {
    "stretch": "q_norm",
    "face_error": "edge_error",
    "rim_error": "held_out_error",
}
# The fixed variances of format 2's Gaussian processes.
_CURVE_LEVEL = 30.0
_TABLE_LEVEL = 3.0
_TABLE_SLOPES = 0.3


def upgrade(state: Record) -> Record:
    """Upgrade a state. The keys that a state holds tell which estimator it is from."""
    if "_sources" in state:
        state["_sources"] = [_source(old, state) for old in state["_sources"]]
        state["_outlier_policy"] = state.get("outliers", "keep")
    if "_parts" in state:
        state["_parts"] = [_part(old, state) for old in state["_parts"]]
        _withdraw_false_certificate(state)
    if "_axes" in state:
        state["_axes"] = [_as("Axis", axis) for axis in state["_axes"]]
    # A forecaster of format 2 had one timeline for all its targets, and no ids or outliers.
    if "_grid" in state:
        targets = np.arange(np.size(state["degree_"]))
        timeline = tagged(
            "Timeline",
            grid=_as("Grid", state.pop("_grid")),
            last_step=state.pop("_last_step"),
            targets=targets,
            follows_clock=False,
            month_effects=None,
            zero_phases=None,
        )
        outliers = no_rows(state, len(targets))
        state.update(_timelines=[timeline], ids_=None, _id_position=None, outliers_=outliers)
        state["_batches"] = list(map(_series, state["_batches"]))
    request = state.get("_metadata_request")
    if request:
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
    """Clear ``certified_`` if it is unfounded. The predictions stay, and a stream can go on."""
    flaw = _flaw(state)
    if flaw and np.any(state["certified_"]):
        state["certified_"] = state["certified_"] & False
        warn(
            f"This model was saved with a certificate that is now withdrawn: {flaw}. It predicts "
            "as before, but its bound is an estimate. Refit it.",
            AssumptionWarning,
        )


def _as(kind: str, old: Record | None, dropped: str = "", **changes: Any) -> Any:
    """Return a copy of a record, tagged as ``kind``, without ``dropped`` and with ``changes``.

    None stays None. Fields that are renamed or nested wherever they occur are converted too.
    """
    if old is None:
        return None
    kept = {_RENAMED.get(name, name): value for name, value in without(old, dropped).items()}
    if "n_columns" in kept:
        kept["terms"] = tagged("Terms", n_columns=kept.pop("n_columns"), order=kept.pop("order"))
    if "bars" in kept:
        kept["bars"] = _as("Bars", kept["bars"])
    return tagged(kind, kept | changes)


def _part(old: Record, state: Record) -> Record:
    model = old["model"]
    # Format 2 had no tags, so the fields tell an automatic, a rational and a polynomial fit apart.
    if "pool" in model:
        certified = _polynomial(model["checked"], state) if model["checked"] else None
        new = tagged(
            "AutoModel",
            ensemble=_ensemble(model["pool"]),
            certified=certified,
            constraints=None,
            noise_level=stated_constants(state)["noise_level"],
            gaussian=state["noise"] == "gaussian",
        )
    elif "ensemble" in model:
        new = tagged(
            "RationalModel",
            ratios=_ratios(model["ensemble"]),
            reference=_reference(model["digests"][0]) if model["digests"] else None,
            errors=_errors("RatioErrors", model["spread"]),
        )
    else:
        new = _polynomial(model, state)
    axes = [_as("Axis", axis) for axis in old["axes"]]
    return tagged("Part", axes=axes, targets=model["targets"], model=new)


def _errors(kind: str, spread: Record | None) -> Record | None:
    return spread and _as(kind, spread, "scatter", noise=spread["scatter"])


def _polynomial(old: Record, state: Record) -> Record:
    # The checked fit now holds its polynomial, and has its constants in a record of their own.
    saved = old["certificate"]
    names = "rho Q noise gaussian"
    checked_fit = _as(
        "Certificate",
        saved,
        names,
        polynomial=_as("Polynomial", old["polynomial"]),
        constants=_as("Constants", only(saved, names)),
        rows=_as("Rows", saved["rows"]),
        sums=_as("Sums", saved["sums"]),
    )

    # The premises are what the user stated, with None for a constant that was "auto".
    stated = state["_stated"][:3] if "_stated" in state else ["auto"] * 3
    rho, Q, noise = (None if isinstance(value, str) else value for value in stated)
    evidence = old["evidence"]
    premises = tagged("Assumptions", rho=rho, Q=Q, noise=noise, gaussian=saved["gaussian"])
    premises.update(physics=evidence and _as("Physics", evidence["physics"]), statements=[])
    return tagged(
        "PolynomialModel",
        only(old, "verdict span is_oversampled"),
        certificate=checked_fit,
        assumptions=premises,
        classes=None,
        rows=evidence and [_as("Rows", each) for each in evidence["rows"]],
        errors=_errors("StandardErrors", old["spread"]),
        references=old["digests"] and list(map(_reference, old["digests"])),
        is_estimated=old["is_guessed"],
        is_misfit=np.zeros(len(old["verdict"]), bool),
    )


def _reference(old: Record) -> Record:
    return tagged("Reference", rows=_as("TargetRows", old, "scatter", pure_error=old["scatter"]))


def _source(old: Record, state: Record) -> Record:
    """Upgrade a stream.

    Format 2 fingerprinted all targets together, which says little of any one of them. So the
    fingerprints are kept only for a single target, and otherwise replaced by a count.
    """
    stream = old["stream"]
    seen = stream["draws"]
    if seen and np.size(state["degree_"]) == 1:
        fingerprints = _as("Fingerprints", seen, n_unknown=0)
    else:
        is_gaussian = state["_stated"][3]
        n_unknown = 1 if is_gaussian else stream["totals"]["n_points"]
        fingerprints = tagged(
            "Fingerprints",
            keys=np.empty(0, np.uint64),
            counts=np.empty(0, int),
            n_unknown=int(seen["counts"].max()) if seen else n_unknown,
        )
    new = tagged(
        "Stream",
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
    # A table's ensemble has one list of members.
    if "members" in old:
        members = [
            _as("SurfaceMember", m, axes=_as("Axes", m["axes"]), fit=_fit(m["fit"]))
            for m in old["members"]
        ]
        return _as("SurfaceEnsemble", old, members=members, two_levels=np.empty(0, int))

    # A curve's has a list for each edge and one for the inside.
    inside = _side("Inside", old["inside"], log_weights="merit")
    inside |= only(old, "x floor freedom") | {"has_bars": old["bars"] is not None}
    fields = {"log_weights": "merit", "least_slopes": "least_slope", "distances": "distance"}
    edges = {name: _side("HandWeighedEdge", old[name], **fields) for name in ("left", "right")}
    return _as("HandWeighedEnsemble", only(old, "offset scale bars") | edges, inside=inside)


def _side(kind: str, members: list[Record], **fields: str) -> Record:
    """Some fields of the members become arrays over them, given as ``new_name="old_name"``."""
    arrays = {new: np.array([m[name] for m in members]) for new, name in fields.items()}
    return tagged(kind, arrays, members=list(map(_member, members)))


def _member(old: Record) -> Record:
    kept = only(old, "kind n_rows error")
    return tagged("Member", kept, frame=_as("Frame", old["frame"]), fit=_fit(old["fit"]))


def _ratios(old: Record) -> Record:
    return _as("RatioAverage", old, members=[_as("Ratio", ratio) for ratio in old["members"]])


def _fit(old: Record) -> Record:
    """Upgrade a member's fit: ratios, a series, or a Gaussian process on a curve or a table."""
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
    return _as("GaussianProcess", rest, "settings lengths variance signal", kernels=kernels)
