"""Cut curves into edges, and record what each member of the ensemble does at each."""

from typing import NamedTuple

import numpy as np
import synthetic

from sklearn_chebext import AutoExtrapolator
from sklearn_chebext._ensemble.backtests import Survey, choose_scale, run_trials, survey
from sklearn_chebext._ensemble.curve import prepare
from sklearn_chebext._input.training import place, read_training
from sklearn_chebext._lstsq.target_rows import target_rows

# An edge is tested at so many points within a short reach, and as many within a long one.
POINTS = 3
# The polynomial and rational estimators use the ensemble on plain axes alone.
PLAIN_SHARE = 0.15


class Problem(NamedTuple):
    """One edge, with the truth and the ``line`` through its last tenth at the tested points.

    ``true_noise`` is infinite but for a sequence, whose few rows make any estimate far too large.
    """

    family: str
    survey: Survey
    curve: np.ndarray
    observed: np.ndarray
    line: np.ndarray
    noise_freedom: float
    true_noise: float


def reaches(rng, most):
    """Return distances past an edge, in spans."""
    short = min(synthetic.spread(rng, 0.03, 0.16), most / 2)
    long = min(synthetic.spread(rng, 0.16, 10 if rng.random() < 0.25 else 1.5), most)
    shares = (np.arange(POINTS) + rng.uniform(0.02, 1, (2, POINTS))) / POINTS
    return np.sort(np.r_[short * shares[0], short + (long - short) * shares[1]])


def real_window(rng, curves):
    """Thin a real curve, and hide a part at each end."""
    x, y = curves[rng.integers(len(curves))]
    step = max(len(x) // int(synthetic.spread(rng, 25, 300)), 1)
    kept = slice(rng.integers(step), None, step)
    x = x[kept]
    y = y[kept]
    n = len(x)
    hidden = synthetic.spread(rng, 0.05, rng.choice([0.25, 1.5], 2))  # in spans, at each end
    n_left, n_right = np.maximum(np.rint(n * hidden / (1 + hidden.sum())).astype(int), 1)
    seen = (np.arange(n) >= n_left) & (np.arange(n) < n - n_right)
    # The true curve is unknown, so the observations stand in for it.
    return x, y, y, seen


def tested_rows(rng, x, seen, side, is_real):
    """Choose the hidden rows at which one edge is tested, nearest first."""
    rows = np.flatnonzero(~seen & (side * x > side * x[seen][0]))[::side]
    if not is_real:
        return rows
    # The long reach takes all hidden rows, since a curve's ends are where it surprises.
    shares = (np.arange(POINTS) + rng.uniform(0, 1, (2, POINTS))) / POINTS
    short = min(synthetic.spread(rng, 0.03, 0.16) * seen.sum(), len(rows))
    return rows[(shares * [[short], [len(rows)]]).astype(int).ravel()]


def draw_real(rng, real):
    """Like ``synthetic.draw``, from the real curves."""
    # A family of few curves is drawn less often, since its windows overlap.
    frequency = np.array([min(len(curves), 60) for curves in real.values()]) ** 0.5
    family = str(rng.choice(list(real), p=frequency / frequency.sum()))
    return family, *real_window(rng, real[family])


@np.errstate(all="ignore")
def problems(seed, real=None):
    """Return both edges of one random curve; ``real`` holds the real curves by family."""
    rng = np.random.default_rng(seed)
    if real:
        family, x, curve, observed, seen = draw_real(rng, real)
    else:
        family, x, curve, observed, seen = synthetic.draw(rng, reaches)
    n_distinct = min(len(np.unique(observed[seen])), len(np.unique(x[seen])))
    if n_distinct < 3 or not np.isfinite([x, observed]).all():
        return []

    # Prepare the seen rows as AutoExtrapolator.fit does.
    (block,) = read_training(AutoExtrapolator(), x[seen, None], observed[seen], None, None)
    placed = place(block.columns)
    samples = block.samples(placed)
    rows = target_rows(samples, samples.totals.least_noise(None, False))[0].compressed()
    if rng.random() < PLAIN_SHARE:
        zeros = (None, None)
    else:
        zeros = (placed.axes[0].zero, -rows.offset / rows.scale)
    inside, edges, ranked = prepare(rows, zeros)

    # Scale the hidden rows in the same way, and let each member predict some of them.
    x = 2 * (x - x[seen].min()) / np.ptp(x[seen]) - 1
    curve = (curve - rows.offset) / rows.scale
    observed = (observed - rows.offset) / rows.scale
    tested = [tested_rows(rng, x, seen, edge.side, bool(real)) for edge in edges]

    found = []
    for edge, at in zip(edges, tested, strict=True):
        tried = run_trials(edge, ranked, x[at])
        scale = choose_scale(edge, inside)
        last_tenth = slice(-max(3, len(edge.x) // 10), None)
        line = np.polyval(np.polyfit(edge.x[last_tenth], edge.y[last_tenth], 1), x[at])
        near = np.flatnonzero(seen)[:: edge.side][last_tenth]
        true_noise = np.abs(scale.forward(observed[near]) - scale.forward(curve[near])).max()
        problem = Problem(
            family=family,
            survey=survey(edge, tried, scale, x[at]),
            curve=scale.forward(curve[at]),
            observed=scale.forward(observed[at]),
            line=scale.forward(line),
            noise_freedom=inside.freedom,
            true_noise=true_noise if family == "sequence" else np.inf,
        )
        found.append(problem)
    return found
