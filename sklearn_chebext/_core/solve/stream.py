"""Merge what is known of two sets of rows, in memory that does not grow with them."""

from typing import Any, TypedDict, cast

import numpy as np

from .. import EPS, Array
from ..terms import terms_of
from .draws import Draws, merge_draws
from .qr import merge
from .repeats import merge_repeats, run_starts
from .samples import LEAST_WEIGHT, TOTALS_BY_TARGET, Rows, RowTotals, Samples, y_map
from .subsample import chosen_points, subsample
from .system import TriangularSystem, column_norms

_SYSTEM_BY_TARGET = ["projection", "rss", "anchor", "projection_error"]


class Stream(TypedDict):
    """All rows so far, with a subsample for whatever needs rows themselves."""

    system: TriangularSystem
    totals: RowTotals
    kept: Rows | None
    draws: list[Draws]


def start_stream(system: TriangularSystem, samples: Samples, draws: list[Draws]) -> Stream:
    own = samples.take(chosen_points(samples.x))
    kept = own.rows() | {"weight": own.weights}
    return Stream(system=system, totals=samples.totals, kept=kept, draws=draws)


def stream_totals(stream: Stream) -> RowTotals:
    """Return the totals, with a row that came k times as one draw of k times the weight."""
    passes = [own["counts"].max(initial=0) + own["n_unknown"] for own in stream["draws"]]
    return stream["totals"] | {"heaviest": stream["totals"]["heaviest"] * passes}


def kept_samples(stream: Stream) -> Samples | None:
    """Return the subsample as a sample in its own right."""
    if (kept := stream["kept"]) is None:
        return None
    rest = np.zeros(len(kept["y"])), stream_totals(stream), terms_of(stream["system"])
    return subsample(Samples(kept["x"], kept["y"], kept["weight"], *rest, kept["profile"]))


def select_targets(stream: Stream, targets: Array) -> Stream:
    """Return the stream of some targets alone."""

    def select(record: Any, names: list[str]) -> Any:
        return record | {name: record[name][..., targets] for name in names}

    kept = stream["kept"]
    return stream | {
        "system": select(stream["system"], _SYSTEM_BY_TARGET),
        "totals": select(stream["totals"], TOTALS_BY_TARGET),
        "kept": kept and kept | {"y": kept["y"][targets]},
        "draws": [stream["draws"][k] for k in np.flatnonzero(targets)],
    }


def merge_streams(first: Stream, second: Stream) -> Stream:
    """Stack two triangular systems and factorise again, which loses nothing."""
    low = np.minimum(first["totals"]["low"], second["totals"]["low"])
    high = np.maximum(first["totals"]["high"], second["totals"]["high"])
    unit = max(first["totals"]["weight_unit"], second["totals"]["weight_unit"])
    first, second = _rescale(first, low, high, unit), _rescale(second, low, high, unit)
    a, b = cast(Any, first["totals"]), cast(Any, second["totals"])
    spans = np.vstack([a["span"], b["span"]])
    totals = a | {"span": np.array([spans.min(axis=0), spans.max(axis=0)])}
    totals["last_digit"] = np.minimum(a["last_digit"], b["last_digit"])
    for name in ("n_observations", "n_points", "total_weight", "noise_weight"):
        totals[name] = a[name] + b[name]
    for name in ("precision", "heaviest", "spread", "arithmetic", "x_rounding", "widest"):
        totals[name] = np.maximum(a[name], b[name])
    kept = None
    if first["kept"] and second["kept"]:
        kept, has_repeats = _merge_kept(first["kept"], second["kept"])
        totals["arithmetic"] = totals["arithmetic"] + 4 * EPS * has_repeats
    draws = list(map(merge_draws, first["draws"], second["draws"]))
    system = merge([first["system"], second["system"]])
    return Stream(system=system, totals=totals, kept=kept, draws=draws)


def _rescale(stream: Stream, low: Array, high: Array, unit: float) -> Stream:
    """Restate a stream for a wider range of y and a larger unit of weight."""
    system, totals, kept = stream["system"], stream["totals"], stream["kept"]
    old_offset, old_scale = y_map(totals["low"], totals["high"])
    offset, scale = y_map(low, high)
    shrink = np.where(totals["high"] > totals["low"], old_scale / scale, 0.0)
    shift, share = (old_offset - offset) / scale, max(totals["weight_unit"] / unit, LEAST_WEIGHT)
    is_moved, root = (old_offset != offset) | (old_scale != scale), np.sqrt(share)

    anchor = system["anchor"] * shrink
    anchor[0] += shift
    sizes = column_norms(system["rows"])
    rows_error = system["rows_error"] + EPS * sizes * (share != 1)
    rounded = sizes[0] + sizes[: len(anchor)] @ np.abs(anchor)
    rounded *= 2 * EPS * (is_moved | (share != 1))
    projection = system["projection"] * shrink + system["rows"][:, :1] * shift
    system = system | {
        "rows": system["rows"] * root,
        "projection": projection * root,
        "rss": system["rss"] * shrink**2 * share,
        "anchor": anchor,
        "rows_error": rows_error * root,
        "projection_error": (system["projection_error"] * shrink + rounded) * root,
    }
    totals = totals | {
        "low": low,
        "high": high,
        "heaviest": totals["heaviest"] * share,
        "spread": totals["spread"] * shrink,
        "arithmetic": totals["arithmetic"] * shrink + 3 * EPS * is_moved,
        "total_weight": totals["total_weight"] * share,
        "noise_weight": totals["noise_weight"] * share,
        "weight_unit": unit,
    }
    if kept:
        weight = np.maximum(cast(Array, kept["weight"]) * share, LEAST_WEIGHT**2)
        kept = kept | {"y": kept["y"] * shrink[:, None] + shift[:, None], "weight": weight}
    return stream | {"system": system, "totals": totals, "kept": kept}


def _merge_kept(first: Rows, second: Rows) -> tuple[Rows, bool]:
    """Return the subsample of two subsamples, and whether they shared an x."""
    has_profile = first["profile"] is not None
    x, y, weight = (
        np.hstack([cast(Any, first)[k], cast(Any, second)[k]]) for k in ("x", "y", "weight")
    )
    if first["profile"] is not None and second["profile"] is not None:
        y = np.vstack([y, np.append(first["profile"], second["profile"])])
    order = np.lexsort(x[::-1])
    is_first = run_starts(x[:, order])
    y, weight, _, _ = merge_repeats(is_first, y[:, order], weight[order])
    x = x[:, order[is_first]]
    chosen = chosen_points(x)
    y, profile = (y[:-1, chosen], y[-1, chosen]) if has_profile else (y[:, chosen], None)
    return Rows(x=x[:, chosen], y=y, weight=weight[chosen], profile=profile), not is_first.all()
