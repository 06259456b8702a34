"""Merge what is known of two sets of rows, in memory that does not grow with them."""

from typing import TypedDict

import numpy as np

from .. import Array
from .least_squares import TriangularSystem, triangularise
from .repeats import merge_repeats, run_starts
from .samples import RowTotals, Samples, y_map
from .subsample import chosen_points, subsample


class KeptRows(TypedDict):
    x: Array
    y: Array
    weight: Array


class Stream(TypedDict):
    """All rows so far. The subsample is there for whatever must be chosen from the data."""

    system: TriangularSystem
    totals: RowTotals
    kept: KeptRows | None


def start_stream(system: TriangularSystem, samples: Samples, keep_rows: bool) -> Stream:
    kept = None
    if keep_rows:
        own = samples.take(chosen_points(samples.x))
        kept = KeptRows(x=own.x, y=own.y, weight=own.weights)
    return Stream(system=system, totals=samples.totals, kept=kept)


def kept_samples(stream: Stream) -> Samples | None:
    """Return the subsample as a sample in its own right."""
    if (kept := stream["kept"]) is None:
        return None
    scatter = np.zeros(len(kept["y"]))
    return subsample(Samples(kept["x"], kept["y"], kept["weight"], scatter, stream["totals"]))


def select_targets(stream: Stream, targets: Array) -> Stream:
    """Return the stream of some targets alone."""
    system, totals, kept = stream["system"], stream["totals"], stream["kept"]
    return Stream(
        system=system
        | {"projection": system["projection"][:, targets], "rss": system["rss"][targets]},
        totals=totals
        | {
            "low": totals["low"][targets],
            "high": totals["high"][targets],
            "precision": totals["precision"][targets],
            "n_observations": totals["n_observations"][targets],
            "heaviest": totals["heaviest"][targets],
            "spread": totals["spread"][targets],
        },
        kept=kept and kept | {"y": kept["y"][targets]},
    )


def merge_streams(first: Stream, second: Stream) -> Stream:
    """Stack two triangular systems and factorise again, which loses nothing."""
    low = np.minimum(first["totals"]["low"], second["totals"]["low"])
    high = np.maximum(first["totals"]["high"], second["totals"]["high"])
    unit = max(first["totals"]["weight_unit"], second["totals"]["weight_unit"])
    first, second = _rescale(first, low, high, unit), _rescale(second, low, high, unit)

    one, two = first["system"], second["system"]
    rows, projection, lost = triangularise(
        np.vstack([one["rows"], two["rows"]]),
        np.vstack([one["projection"], two["projection"]]),
        len(one["rows"]),
    )
    system = one | {
        "rows": rows,
        "projection": projection,
        "rss": one["rss"] + two["rss"] + lost,
        "from_gram": one["from_gram"] or two["from_gram"],
        "jitter": max(one["jitter"], two["jitter"]),
    }
    a, b = first["totals"], second["totals"]
    spans = np.vstack([a["span"], b["span"]])
    totals = a | {
        "precision": np.maximum(a["precision"], b["precision"]),
        "n_observations": a["n_observations"] + b["n_observations"],
        "heaviest": np.maximum(a["heaviest"], b["heaviest"]),
        "spread": np.maximum(a["spread"], b["spread"]),
        "n_points": a["n_points"] + b["n_points"],
        "total_weight": a["total_weight"] + b["total_weight"],
        "x_rounding": max(a["x_rounding"], b["x_rounding"]),
        "span": np.array([spans.min(axis=0), spans.max(axis=0)]),
    }
    kept = None
    if first["kept"] and second["kept"]:
        kept = _merge_kept(first["kept"], second["kept"])
    return Stream(system=system, totals=totals, kept=kept)


def _rescale(stream: Stream, low: Array, high: Array, unit: float) -> Stream:
    """Restate a stream for a wider range of y and a larger unit of weight."""
    system, totals, kept = stream["system"], stream["totals"], stream["kept"]
    (old_offset, old_scale), (offset, scale) = (
        y_map(totals["low"], totals["high"]),
        y_map(low, high),
    )
    shrink = np.where(totals["high"] > totals["low"], old_scale / scale, 0.0)
    shift, share = (old_offset - offset) / scale, totals["weight_unit"] / unit
    projection = system["projection"] * shrink + system["rows"][:, :1] * shift
    return Stream(
        system=system
        | {
            "rows": system["rows"] * np.sqrt(share),
            "projection": projection * np.sqrt(share),
            "rss": system["rss"] * shrink**2 * share,
        },
        totals=totals
        | {
            "low": low,
            "high": high,
            "heaviest": totals["heaviest"] * share,
            "spread": totals["spread"] * shrink,
            "total_weight": totals["total_weight"] * share,
            "weight_unit": unit,
        },
        kept=kept
        and KeptRows(
            x=kept["x"],
            y=kept["y"] * shrink[:, None] + shift[:, None],
            weight=kept["weight"] * share,
        ),
    )


def _merge_kept(first: KeptRows, second: KeptRows) -> KeptRows:
    x, y = np.hstack([first["x"], second["x"]]), np.hstack([first["y"], second["y"]])
    order = np.lexsort(x[::-1])
    x, weight = x[:, order], np.append(first["weight"], second["weight"])[order]
    is_first = run_starts(x)
    y, weight, _, _ = merge_repeats(is_first, y[:, order], weight)
    x = x[:, is_first]
    chosen = chosen_points(x)
    return KeptRows(x=x[:, chosen], y=y[:, chosen], weight=weight[chosen])
