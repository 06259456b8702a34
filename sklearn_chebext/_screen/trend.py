"""A robust local trend along one sorted column, and how far some rows depart from it.

Step k leads from point k to point k + 1. Its *innovation* is its rise in y, less the rise at the
running median of the slopes. Large innovations propose an event, and ``measure`` tests it on the
points around it, as in intervention analysis:

    y = parabola + effect of the event + Gaussian process + white noise
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.linalg import lapack

from .._utils.arrays import Array

# The trend is the median of this many slopes. A jump of up to half of them stands out from it.
SHORT_TREND = 7
LONG_TREND = 31
# A test reads this many points on each side of the event.
_FLANK = 20
# An effect is significant if the model would give it this rarely by chance.
_ALPHA = 1e-6
# The variances of the Gaussian process that are tried, in units of the white noise's.
_VARIANCE_RATIOS = np.geomspace(0.3, 3e9, 11)


def running_median(values: Array, window: int) -> Array:
    """Return the median around each cell of each row. An end takes that of the nearest window."""
    length = values.shape[-1]
    half = min(window, length - 1 + length % 2) // 2
    medians = ndimage.median_filter(values.ravel(), 2 * half + 1).reshape(values.shape)
    medians[..., :half] = medians[..., half, None]
    medians[..., length - half :] = medians[..., -half - 1, None]
    return medians


class Trend(NamedTuple):
    """Points at sorted, distinct x, and the steps between them. Targets may lead each axis but x's.

    ``floor`` is the least deviation that the noise can have at each point. At each step, ``noise``
    estimates that deviation, and ``unit`` is what the innovation is judged by.
    """

    x: Array
    y: Array
    floor: Array
    innovations: Array
    noise: Array
    unit: Array

    def take(self, is_kept: Array) -> "Trend":
        """Return the trend of some of one target's points."""
        if is_kept.all():
            return self
        return local_trend(self.x[is_kept], self.y[is_kept], self.floor[is_kept])


