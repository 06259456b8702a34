"""Merge what is known of two sets of rows, in memory that does not grow with them."""

from typing import TypedDict

import numpy as np

from . import Array
from .least_squares import Summary, triangularise
from .repeats import merge_repeats, run_starts
from .samples import Samples, Tally, y_map
from .sketch import chosen_points, sketch_of


class Sketch(TypedDict):
    x: Array
    y: Array
    weight: Array


class Stream(TypedDict):
    """All rows so far. The sketch is there for whatever must be chosen from the data."""

    summary: Summary
    tally: Tally
    sketch: Sketch | None


def start_stream(summary: Summary, samples: Samples, with_sketch: bool) -> Stream:
    sketch = None
    if with_sketch:
        kept = samples.take(chosen_points(samples.x))
        sketch = Sketch(x=kept.x, y=kept.y, weight=kept.weights)
    return Stream(summary=summary, tally=samples.tally, sketch=sketch)


def sketch_samples(stream: Stream) -> Samples | None:
    """Return the sketch as a sample in its own right."""
    if (sketch := stream["sketch"]) is None:
        return None
    scatter = np.zeros(len(sketch["y"]))
    return sketch_of(Samples(sketch["x"], sketch["y"], sketch["weight"], scatter, stream["tally"]))


def select_targets(stream: Stream, targets: Array) -> Stream:
    """Return the stream of some targets alone."""
    summary, tally, sketch = stream["summary"], stream["tally"], stream["sketch"]
    return Stream(
        summary=summary
        | {"projection": summary["projection"][:, targets], "rss": summary["rss"][targets]},
        tally=tally
        | {
            "low": tally["low"][targets],
            "high": tally["high"][targets],
            "precision": tally["precision"][targets],
            "n_observations": tally["n_observations"][targets],
            "heaviest": tally["heaviest"][targets],
            "spread": tally["spread"][targets],
        },
        sketch=sketch and sketch | {"y": sketch["y"][targets]},
    )


def merge_streams(first: Stream, second: Stream) -> Stream:
    """Stack two triangular systems and factorise again, which loses nothing."""
    low = np.minimum(first["tally"]["low"], second["tally"]["low"])
    high = np.maximum(first["tally"]["high"], second["tally"]["high"])
    unit = max(first["tally"]["weight_unit"], second["tally"]["weight_unit"])
    first, second = _rescale(first, low, high, unit), _rescale(second, low, high, unit)

    one, two = first["summary"], second["summary"]
    rows, projection, lost = triangularise(
        np.vstack([one["rows"], two["rows"]]),
        np.vstack([one["projection"], two["projection"]]),
        len(one["rows"]),
    )
    summary = one | {
        "rows": rows,
        "projection": projection,
        "rss": one["rss"] + two["rss"] + lost,
        "from_gram": one["from_gram"] or two["from_gram"],
        "jitter": max(one["jitter"], two["jitter"]),
    }
    a, b = first["tally"], second["tally"]
    spans = np.vstack([a["span"], b["span"]])
    tally = a | {
        "precision": np.maximum(a["precision"], b["precision"]),
        "n_observations": a["n_observations"] + b["n_observations"],
        "heaviest": np.maximum(a["heaviest"], b["heaviest"]),
        "spread": np.maximum(a["spread"], b["spread"]),
        "n_points": a["n_points"] + b["n_points"],
        "total_weight": a["total_weight"] + b["total_weight"],
        "x_rounding": max(a["x_rounding"], b["x_rounding"]),
        "span": np.array([spans.min(axis=0), spans.max(axis=0)]),
    }
    sketch = None
    if first["sketch"] and second["sketch"]:
        sketch = _merge_sketches(first["sketch"], second["sketch"])
    return Stream(summary=summary, tally=tally, sketch=sketch)


def _rescale(stream: Stream, low: Array, high: Array, unit: float) -> Stream:
    """Restate a stream for a wider range of y and a larger unit of weight."""
    summary, tally, sketch = stream["summary"], stream["tally"], stream["sketch"]
    (old_offset, old_scale), (offset, scale) = y_map(tally["low"], tally["high"]), y_map(low, high)
    shrink = np.where(tally["high"] > tally["low"], old_scale / scale, 0.0)
    shift, share = (old_offset - offset) / scale, tally["weight_unit"] / unit
    projection = summary["projection"] * shrink + summary["rows"][:, :1] * shift
    return Stream(
        summary=summary
        | {
            "rows": summary["rows"] * np.sqrt(share),
            "projection": projection * np.sqrt(share),
            "rss": summary["rss"] * shrink**2 * share,
        },
        tally=tally
        | {
            "low": low,
            "high": high,
            "heaviest": tally["heaviest"] * share,
            "spread": tally["spread"] * shrink,
            "total_weight": tally["total_weight"] * share,
            "weight_unit": unit,
        },
        sketch=sketch
        and Sketch(
            x=sketch["x"],
            y=sketch["y"] * shrink[:, None] + shift[:, None],
            weight=sketch["weight"] * share,
        ),
    )


def _merge_sketches(first: Sketch, second: Sketch) -> Sketch:
    x, y = np.hstack([first["x"], second["x"]]), np.hstack([first["y"], second["y"]])
    order = np.lexsort(x[::-1])
    x, weight = x[:, order], np.append(first["weight"], second["weight"])[order]
    is_first = run_starts(x)
    y, weight, _, _ = merge_repeats(is_first, y[:, order], weight)
    x = x[:, is_first]
    chosen = chosen_points(x)
    return Sketch(x=x[:, chosen], y=y[:, chosen], weight=weight[chosen])
