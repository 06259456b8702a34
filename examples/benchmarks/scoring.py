"""The measures and the table printer that the accuracy benchmarks share."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev

# A guess of "never" has an infinite error. Capping it keeps the median well defined.
LARGEST_CROSSING_ERROR = 1e9
# An alarm's level lies beyond the samples by each of these shares of their range.
ALARM_LEVELS = (0.1, 0.4, 1.5)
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


def score_alarms(problem, crossing):
    """Set levels beyond the samples, from the samples alone, and see what the curve then does.

    Some curves reach a level in their held-out part, and some do not. A line through the last
    quarter of the samples says which way they head, and is the peer.
    """
    edge = problem.x[-1]
    last = slice(-max(3, len(problem.x) // 4), None)
    slope, start = np.polyfit(problem.x[last] - edge, problem.y[last], 1)
    sign = 1 if slope > 0 else -1
    ahead = np.append(0, problem.x_new - edge)
    rising = sign * np.append(problem.y[-1], problem.y_new)
    for share in ALARM_LEVELS:
        level = (sign * problem.y).max() + share * np.ptp(problem.y)
        after = np.argmax(rising >= level)
        truth = np.inf
        if after:
            truth = np.interp(level, rising[after - 1 : after + 1], ahead[after - 1 : after + 1])
        value, low, high = np.array(crossing(sign * level)) - edge
        by_line = (sign * level - start) / slope if slope else np.inf

        row = {"data": problem.group, "early": truth < low, "late": high < min(truth, ahead[-1])}
        for prefix, guess in (("", value), ("line's ", by_line)):
            if after:
                row[prefix + "never"] = float(guess > 10 * np.ptp(problem.x))
                row[prefix + "error"] = abs(np.log(max(guess, 1e-300) / truth))
            else:
                row[prefix + "false"] = float(guess <= ahead[-1])
        yield row


def alarm_table(rows):
    """Sum up ``score_alarms`` for each kind of data."""
    names = ["early", "late", "never", "false", "error"]
    names += ["line's never", "line's false", "line's error"]
    table = pd.DataFrame(rows, columns=["data", *names])
    return table.groupby("data").agg({n: "median" if "error" in n else "mean" for n in names})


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
