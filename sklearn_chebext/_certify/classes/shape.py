"""Functions whose values, slope and curvature lie within limits.

A divided difference of order k lies within the k-th derivative's limits over k!. These are linear
in f's values at any nodes. So nonnegative multiples of them, and of the samples' limits, add up to
a limit on f(x), but for a rest that rounding leaves on each node.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from ..checked_fit import SMALLEST
from ..differences import DerivativeLimits
from .evidence import FARTHEST, Evidence
from .interface import FunctionClass, NoiseTest
from .solver import maximise

# A point is enclosed from so many samples near it, and with bounded noise as many from all over.
_NEAR = 48
_NEAR_GAUSSIAN = 256
# Nodes that are no samples: so many steps out to the point, and a split of each nearby gap.
_STEPS_OUT = 24
_GAPS_SPLIT = 12
_SPLIT = 3
# Nodes closer than this, on [-1, 1], defeat the solver.
_CLOSEST = 1e-7
# A limit that overflowed is weakened to this.
_LARGEST_LIMIT = 1e308


@dataclass(frozen=True)
class ShapeLimits:
    """``table`` has a (low, high) for f, f' and f'', with x on [-1, 1]. An open end is infinite."""

    table: Array

    def scaled(self, offset: float, scale: float) -> "ShapeLimits":
        """Restate the limits for (y - offset) / scale, rounded outwards."""
        return ShapeLimits(outwards((self.table - [[offset], [0], [0]]) / scale, self.table != 0))


def outwards(table: Array, is_inexact: Array) -> Array:
    """Widen computed pairs of limits by what rounding, overflow or underflow may have taken."""
    away = np.array([-1, 1])
    table = np.where(table * away < -_LARGEST_LIMIT, -_LARGEST_LIMIT * away, table)
    return table + (4 * EPS * np.abs(table) + SMALLEST * is_inexact) * away


