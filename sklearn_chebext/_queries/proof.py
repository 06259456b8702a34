"""Enclose f from what was stated and from the samples. No prediction or estimate comes here."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .._certify.bound import Bound, value_bound
from .._certify.checked_fit import RESERVE, SMALLEST, CheckedFit
from .._certify.classes.feasible_set import FeasibleSet
from .._certify.differences import DerivativeLimits, Nodes, envelope, hull, intersection, unbounded
from .._certify.enclosure import spare_probability
from .._certify.premises import SMOOTH_ORDERS, SpeedLimit, series_tail
from .._certify.windows import enclose
from .._input.axis import Axis
from .._input.training import Points
from .._lstsq import rounding
from .._lstsq.samples import Rows
from .._utils.arrays import EPS, Array

# With Gaussian noise the sharp bound leaves a reserve of its chance of failure unspent. Beside an
# ellipse, a feasible set gets this share of the whole chance.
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

    def enclosure(self, points: Points, confidence: float, spent: float) -> Array:
        """Return the ends, shape (2, target, point). ``spent`` is a chance used elsewhere."""
        checked = self.checked
        polynomial = checked.polynomial
        moved = points.rounding()

        # Start from the polynomial and its bound.
        value = polynomial(points.x)
        bound = self.sharp_bound(points, confidence)
        ends = np.array([np.fmax(value - bound, -np.inf), np.fmin(value + bound, np.inf)])

        # With Gaussian noise, a narrower range may fail only as often as the bound has to spare.
        miss = np.zeros(bound.shape)
        if checked.constants.gaussian:
            bias = Bound(checked).at(points.x, moved, 0.0) * polynomial.scale[:, None]
            deviation = (bound - bias) / checked.quantile(confidence)
            ratio = np.where(np.isinf(bound), np.inf, bias / deviation)
            miss = spare_probability(confidence, ratio, checked.n_choices) - spent

        # Narrow each target with weights that are chosen for each point.
        for k, rows in enumerate(self.rows):
            one = checked.select(np.array([k]))
            found = enclose(one, rows, self.speed_limit, points.x, moved, miss[k])
            found = found * polynomial.scale[k]
            lost = EPS * (np.abs(found).max(axis=0) + abs(polynomial.offset[k])) + SMALLEST
            found = found + np.outer([-1, 1], lost) + polynomial.offset[k]
            ends[:, k] = _narrowed(ends[:, k], found, points, checked.constants.gaussian)
        return ends

    def derivative_range(self, order: int, left: Array, right: Array) -> tuple[Array, Array]:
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

        def widened(fit: Any, offset: Any, scale: Any) -> Any:
            # A constant y is scaled by its own size, so the largest |y| may be only half of this.
            size = np.abs(offset) + scale
            y_rounding = fit.y_rounding * (1 + relative + 2 * absolute / size)
            return replace(fit, x_rounding=fit.x_rounding + moved, y_rounding=y_rounding)

        ellipse = self.ellipse
        if ellipse:
            polynomial = ellipse.checked.polynomial
            checked = widened(ellipse.checked, polynomial.offset, polynomial.scale)
            ellipse = replace(ellipse, checked=checked)
        sets = [widened(each, each.offset, each.scale) for each in self.feasible_sets]
        return Proof(ellipse, sets)

    def enclosure(self, points: Points, confidence: float) -> Array:
        """Intersect all that is known, shape (2, target, point). False premises may cross them."""
        if not self.rows:
            raise ValueError(
                "This model was saved without the rows that an enclosure needs. Refit it."
            )
        miss = self._miss_of_sets(confidence)
        if self.ellipse:
            ends = self.ellipse.enclosure(points, confidence, miss if self.feasible_sets else 0.0)
        else:
            ends = np.stack([unbounded(points.x.shape[1])] * len(self.feasible_sets), axis=1)
        for k, feasible in enumerate(self.feasible_sets):
            x = feasible.untied(points.x[0], points.exactly())
            found = feasible.ends(x, points.rounding()[0], miss)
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
            known = _nodes(axis, x, ends)
            start, stop = np.searchsorted(known.x, x[-2:])
            return self.feasible_sets[0].between(known, start, stop, 1 - confidence)

        # f leaves its chord by at most its largest curvature times length² / 8.
        assert self.ellipse is not None
        x = x[-2:]
        ends = ends[:, -2:]
        curvature = np.max(self.ellipse.derivative_range(2, x.min(), x.max()))
        sag = curvature * np.ptp(x) ** 2 / 8 * rounding.SAFETY + EPS * np.abs(ends).max()
        return np.array([ends[0].min() - sag, ends[1].max() + sag])

    def interpolate(self, axis: Axis, known: Array, ends: Array, x: Array) -> Array:
        """Enclose a lone target at x with no solver, given its ``ends`` at ``known`` points."""
        nodes = _nodes(axis, known, ends)
        if self.feasible_sets:
            found = self.feasible_sets[0].envelope(nodes, x, self._miss_of_sets(0.95))
        else:
            assert self.ellipse is not None
            limits = DerivativeLimits(SMOOTH_ORDERS, self.ellipse.derivative_range)
            found = envelope(limits, nodes, x, np.full(len(x), nodes.moved))
        if self.ellipse:
            value = self.ellipse.checked.polynomial(x[None])[0]
            bound = self.ellipse.sharp_bound(Points([axis], [], x[None]), 0.95)[0]
            found = intersection(found, np.array([value - bound, value + bound]))
        return found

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

        # Enclose f on the grid itself.
        assert self.ellipse is not None
        value = self.ellipse.checked.polynomial(x)[0]
        bound = self.ellipse.sharp_bound(grid, 1 - (1 - confidence) / n_points)[0]
        ends = intersection(unbounded(len(value)), np.array([value - bound, value + bound]))
        if nodes:
            limits = DerivativeLimits(SMOOTH_ORDERS, self.ellipse.derivative_range)
            ends = intersection(ends, envelope(limits, nodes, x[0], grid.rounding()[0]))
        elif known:
            ends = self.joint_enclosure(grid, confidence, n_points)

        # Between two points it leaves its chord by at most its curvature times length² / 8.
        left = np.minimum(x[:, :-1], x[:, 1:]).min(axis=0)
        right = np.maximum(x[:, :-1], x[:, 1:]).max(axis=0)
        _, curvature = self.ellipse.derivative_range(2, left, right)
        sag = curvature * np.abs(np.diff(x)).sum(axis=0) ** 2 / 8 * rounding.SAFETY
        return hull([ends[:, :-1], ends[:, 1:]]) + np.outer([-1, 1], sag)

    def select(self, target: int) -> "Proof":
        ellipse = self.ellipse.select(target) if self.ellipse else None
        return Proof(ellipse, self.feasible_sets[target : target + 1])

    def _miss_of_sets(self, confidence: float) -> float:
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