def local_trend(x: Array, y: Array, floor: Array, window: int = SHORT_TREND) -> Trend:
    """Follow y by the running median of its slopes."""
    widths = x[1:] - x[:-1]
    slopes = np.diff(y) / widths
    usual = running_median(slopes, window)
    usual_widths = running_median(widths, SHORT_TREND)

    # The change of slope at a point is a weighted sum of three draws of the noise. The median size
    # of a normal draw is 0.6745 deviations.
    before = 1 / widths[:-1]
    after = 1 / widths[1:]
    draws = np.abs(np.diff(slopes)) / np.sqrt(2 * (before + after) ** 2 - 2 * before * after)
    noise = running_median(draws, min(max(len(x) // 20, LONG_TREND), 101)) / 0.6745

    # A departure of less than one step of the trend does not matter, however low the noise.
    floor = np.maximum(floor, _pad(np.abs(usual) * usual_widths / 6))
    noise = np.maximum(_pad(noise), floor[..., 1:])

    # Some innovations are large by chance, over a wide step or among more than 120 points.
    wide = np.maximum(widths / usual_widths / 2, 1)
    many = min(max(np.log(len(x)) / np.log(120), 1), 1.5)
    return Trend(x, y, floor, (slopes - usual) * widths, noise, noise * wide * many)


def _pad(values: Array) -> Array:
    return np.concatenate([values, values[..., -1:]], axis=-1)


def measure(
    trend: Trend, first: int, stop: int, is_suspect: Array | None = None
) -> tuple[Array, Array]:
    """Measure the shift across the points ``first:stop``, or if they are suspect, their misses.

    Return the sizes in y's units, and their ratios to the least size that is significant.
    """
    # Take the nearest usable points. Where one flank is short, the other makes up for it.
    near = np.arange(max(first - 2 * _FLANK, 0), min(stop + 2 * _FLANK, len(trend.x)))
    own = np.arange(first, stop)
    flanks = (
        near[(near < first) | (near >= stop)] if is_suspect is None else near[~is_suspect[near]]
    )
    start = max(min(int(flanks.searchsorted(first)) - _FLANK, len(flanks) - 2 * _FLANK), 0)
    flanks = flanks[start : start + 2 * _FLANK]

    # Another step among them gets a level of its own, if it is over a quarter of the event's size.
    entry = max(first - 1, 0)
    noise = trend.noise[entry]
    levels = np.append(0, np.cumsum(trend.innovations[near[:-1]]))
    height = np.ptp(levels[entry - near[0] : stop + 1 - near[0]])
    breaks = flanks[1:][np.abs(np.diff(levels[flanks - near[0]])) > max(height / 4, 8 * noise)]

    # Set out the effects, and how many deviations of the noise they must reach.
    if is_suspect is None:
        rows = flanks
        effects = rows[None] >= stop
        breaks = breaks[breaks != stop]
        least = 5.0
    else:
        rows = np.append(flanks, own)
        effects = rows == own[:, None]
        if first == 0 or stop == len(trend.x):
            breaks = breaks[:0]  # an end point may be one more such step, so they count against it
        least = 8 * max(30 / len(trend.x), 1)  # among few points any curve may pass for noise
    x = (trend.x[rows] - trend.x[first]) / np.ptp(trend.x[near])
    design = np.vstack([effects, rows >= breaks[:, None], np.ones(len(x)), x, x**2])
    dof = len(rows) - len(design)
    if dof < 3 or _steepens(
        trend, min(first, stop - 1), stop + (is_suspect is None and stop > first)
    ):
        return np.zeros(1), np.zeros(1)

    # Errors may grow with the level. Scaled as by Box and Cox, log y has a comparable likelihood.
    y = trend.y[rows]
    plain = best = _regress(x, design, y, noise)
    sizes = y[: len(flanks)] * np.sign(y[0])
    if 0 < sizes.min() < sizes.max() / 1.5:
        logs = np.log(np.maximum(y * np.sign(y[0]), sizes.min() / 4))
        in_logs = _regress(x, design, logs * np.exp(logs[: len(flanks)].mean()), noise)
        best = in_logs if in_logs.cost < plain.cost else plain

    # An effect must pass Student's test, and be far above both the model's noise and the local one.
    asked = slice(len(effects))
    limits = np.maximum(best.errors[asked] * special.stdtrit(dof, 1 - _ALPHA), least * best.sigma)
    smallest = least * max(0.6 * noise, trend.floor[entry : stop + 1].max())
    scores = np.minimum(np.abs(best.coef[asked]) / limits, np.abs(plain.coef[asked]) / smallest)
    return plain.coef[asked], scores


class _Regression(NamedTuple):
    """``cost`` is minus the log-likelihood, and ``sigma`` the deviation of the white noise."""

    cost: float
    coef: Array
    errors: Array
    sigma: float


def _regress(x: Array, design: Array, y: Array, noise: float) -> _Regression:
    """Fit by the simplest model that will do. The last of the design's terms is x²."""
    # A line, or else a parabola, will do if its residuals are as small as the noise, and white
    # by Durbin and Watson's test.
    for terms in (design[:-1], design):
        inverse = lapack.dtrtri(np.linalg.qr(terms.T, "r"))[0]
        coef = inverse @ (inverse.T @ (terms @ y))
        residuals = y - coef @ terms
        sigma = np.sqrt(residuals @ residuals / (len(y) - len(terms))) + 1e-300
        white_gains = np.linalg.norm(inverse, axis=1)
        if sigma < 1.5 * noise and np.sum(np.diff(residuals) ** 2) > 1.6 * residuals @ residuals:
            return _Regression(len(y) * np.log(sigma), coef, sigma * white_gains, sigma)

    # The process wanders or waves: its kernel is exponential, or Gaussian and five steps long.
    lags = np.abs(x - x[:, None]) / np.ptp(x)
    spectra, vectors = np.linalg.eigh([np.exp(-lags), np.exp(-((lags * len(x) / 5) ** 2))])

    # Whiten the columns under each covariance, and factorise them: (ratio, kernel, point, column).
    variances = 1 + _VARIANCE_RATIOS[:, None, None] * np.abs(spectra)
    columns = (np.vstack([design, y]) @ vectors).swapaxes(1, 2)
    factors = np.asarray(np.linalg.qr(columns / np.sqrt(variances)[..., None], "r"))

    # Take the likeliest. The last pivot is the norm of the residuals.
    sigmas = np.abs(factors[..., -1, -1]) / np.sqrt(len(y) - len(design)) + 1e-300
    costs = np.log(variances).sum(axis=2) / 2 + len(y) * np.log(sigmas)
    best = np.unravel_index(costs.argmin(), costs.shape)
    inverse = lapack.dtrtri(factors[best][:-1, :-1])[0]

    # Large departures are common in a series that wanders. So where the process multiplies an error
    # by g, multiply it by sqrt(g) again, up to 3.
    gains = np.linalg.norm(inverse, axis=1)
    errors = sigmas[best] * gains * np.minimum(np.sqrt(gains / white_gains), 3)
    return _Regression(costs[best], inverse @ factors[best][:-1, -1], errors, sigmas[best])


def _steepens(trend: Trend, first: int, stop: int) -> bool:
    """Whether the flanks bend ever more sharply toward these points, as beside a singularity."""
    verdicts = []
    for rows in (np.arange(first, first - 6, -1), np.arange(stop - 1, stop + 5)):
        if rows.min() < 0 or rows.max() >= len(trend.x):
            continue
        widths = np.diff(trend.x[rows])
        bends = np.diff(np.diff(trend.y[rows]) / widths) * widths[0]
        own, near, further, farthest = bends * np.sign(bends[0])
        is_growing = near > further > farthest > 0 and near > trend.floor[first] / 2

        # Even beside a pole, the log of one ratio of bends is at most 5 times that of the next.
        ratio = min(near / further, 2 * further / farthest) if is_growing else 0.0
        verdicts.append(is_growing and own / near < ratio**5)
    return bool(verdicts) and all(verdicts)