class ShapeClass(FunctionClass):
    """The functions within a table of limits. The unknowns are f's values at some nodes."""

    def __init__(self, limits: ShapeLimits, evidence: Evidence) -> None:
        self.table = limits.table
        self.evidence = self._thinned(evidence, evidence.moved)

    def _least_gap(self, moved: float) -> float:
        """Second differences need nodes that are far apart beside their rounding."""
        return max(_CLOSEST, 64 * moved) if np.isfinite(self.table[2]).any() else 0.0

    def _thinned(self, evidence: Evidence, moved: float) -> Evidence:
        """Drop the samples that are too close to the one before."""
        is_apart = np.diff(evidence.x, prepend=-np.inf) > self._least_gap(moved)
        return evidence if is_apart.all() else evidence.among(np.flatnonzero(is_apart))

    @cached_property
    def _least_noise(self) -> NoiseTest:
        evidence = self.evidence
        system = _System(
            self.table, evidence, evidence.x, np.arange(len(evidence.x)), evidence.moved
        )
        is_sample = np.arange(len(system.limits)) < 2 * len(evidence.y)
        # Raise the samples' errors until something fits.
        if found := system.least_slack(1.0 * is_sample, least=1):
            multiple, multipliers = found
            return NoiseTest(multiple, system.certify(multipliers, evidence.sizes, 0, 0) < 0)
        # Perhaps the limits contradict each other, whatever the samples. Only a witness says so.
        if found := system.least_slack(1.0 * ~is_sample, least=0, rows=~is_sample):
            multipliers = found[1]
            if system.certify(multipliers, evidence.sizes, 0, 0) < 0:
                return NoiseTest(np.inf, True)
        return NoiseTest(1.0, False)

    def least_noise(self) -> NoiseTest:
        return self._least_noise

    def derivative_limits(self) -> list[DerivativeLimits]:
        return [DerivativeLimits.everywhere(self.table)]

    def ends(self, x: Array, moved: Array) -> Array:
        return np.transpose([self._at(*point) for point in zip(x, moved, strict=True)])

    def between(self, x: Array, ends: Array) -> Array:
        length = np.ptp(x) * (1 + 4 * EPS)
        values, slope, curvature = self.table
        # f is below its chord by at most its largest curvature, and turns back only as fast as
        # both of its slopes allow.
        turn = max(min(-slope[0], slope[1]), 0) * length
        by_curvature = np.maximum([curvature[1], -curvature[0]], 0) * length**2 / 8
        below, above = np.minimum(by_curvature, turn) * rounding.SAFETY
        return np.array(
            [max(ends[0].min() - below, values[0]), min(ends[1].max() + above, values[1])]
        )

    def _at(self, x: float, moved: float) -> Array:
        """Return f's low and high end at one x."""
        if abs(x) > FARTHEST:  # only a monotone f keeps an end
            at_edge = self._at(self.evidence.x[-1 if x > 0 else 0], 0.0)
            is_monotone = np.array([self.table[1, 0] >= 0, self.table[1, 1] <= 0])
            return np.where(is_monotone if x > 0 else is_monotone[::-1], at_edge, self.table[0])
        moved = max(moved, self.evidence.moved)
        evidence = self._thinned(self._samples_for(x, moved), moved)
        if not len(evidence.x):
            return self.table[0]
        # The nodes are the samples near x, x itself, and any extra ones at which |f| is limited.
        extra = self._extra_nodes(evidence, x, moved)
        sizes = self._sizes(evidence, extra)
        nodes, first = np.unique(
            np.concatenate([evidence.x, [x], extra[sizes < np.inf]]), return_index=True
        )
        sizes = np.concatenate([evidence.sizes, [0], sizes[sizes < np.inf]])[first]
        system = _System(self.table, evidence, nodes, np.searchsorted(nodes, evidence.x), moved)
        limits = system.solved_limits(max(1.0, 1.002 * self._least_noise[0]))
        # Each end starts at the stated limit on the values. A checked solve may improve it.
        place = int(np.searchsorted(nodes, x))
        found = self.table[0].copy()
        for k, sign in enumerate((-1, 1)):
            goal = sign * (nodes == x) * 1.0
            if solved := maximise(goal, system.scaled, limits, -np.inf):
                limit = system.certify(solved.multipliers, sizes, sign, place)
                found[k] = sign * np.fmin(limit, sign * found[k])
        return found

    def _samples_for(self, x: float, moved: float) -> Evidence:
        """Keep the samples that bear most on x, but none that rounding could confuse with it."""
        evidence = self.evidence
        n = len(self.evidence.x)
        if len(evidence.y) > n:  # Gaussian noise: the means need consecutive samples
            kept = evidence.nearest(x, _NEAR_GAUSSIAN)
        else:
            kept = evidence.nearest(x, _NEAR)
            # Add samples ever further out, on both sides.
            steps = np.geomspace(1, max(n - _NEAR, 1), _NEAR).astype(int)
            kept = np.unique(
                np.clip(np.concatenate([kept, kept[0] - steps, kept[-1] + steps]), 0, n - 1)
            )
        gaps = np.abs(evidence.x[kept] - x)
        return evidence.among(kept[(gaps == 0) | (gaps > max(self._least_gap(moved), 2 * moved))])

    def _extra_nodes(self, evidence: Evidence, x: float, moved: float) -> Array:
        """Return nodes near x that are no samples.

        Divided differences can turn at once from one limit of curvature to the other, which f
        cannot. More nodes leave them less room to.
        """
        if not np.any(np.isfinite(self.table[2]) & (self.table[2] != 0)):
            return np.empty(0)
        known = np.union1d(evidence.x[evidence.nearest(x, _GAPS_SPLIT)], x)
        counts = np.where(
            (known[:-1] >= evidence.x[-1]) | (known[1:] <= evidence.x[0]), _STEPS_OUT, _SPLIT
        )
        counts[np.diff(known) < 2 * counts * self._least_gap(moved)] = 1
        gaps = zip(known[:-1], known[1:], counts, strict=True)
        return np.concatenate([[], *(np.linspace(a, b, count + 1)[1:-1] for a, b, count in gaps)])

    def _sizes(self, evidence: Evidence, x: Array) -> Array:
        """Limit |f| at nodes that are no samples, crudely, from the line through two that are."""
        values, slope, curvature = self.table
        size = evidence.sizes.max()
        first, last = evidence.x[[0, -1]]
        reach = 2 * (np.abs(x - first) + np.abs(x - last) + 2 * evidence.moved)
        found = []
        for sign in (-1, 1):
            # Limit sign * f. ``outer`` indexes a pair's limit in that direction.
            outer = int(sign > 0)
            inner = 1 - outer
            # Past both samples f bends away as its curvature does, and between them the other way.
            is_between = (x > first) & (x < last)
            bend = np.where(is_between, -sign * curvature[inner], sign * curvature[outer])
            by_curvature = size * (1 + 2 * reach / (last - first)) + np.maximum(bend, 0) * reach**2
            from_left = np.where(x > first, sign * slope[outer], np.inf)
            from_right = np.where(x < last, -sign * slope[inner], np.inf)
            by_slope = size + np.maximum(np.minimum(from_left, from_right), 0) * reach
            found.append(np.fmin(np.fmin(by_curvature, by_slope), abs(values[outer])))
        return np.max(found, axis=0) * rounding.SAFETY


