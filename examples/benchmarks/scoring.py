"""The measures and the table printer that the accuracy benchmarks share."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

# A guess of "never" has an infinite error. Capping it keeps the median well defined.
LARGEST_CROSSING_ERROR = 1e9
CROSSING_SUMMARY = {
    "ours": "median",
    "line": "median",
    "range held": "mean",
    "range finite": "mean",
}


class Problem(NamedTuple):
    """Samples (x, y), and the held-out truth (x_new, y_new) to their right."""

    group: str
    x: np.ndarray
    y: np.ndarray
    x_new: np.ndarray
    y_new: np.ndarray
    season: int = 1


def error(problem, prediction):
    return np.mean(np.abs(prediction - problem.y_new))


def held(problem, low, high):
    return np.mean((low <= problem.y_new) & (problem.y_new <= high))


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def score_crossings(problem, crossing):
    """Ask when the curve reaches its middle and its last held-out value.

    ``crossing`` is the fitted model's method. Its answer is compared with that of a straight line.
    """
    x = np.append(problem.x[-1], problem.x_new)
    y = np.append(problem.y[-1], problem.y_new)
    last = last_tenth(problem.x)
    slope, start = np.polyfit(problem.x[last] - x[0], problem.y[last], 1)
    for k in {len(x) // 2, len(x) - 1}:
        level = y[k]
        if level == y[0]:
            continue

        # The true crossing is interpolated between the two samples on either side of it.
        after = np.argmax(np.sign(y - level) != np.sign(y[0] - level))
        gaps = np.abs(y[after - 1 : after + 1] - level) * [-1, 1]
        truth = np.interp(0, gaps, x[after - 1 : after + 1])
        distance = truth - x[0]

        value, low, high = crossing(level)
        by_line = np.inf
        if (level - start) * slope > 0:
            by_line = x[0] + (level - start) / slope
        yield {
            "data": problem.group,
            "ours": min(abs(value - truth) / distance, LARGEST_CROSSING_ERROR),
            "line": min(abs(by_line - truth) / distance, LARGEST_CROSSING_ERROR),
            "range held": low <= truth <= high,
            "range finite": high < np.inf,
        }


def last_tenth(x):
    return slice(-max(len(x) // 10, 3), None)


def line_error(problem):
    """The error of a straight line through the last tenth of the samples."""
    last = last_tenth(problem.x)
    line = Chebyshev.fit(problem.x[last], problem.y[last], 1)
    return error(problem, line(problem.x_new))


def show(title, table, digits=3):
    """Print a data frame as a Markdown table."""
    table = table.reset_index()
    print(f"\n{title}\n\n| {' | '.join(table.columns)} |\n|{'---|' * table.shape[1]}")
    for row in table.itertuples(index=False):
        print("|", " | ".join(v if isinstance(v, str) else f"{v:.{digits}g}" for v in row), "|")
