"""Score AutoExtrapolator's guesses, intervals and crossings on a collection of real curves.

FOLDER holds curves.csv, with a row for each sample and these columns:

    name    family/curve, such as seawater/density
    kind    "table" if the values were computed, or "measured"
    x, y    the sample

The shipped network was trained on the families in examples/training/real.py. Choose others with
--families. To score one of those as unseen too, train a network without it, and pass that
network with the families that it lacks:

    python examples/training/train.py --without seawater cooling --output first.npz
    python examples/benchmarks/real_curves.py FOLDER --network first.npz seawater cooling
"""

import argparse
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.interpolate import AAA
from scoring import (
    Problem,
    alarm_table,
    error,
    geometric_mean,
    held,
    line_error,
    score_alarms,
    show,
)

from sklearn_chebext import AutoExtrapolator
from sklearn_chebext._ensemble.network import trained_weights

# How far the held-out part reaches, as a share of the span that is fitted.
DISTANCES = (0.08, 0.25, 1.0)
# No error counts as less than this share of y's range, or one lucky hit could decide a mean.
ERROR_FLOORS = {"table": 1e-8, "measured": 1e-3}
LINE_ERROR_FLOOR = 1e-6
# A cut that leaves less than this to fit is skipped.
FEWEST_SAMPLES = 10
FEWEST_DISTINCT_VALUES = 4


def cuts(curve, distance):
    """Hold out the right end of a curve, and then the left, which is scored as a mirror image."""
    kind = curve["kind"].iloc[0]
    for sign in (1, -1):
        ordered = curve.assign(x=sign * curve["x"]).sort_values("x", kind="stable")
        x = ordered["x"].to_numpy(float)
        y = ordered["y"].to_numpy(float)
        n = np.searchsorted(x, x[0] + np.ptp(x) / (1 + distance), side="right")
        if n >= FEWEST_SAMPLES and len(np.unique(y[:n])) >= FEWEST_DISTINCT_VALUES:
            yield sign, Problem(kind, x[:n], y[:n], x[n:], y[n:])


def aaa_error(problem):
    span = np.ptp(problem.x)
    x = 2 * (problem.x - problem.x[0]) / span - 1
    x_new = 2 * (problem.x_new - problem.x[0]) / span - 1
    return error(problem, AAA(x, problem.y, max_terms=20)(x_new))


def score(problem, sign):
    """Return the scores of the guess, and those of the crossings."""
    # The model is given the real x, since it tries log x only where x keeps one sign.
    model = AutoExtrapolator().fit(sign * problem.x[:, None], problem.y)
    X_new = sign * problem.x_new[:, None]
    low, high = model.predict_interval(X_new)

    floor = ERROR_FLOORS[problem.group] * np.ptp(problem.y)
    our_error = error(problem, model.predict(X_new))
    ours = max(our_error, floor)
    line = max(line_error(problem), floor, LINE_ERROR_FLOOR * np.ptp(problem.y))
    guess = {
        "data": problem.group,
        "over the line's": ours / line,
        "over AAA's": ours / max(aaa_error(problem), floor),
        "over 3 times the line's": ours > 3 * line,
        "interval held": held(problem, low, high),
        "width": np.mean(high - low) / 2 / max(our_error, np.finfo(float).tiny),
    }

    def crossing(level):
        """Search ten spans past the held-out edge, and answer in the problem's own x."""
        until = problem.x[-1] + 10 * np.ptp(problem.x)
        value, *ends = sign * np.array(model.crossing(level, until=sign * until))
        return value, min(ends), max(ends)

    return guess, list(score_alarms(problem, crossing))


def using_network(path):
    """Replace the library's network inside a ``with`` block. None keeps the shipped one."""
    if path is None:
        return nullcontext()
    with np.load(path) as file:
        weights = {name: table.astype(float) for name, table in file.items()}
    return patch.dict(trained_weights(), weights)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--first", type=int, help="score only this many curves")
    parser.add_argument("--families", nargs="+", help="score only these families")
    parser.add_argument(
        "--network",
        nargs="+",
        action="append",
        default=[],
        metavar=("FILE", "FAMILY"),
        help="score these families with the network in FILE; may be repeated",
    )
    options = parser.parse_args(arguments)

    samples = pd.read_csv(options.folder / "curves.csv")
    if options.families:
        samples = samples[samples["name"].str.split("/").str[0].isin(options.families)]
    networks = {family: path for path, *families in options.network for family in families}
    unknown = set(networks) - {name.split("/")[0] for name in samples["name"]}
    if unknown:
        parser.error(f"curves.csv has no family named {', '.join(sorted(unknown))}")

    guesses = []
    crossings = []
    for name, curve in list(samples.groupby("name"))[: options.first]:
        with using_network(networks.get(name.split("/")[0])):
            for distance in DISTANCES:
                label = {"past the edge, %": round(100 * distance)}
                for sign, problem in cuts(curve, distance):
                    guess, answers = score(problem, sign)
                    guesses.append(guess | label)
                    crossings += answers

    groups = ["data", "past the edge, %"]
    summary = {
        "over the line's": geometric_mean,
        "over AAA's": geometric_mean,
        "over 3 times the line's": "mean",
        "interval held": "mean",
        "width": "median",
    }
    guess_table = pd.DataFrame(guesses).groupby(groups).agg(summary)
    crossing_table = alarm_table(crossings)
    show("Our error on real curves", guess_table)
    show("Crossings as alarms", crossing_table)
    return guess_table, crossing_table


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