class _System:
    """The inequalities ``matrix`` f <= ``limits`` on the nodes, the samples' first.

    The true matrix is within a share ``error`` of this one, since the nodes may have moved.
    """

    def __init__(
        self, table: Array, evidence: Evidence, nodes: Array, samples: Array, moved: float
    ) -> None:
        n = len(nodes)
        self.evidence = evidence
        identity = sparse.csr_array(sparse.identity(n))
        means = evidence.means @ identity[samples]
        steps = np.diff(nodes)
        shift = 2 * moved + 4 * EPS * np.abs(nodes).max()
        first = identity[1:] - identity[:-1]
        slopes = sparse.csr_array(first.multiply(1 / steps[:, None]))
        # Each order's differences, the lengths that its limits multiply, and its relative error.
        share = 2 * shift / np.minimum(steps[1:], steps[:-1])
        orders = [
            (identity, np.ones(n), 0.0, 0.0),
            (first, steps, shift, 0.0),
            (slopes[1:] - slopes[:-1], (steps[1:] + steps[:-1]) / 2, shift, share),
        ]
        # Two inequalities for each mean, then a block for each finite limit in the table.
        blocks = [means, -means]
        limits = [evidence.y + evidence.error, evidence.error - evidence.y]
        row_errors = [np.zeros(2 * len(evidence.y))]
        for (differences, lengths, slip, row_error), pair in zip(orders, table, strict=True):
            for sign, limit in zip((-1, 1), pair, strict=True):
                if np.isfinite(limit):
                    blocks.append(sign * differences)
                    limits.append(sign * limit * lengths + abs(limit) * slip)
                    row_errors.append(row_error + 0 * lengths)
        self.matrix = sparse.csr_array(sparse.vstack(blocks))
        self.limits = np.concatenate(limits)
        self.error = np.concatenate(row_errors) + rounding.of_sum(len(self.limits) + 8)
        # The solver's unknowns are f's distances from the samples' broken line, in units of the
        # noise. Its tolerances then suit any noise.
        error = evidence.solved_error
        unit = np.median(error)
        self.start = np.interp(nodes, evidence.x, evidence.y[: len(evidence.x)])
        self.units = unit * np.maximum(abs(self.matrix) @ np.ones(n) / 4, 1e-300)
        self.units[: 2 * len(error)] = np.tile(error, 2)
        self.scaled = sparse.csr_array(self.matrix.multiply(unit / self.units[:, None]))

    def solved_limits(self, multiple: float) -> Array:
        """Return the solver's limits, with the samples' errors this many times as large."""
        y = self.evidence.y
        error = multiple * self.evidence.solved_error
        limits = np.concatenate([y + error, error - y, self.limits[2 * len(y) :]])
        return (limits - self.matrix @ self.start) / self.units

    def least_slack(
        self, shares: Array, least: float, rows: Array | slice = slice(None)
    ) -> tuple[float, Array] | None:
        """Find the least t at which some f obeys the ``rows``, each loosened by t times its share.

        The samples' errors start from zero. Also return a multiplier for every row.
        """
        n = self.scaled.shape[1]
        matrix = sparse.csr_array(sparse.hstack([self.scaled, -shares[:, None]]))
        goal = np.append(np.zeros(n), -1)
        lower = np.append(np.full(n, -np.inf), least)
        found = maximise(goal, matrix[rows], self.solved_limits(0.0)[rows], lower)
        if found is None:
            return None
        multipliers = np.zeros(len(self.limits))
        multipliers[rows] = found.multipliers
        return float(found.point[-1]), multipliers

    def certify(self, multipliers: Array, sizes: Array, sign: int, place: int) -> float:
        """Limit ``sign`` times f at one node from above, for any multipliers that are not negative.

        ``sizes`` limit |f| at the other nodes. With no sign, a result below 0 refutes the class.
        """
        # Add up the inequalities, to q·f <= total. Then move all nodes but x's to the right side.
        w = multipliers / self.units
        q = w @ self.matrix
        q_error = (w * self.error) @ abs(self.matrix)
        rest = (np.abs(q) + q_error) * sizes
        total = w @ self.limits + (w @ (self.error * np.abs(self.limits))) * 2
        if not sign:
            return float(total + rest.sum() * rounding.SAFETY)
        total += np.delete(rest, place).sum() * rounding.SAFETY
        # What the node's own coefficient is off by only rescales the limit.
        own = sign * q[place] - np.sign(total) * q_error[place]
        if sign * q[place] > q_error[place]:
            return float(total / own + 4 * EPS * abs(total / own))
        return np.inf
