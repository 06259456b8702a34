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
from ..differences import DerivativeLimits, envelope, intersection
from .evidence import FARTHEST, Evidence
from .interface import FunctionClass
from .programme import maximise

# A point is enclosed from its nearest samples, and with bounded noise as many from all over.
_NEAR = 48
_NEAR_GAUSSIAN = 256
# Nodes that are no samples: _STEPS_OUT steps out to the point, and _SPLIT steps across each gap
# among its _GAPS_SPLIT nearest samples.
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
    def _closest(self) -> tuple[float, bool]:
        """The least multiple of the errors at which f fits, and whether 1 is proved too small."""
        evidence = self.evidence
        system = _System(self.table, evidence, evidence.x, evidence.moved)
        is_sample = np.arange(len(system.limits)) < 2 * len(evidence.y)
        # Raise the samples' errors until something fits.
        if found := system.least_slack(is_sample, least=1):
            return found
        # Perhaps the limits contradict each other, whatever the samples. Only a witness says so.
        found = system.least_slack(~is_sample, least=0, rows=~is_sample)
        return (np.inf, True) if found and found[1] else (1.0, False)

    def noise_needed(self) -> float:
        multiple, is_refuted = self._closest
        return multiple if is_refuted else 0

    def derivative_limits(self) -> list[DerivativeLimits]:
        return [DerivativeLimits.everywhere(self.table)]

    def ends(self, x: Array, moved: Array) -> Array:
        return np.transpose(list(map(self._at, x, moved)))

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
        extra, extra_sizes = self._extra_nodes(evidence, x, moved)
        nodes, first = np.unique(np.hstack([evidence.x, x, extra]), return_index=True)
        sizes = np.hstack([evidence.sizes, 0, extra_sizes])[first]
        system = _System(self.table, evidence, nodes, moved)
        limits = system.solved_limits(max(1.0, 1.002 * self._closest[0]))

        # Each end starts at the stated limit on the values. A checked solve may improve it.
        found = self.table[0].copy()
        for k, sign in enumerate((-1, 1)):
            goal = float(sign) * (nodes == x)
            if solved := maximise(goal, system.scaled, limits, -np.inf):
                limit = system.certify(solved.multipliers, sizes, goal)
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
            kept = np.unique(np.hstack([kept, kept[0] - steps, kept[-1] + steps]).clip(0, n - 1))
        gaps = np.abs(evidence.x[kept] - x)
        return evidence.among(kept[(gaps == 0) | (gaps > max(self._least_gap(moved), 2 * moved))])

    def _extra_nodes(self, evidence: Evidence, x: float, moved: float) -> tuple[Array, Array]:
        """Return nodes near x that are no samples, and a limit on |f| at each.

        Divided differences can turn at once from one limit of curvature to the other, which f
        cannot. More nodes leave them less room to.
        """
        if not np.any(np.isfinite(self.table[2]) & (self.table[2] != 0)):
            return np.empty(0), np.empty(0)
        known = np.union1d(evidence.x[evidence.nearest(x, _GAPS_SPLIT)], x)
        is_outside = (known[:-1] >= evidence.x[-1]) | (known[1:] <= evidence.x[0])
        counts = np.where(is_outside, _STEPS_OUT, _SPLIT)
        counts[np.diff(known) < 2 * counts * self._least_gap(moved)] = 1
        steps = map(np.linspace, known[:-1], known[1:], counts + 1)
        extra = np.concatenate([[], *(each[1:-1] for each in steps)])

        ends = envelope(DerivativeLimits.everywhere(self.table), evidence.nodes, extra, moved)
        sizes = np.abs(intersection(ends, self.table[0])).max(axis=0)
        return extra[sizes < np.inf], sizes[sizes < np.inf]


class _System:
    """The inequalities ``matrix`` f <= ``limits`` on the nodes, the samples' first.

    The true matrix is within a share ``error`` of this one, since the nodes may have moved.
    """

    def __init__(self, table: Array, evidence: Evidence, nodes: Array, moved: float) -> None:
        self.evidence = evidence
        identity = sparse.csr_array(sparse.identity(len(nodes)))
        means = evidence.means @ identity[np.searchsorted(nodes, evidence.x)]
        steps = np.diff(nodes)
        shift = 2 * moved + 4 * EPS * np.abs(nodes).max()
        first = identity[1:] - identity[:-1]
        slopes = sparse.csr_array(first.multiply(1 / steps[:, None]))
        # Each order's differences, the lengths that its limits multiply, and its relative error.
        share = 2 * shift / np.minimum(steps[1:], steps[:-1])
        orders = [
            (identity, np.ones(len(nodes)), 0.0, 0.0),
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
        self.units = unit * np.maximum(abs(self.matrix).sum(axis=1) / 4, 1e-300)
        self.units[: 2 * len(error)] = np.tile(error, 2)
        self.scaled = sparse.csr_array(self.matrix.multiply(unit / self.units[:, None]))

    def solved_limits(self, multiple: float) -> Array:
        """Return the solver's limits, with the samples' errors times ``multiple``."""
        y = self.evidence.y
        error = multiple * self.evidence.solved_error
        limits = np.concatenate([y + error, error - y, self.limits[2 * len(y) :]])
        return (limits - self.matrix @ self.start) / self.units

    def least_slack(
        self, is_loose: Array, least: float, rows: Array | slice = slice(None)
    ) -> tuple[float, bool] | None:
        """Find the least t at which some f obeys the ``rows``, if the loose ones give way by t.

        The samples' errors start from zero. Also return whether the class is proved empty.
        """
        n = self.scaled.shape[1]
        matrix = sparse.csr_array(sparse.hstack([self.scaled, -1.0 * is_loose[:, None]]))
        goal = np.append(np.zeros(n), -1)
        lower = np.append(np.full(n, -np.inf), least)
        found = maximise(goal, matrix[rows], self.solved_limits(0.0)[rows], lower)
        if found is None:
            return None
        multipliers = np.zeros(len(self.limits))
        multipliers[rows] = found.multipliers
        return found.point[-1], self.certify(multipliers, self.evidence.sizes, goal[:-1]) < 0

    def certify(self, multipliers: Array, sizes: Array, goal: Array) -> float:
        """Limit goal·f from above, for any multipliers that are not negative.

        ``goal`` is ±1 at one node at most, and ``sizes`` limit |f| at the others. If it is all 0, a
        result below 0 refutes the class.
        """
        # Add up the inequalities, to q·f <= total. Then move the other nodes to the right side.
        w = multipliers / self.units
        q = w @ self.matrix
        q_error = (w * self.error) @ abs(self.matrix)
        rest = ((np.abs(q) + q_error) * sizes)[goal == 0].sum()
        total = w @ (self.limits + 2 * self.error * np.abs(self.limits)) + rest * rounding.SAFETY
        if not goal.any():
            return total
        # What the node's own coefficient is off by only rescales the limit.
        own = goal @ q
        own_error = np.abs(goal) @ q_error
        limit = total / (own - np.sign(total) * own_error)
        return limit + 4 * EPS * abs(limit) if own > own_error else np.inf
