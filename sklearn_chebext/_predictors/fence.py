"""Keep the interval past an edge to what an assumed slope or curvature allows.

A curve that only falls cannot be higher at one point than it can be at any earlier one. The same
reasoning holds for any limit on the slope.
"""

from dataclasses import dataclass

import numpy as np

from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .decay_curve import Predict

# The interval is read at these distances past the edge, in spans.
_DISTANCES = np.append(0, np.geomspace(1e-3, 1e3, 120))
# The confidence of the range that ``Predictive.within`` cuts.
_CONFIDENCE = 0.9
# That of the range about the last sample. It is higher, since few rows often understate the noise.
_SAMPLE_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Fence:
    """Lines that the curve stays between, past the ``edge`` on one ``side``.

    ``slopes`` are the outward slopes of the low and the high line. ``intercepts`` has their values
    at the edge, with a column for the lines that hold from each of the ``distances`` on.
    The fence shrinks the interval's two sides at the edge by the factors ``narrowing``. So that
    the interval is continuous, they set in across the ``last_step`` between samples.
    """

    side: int
    edge: float
    distances: Array
    slopes: Array
    intercepts: Array
    narrowing: Array
    last_step: float

    def apply(self, found: Predictive, x: Array) -> Predictive:
        """Narrow the curve's interval. Its centre stays."""
        distance = self.side * (x - self.edge)
        # Inside, the narrowing grows from none at the last sample but one to all at the edge.
        share = np.where(distance > 0, 0, np.maximum(1 + distance / self.last_step, 0))
        below, above = [found.below, found.above] * self.narrowing[:, None] ** share
        found = found._replace(below=below, above=above)

        # Past the edge, cut to the lines that hold at each distance. NaN cuts nothing.
        k = np.searchsorted(self.distances, distance) - 1
        lines = self.intercepts[:, k] + self.slopes[:, None] * distance
        low, high = np.where(distance > 0, lines, np.nan)
        return found.within(np.minimum(low, found.centre), np.maximum(high, found.centre))


def fit_fence(limits: Array, rows: TargetRows, noise: Array, side: int, predict: Predict) -> Fence:
    """Return the fence past the right edge (``side`` is 1) or the left (-1).

    ``limits`` is the table of a ``ShapeLimits``, which the prediction's centre obeys. Its rows have
    the low and the high limit on the values, the slope and the curvature.
    """
    outward = rows.x[::side]
    edge = outward[-1]
    distances = np.ptp(rows.x) * _DISTANCES
    least_slope, most_slope = np.sort(side * limits[1])

    # At the edge the curve is also within the noise of the last sample.
    at_edge = predict(np.array([[edge]]))
    centre = at_edge.centre
    sample = rows.offset + rows.scale * rows.y[::side][-1]
    # A sample that is far from the centre is trusted less: its miss is added to its noise.
    of_sample = at_edge._replace(
        centre=np.array([sample]),
        below=np.zeros(1),
        above=np.zeros(1),
        noise=np.hypot(noise[::side][-1], sample - centre),
    )
    near_sample = of_sample.interval(centre, _SAMPLE_CONFIDENCE)
    narrowed = at_edge.within(*near_sample)
    narrowing = np.append(narrowed.below / at_edge.below, narrowed.above / at_edge.above)

    # A convex curve goes on at least as steeply as any chord to the edge, a concave one at most.
    low, high = _curve_interval(predict(outward[None]))
    low[-1:], high[-1:] = _curve_interval(narrowed)
    runs = np.abs(edge - outward[:-1])
    if limits[2, 0] >= 0:
        least_slope = np.fmax(least_slope, np.max((low[-1] - high[:-1]) / runs))
    if limits[2, 1] <= 0:
        most_slope = np.fmin(most_slope, np.min((high[-1] - low[:-1]) / runs))

    # Draw lines of those slopes from the interval's ends, and keep the tightest so far.
    # A slope that has no limit gives NaN, which cuts nothing.
    slopes = np.where(np.isfinite([least_slope, most_slope]), [least_slope, most_slope], np.nan)
    ends = _curve_interval(predict(edge + side * distances[None]))
    ends[:, 0] = low[-1], high[-1]
    low, high = ends - slopes[:, None] * distances
    intercepts = np.array([np.fmax.accumulate(low), np.fmin.accumulate(high)])
    # A side with no line is not narrowed, since the interval would jump back past the edge.
    narrowing = np.where(np.isfinite(slopes + narrowing), narrowing, 1)
    return Fence(side, float(edge), distances, slopes, intercepts, narrowing, float(runs[-1]))


def _curve_interval(found: Predictive) -> Array:
    """Return the low and the high end for the curve itself, without noise, shape (2, n_points)."""
    return np.array(found._replace(noise=0 * found.noise).interval(found.centre, _CONFIDENCE))
