"""Enclose f from what was stated and from the samples. No prediction or estimate comes here."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .._certify.bound import Bound, value_bound
from .._certify.checked_fit import RESERVE, SMALLEST, CheckedFit
from .._certify.classes.feasible_set import FeasibleSet
from .._certify.differences import (
    DerivativeLimits,
    Nodes,
    about_chord,
    envelope,
    intersection,
    unbounded,
    widened,
)
from .._certify.enclosure import enclose, spare_probability
from .._certify.premises import SMOOTH_ORDERS, SpeedLimit, series_tail
from .._input.axis import Axis
from .._input.training import Points
from .._lstsq import rounding
from .._lstsq.samples import Rows
from .._utils.arrays import EPS, Array

# With Gaussian noise the sharp bound leaves a reserve of its chance of failure unspent. Beside an
# ellipse, a feasible set may fail with a chance of _SHARE_OF_SETS * (1 - confidence).
_SHARE_OF_SETS = RESERVE / 4


@dataclass(frozen=True)
class Ellipse:
    """f is analytic in an ellipse, by ``rho`` and ``Q`` or by a ``speed_limit``.

    All the constants in ``checked`` were stated. ``rows`` has those of each target, or is empty in
    a model that was saved without them.
    """

    checked: CheckedFit
    rows: list[Rows]
    speed_limit: SpeedLimit | None

    def sharp_bound(self, points: Points, confidence: float) -> Array:
        """Bound the error of the least-squares polynomial, shape (target, point)."""
        bound = value_bound(self.checked, points.x, points.rounding(), confidence)
        return np.where(points.leave_constant(), np.inf, bound)

    def about_fit(self, points: Points, bound: Array) -> Array:
        """Return the ends that a bound gives the polynomial, shape (2, target, point)."""
        value = self.checked.polynomial(points.x)
        return intersection((value - bound, value + bound), (-np.inf, np.inf))

    def enclosure(self, points: Points, confidence: float, spent: float) -> Array:
        """Return the ends, shape (2, target, point). ``spent`` is a chance used elsewhere."""
        checked = self.checked
        gaussian = checked.constants.gaussian
        scale = checked.polynomial.scale
        offset = checked.polynomial.offset
        moved = points.rounding()
        bound = self.sharp_bound(points, confidence)
        ends = self.about_fit(points, bound)

        # With Gaussian noise, a narrower range may fail only as often as the bound has to spare.
        alpha = np.zeros(bound.shape)
        if gaussian:
            bias = Bound(checked).at(points.x, moved, 0.0) * scale[:, None]
            deviation = (bound - bias) / checked.quantile(confidence)
            ratio = np.where(np.isinf(bound), np.inf, bias / deviation)
            alpha = spare_probability(confidence, ratio, checked.n_choices) - spent

        # Narrow each target with weights that are chosen for each point.
        for k, rows in enumerate(self.rows):
            one = checked.select(np.array([k]))
            found = scale[k] * enclose(one, rows, self.speed_limit, points.x, moved, alpha[k])
            lost = EPS * (np.abs(found).max(axis=0) + abs(offset[k])) + SMALLEST
            ends[:, k] = _narrowed(ends[:, k], widened(found, lost) + offset[k], points, gaussian)
        return ends

    @property
    def limits(self) -> DerivativeLimits:
        return DerivativeLimits(SMOOTH_ORDERS, self._derivative_range)

    def _derivative_range(self, order: int, left: Array, right: Array) -> tuple[Array, Array]:
        """Limit a derivative of a lone target on a stretch."""
        if self.speed_limit:
            return self.speed_limit.derivative_range(order, left, right)
        # By Markov's inequality, term by term: T_n's is at most n^(2 order) / (1 · 3 · 5 ...).
        polynomial = self.checked.polynomial
        past: Any = np.maximum(np.maximum(-left, right) * (1 + 4 * EPS) - 1, 0)
        tail = series_tail(polynomial.terms, self.checked.constants, 0, 2 * order, past)
        limit = tail / prod(range(1, 2 * order, 2)) * polynomial.scale[0] * rounding.SAFETY
        return -limit, limit

    def select(self, target: int) -> "Ellipse":
        checked = self.checked.select(np.array([target]))
        return Ellipse(checked, self.rows[target : target + 1], self.speed_limit)


@dataclass(frozen=True)
class Proof:
    """An ``ellipse``, a feasible set for each target, or both. The data refute neither."""

    ellipse: Ellipse | None
    feasible_sets: list[FeasibleSet]

    @property
    def gaussian(self) -> bool:
        if self.ellipse:
            return self.ellipse.checked.constants.gaussian
        return self.feasible_sets[0].gaussian

    @property
    def rows(self) -> list[Rows]:
        """The rows that each target is enclosed from, if any were kept."""
        if self.feasible_sets or not self.ellipse:
            return [each.rows for each in self.feasible_sets]
        return self.ellipse.rows

    @property
    def noise_level(self) -> float:
        """The largest noise that was stated of a lone target's samples, in y's units."""
        if self.ellipse:
            checked = self.ellipse.checked
            # A stream states it in units of its first chunk's bars, which later ones may exceed.
            widest = max(checked.widest, 1)
            return float(checked.constants.noise[0] * widest * checked.polynomial.scale[0])
        return self.feasible_sets[0].noise * self.feasible_sets[0].scale

    @property
    def x_rounding(self) -> float:
        return (self.ellipse.checked if self.ellipse else self.feasible_sets[0]).x_rounding

    def with_rounding(self, moved: float, relative: float, absolute: float) -> "Proof":
        """Allow each sample's x to be ``moved`` further, and its y to be further off.

        That is by eps (``relative`` |y| + ``absolute``). A fit's own y_rounding is at least eps
        times its largest |y|, which stands in for the eps of y's type here.
        """

        def loosened(fit: Any, offset: Any, scale: Any) -> Any:
            # A constant y is scaled by its own size, so the largest |y| may be only half of this.
            size = np.abs(offset) + scale
            y_rounding = fit.y_rounding * (1 + relative + 2 * absolute / size)
            return replace(fit, x_rounding=fit.x_rounding + moved, y_rounding=y_rounding)

        ellipse = self.ellipse
        if ellipse:
            polynomial = ellipse.checked.polynomial
            checked = loosened(ellipse.checked, polynomial.offset, polynomial.scale)
            ellipse = replace(ellipse, checked=checked)
        sets = [loosened(each, each.offset, each.scale) for each in self.feasible_sets]
        return Proof(ellipse, sets)

    def enclosure(self, points: Points, confidence: float) -> Array:
        """Intersect all that is known, shape (2, target, point). False premises may cross them."""
        if not self.rows:
            raise ValueError(
                "This model was saved without the rows that an enclosure needs. Refit it."
            )
        alpha = self._alpha_of_sets(confidence)
        if self.ellipse:
            ends = self.ellipse.enclosure(points, confidence, alpha if self.feasible_sets else 0.0)
        else:
            ends = np.stack([unbounded(points.x.shape[1])] * len(self.feasible_sets), axis=1)
        for k, feasible in enumerate(self.feasible_sets):
            x = feasible.untied(points.x[0], points.exactly())
            found = feasible.ends(x, points.rounding()[0], alpha)
            ends[:, k] = _narrowed(ends[:, k], found, points, self.gaussian)
        return ends

    def joint_enclosure(self, points: Points, confidence: float, n_points: int) -> Array:
        """Enclose a lone target so that, with Gaussian noise, all of ``n_points`` hold at once."""
        if self.feasible_sets and self.gaussian:  # one event covers every point
            return self.feasible_sets[0].ends(points.x[0], points.rounding()[0], 1 - confidence)
        return self.enclosure(points, 1 - (1 - confidence) / n_points)[:, 0]

    def between(self, axis: Axis, x: Array, ends: Array, confidence: float) -> Array:
        """Return a lone target's range between the last two x, which lead away from the samples.

        ``ends`` has its range at all of them, shape (2, point).
        """
        if x[-1] == x[-2]:
            return ends[:, -1]
        if self.feasible_sets:
            return self.feasible_sets[0].between(_nodes(axis, x, ends), x[-2:], 1 - confidence)
        assert self.ellipse is not None
        return about_chord(self.ellipse.limits, x[None, -2:], ends[:, -2:])[:, 0]

    def interpolate(self, axis: Axis, known: Array, ends: Array, x: Array) -> Array:
        """Enclose a lone target at x with no solver, given its ``ends`` at ``known`` points."""
        nodes = _nodes(axis, known, ends)
        ellipse = self.ellipse
        ranges = [
            each.envelope(nodes, x, nodes.moved, self._alpha_of_sets(0.95))
            for each in self.feasible_sets
        ]
        if ellipse:
            points = Points([axis], [], x[None])
            ranges = ranges or [envelope(ellipse.limits, nodes, x, nodes.moved)]
            ranges.append(ellipse.about_fit(points, ellipse.sharp_bound(points, 0.95))[:, 0])
        return intersection(*ranges)

    def over_cells(self, grid: Points, known: Points | None, confidence: float) -> Array:
        """Enclose a lone target between each two neighbours on a rising grid, shape (2, cell).

        The solver is used only at the ``known`` points. All cells hold at once.
        """
        x = grid.x
        n_points = x.shape[1] + (known.x.shape[1] if known else 0)
        nodes = None
        if known and len(x) == 1:
            ends = self.joint_enclosure(known, confidence, n_points)
            nodes = _nodes(grid.axes[0], known.x[0], ends)
        if nodes and self.feasible_sets:
            return self.feasible_sets[0].over_cells(nodes, x[0], 1 - confidence)

        # Enclose f on the grid itself, and then about each chord.
        ellipse = self.ellipse
        assert ellipse is not None
        bound = ellipse.sharp_bound(grid, 1 - (1 - confidence) / n_points)
        ends = ellipse.about_fit(grid, bound)[:, 0]
        if nodes:
            ends = intersection(ends, envelope(ellipse.limits, nodes, x[0], grid.rounding()[0]))
        elif known:
            ends = self.joint_enclosure(grid, confidence, n_points)
        return about_chord(ellipse.limits, x, ends)

    def select(self, target: int) -> "Proof":
        ellipse = self.ellipse.select(target) if self.ellipse else None
        return Proof(ellipse, self.feasible_sets[target : target + 1])

    def _alpha_of_sets(self, confidence: float) -> float:
        """Return the chance with which a feasible set may fail, under Gaussian noise."""
        return (1 - confidence) * (_SHARE_OF_SETS if self.ellipse else 1)


def _narrowed(ends: Array, others: Array, points: Points, gaussian: bool) -> Array:
    """Intersect two enclosures of one target, wherever the second one applies."""
    is_used = ~points.leave_constant()
    if gaussian:  # two likely ranges may well miss each other
        is_used &= (others[0] <= ends[1]) & (ends[0] <= others[1])
    return np.where(is_used, intersection(ends, others), ends)


def _nodes(axis: Axis, x: Array, ends: Array) -> Nodes:
    """Sort points of our own choice. They are exact, but a user's x that is near one is not."""
    x, first = np.unique(x, return_index=True)
    return Nodes(x, ends[:, first], axis.float_rounding)
