"""The two kinds of uncertainty, certified and estimated, and the choice between them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from .._certify.crossing import LATTICE, certified_crossing
from .._input.axis import Axis
from .._input.training import Points
from .._polynomial.cut import Cut
from .._predictors.protocol import Predictor
from .._utils.arrays import Array
from .._utils.chebyshev import reach
from .._utils.messages import AssumptionWarning, warn
from .._utils.predictive import Predictive
from .._utils.ranges import longest_proved, longest_within, to_farther_end
from .proof import Ellipse, Proof
from .roots import Stretch


class Uncertainty(Protocol):
    """How far a predictor may be from f. Results are in y's units, shape (target, point)."""

    is_certified: ClassVar[bool]

    @property
    def bars_are_limits(self) -> bool:
        """Whether an error bar is a limit on the noise, and not its standard deviation."""

    def bound(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        """Bound the prediction's error."""

    def enclosure(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        """Return the low and the high end of f, along a leading axis."""

    def confine(
        self, predictor: Predictor, points: Points, confidence: float
    ) -> tuple[Predictive, Array]:
        """Cut the predictor's distribution to what is known. Also bound its centre's error."""

    def trusted_range(
        self, predictor: Predictor, axis: Axis, tolerance: float
    ) -> tuple[float, float]:
        """Return the longest interval on which a lone target's bound is within the tolerance."""

    def select(self, target: int) -> "Uncertainty":
        """Return the uncertainty of one target."""


# A prediction is cut to the enclosure at this confidence, whatever its bound is asked at.
_USUAL_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Certified:
    """Every range comes from the ``proof``. A prediction only says what to measure a bound from.

    With ``has_sharp_bound`` the predictor is the ellipse's own polynomial, and nothing else was
    assumed. Its bound then needs no enclosure.
    """

    proof: Proof
    has_sharp_bound: bool

    is_certified: ClassVar[bool] = True

    @property
    def bars_are_limits(self) -> bool:
        return bool(self.proof.rows) and not self.proof.gaussian

    def bound(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        if self.has_sharp_bound and self.proof.ellipse:
            return self.proof.ellipse.sharp_bound(points, confidence)
        if predictor.predicts_centre:
            return self.confine(predictor, points, confidence)[1]
        return to_farther_end(predictor.predict(points), *self.proof.enclosure(points, confidence))

    def enclosure(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        return self.proof.enclosure(points, confidence)

    def confine(
        self, predictor: Predictor, points: Points, confidence: float
    ) -> tuple[Predictive, Array]:
        low, high = uncrossed(*self.proof.enclosure(points, _USUAL_CONFIDENCE))
        found = predictor.predictive(points.x).within(low, high)
        if self.proof.gaussian and confidence != _USUAL_CONFIDENCE:
            low, high = self.proof.enclosure(points, confidence)
        return found, to_farther_end(found.centre, low, high)

    def trusted_range(
        self, predictor: Predictor, axis: Axis, tolerance: float
    ) -> tuple[float, float]:
        def at(x: Array) -> Points:
            return Points([axis], [], x[None])

        def sharp_bound(x: Array) -> Array:
            return self.bound(predictor, at(x), _USUAL_CONFIDENCE)[0]

        if self.has_sharp_bound and self.proof.ellipse:
            checked = self.proof.ellipse.checked
            farthest = float(reach(checked.constants.rho[0]))
            return longest_within(sharp_bound, tolerance, farthest, checked.polynomial.degree)

        def solve(x: Array) -> Array:
            return self.proof.enclosure(at(x), _USUAL_CONFIDENCE)[:, 0]

        def bound(x: Array, ends: Array) -> Array:
            value = predictor.predict(at(x))[0]
            if predictor.predicts_centre:
                value = np.clip(value, *ends)
            return to_farther_end(value, *ends)

        samples = np.union1d(predictor.span, self.proof.rows[0].x)
        interpolate = partial(self.proof.interpolate, axis)
        return longest_proved(solve, interpolate, bound, tolerance, samples)

    def crossing_range(
        self, stretch: Stretch, level: float, direction: int, confidence: float
    ) -> tuple[float, float]:
        """Return the shares of a stretch between which a lone target first reaches the level.

        ``direction`` is 1 for at or above it, -1 for at or below, and 0 for equal to it.
        """
        # Start with nothing solved, so that the work does not depend on earlier questions.
        proof = replace(self.proof, feasible_sets=list(map(replace, self.proof.feasible_sets)))

        def enclose(point: int) -> Array:
            points = stretch.points(np.array([point]) / LATTICE)
            return proof.joint_enclosure(points, confidence, LATTICE + 1)[:, 0]

        def between(points: list[int], ends: Array) -> Array:
            x = stretch.place(np.array(points) / LATTICE)
            return proof.between(stretch.axis, x, ends, confidence)

        def work() -> float:
            return sum(each.work(1 - confidence) for each in proof.feasible_sets)

        before = work()
        near, far = certified_crossing(enclose, between, level, direction, lambda: work() - before)
        return near / LATTICE, np.inf if far is None else far / LATTICE

    def select(self, target: int) -> "Certified":
        return Certified(self.proof.select(target), self.has_sharp_bound)


def uncrossed(low: Array, high: Array) -> tuple[Array, Array]:
    """Blank the ends of an empty enclosure, and say what that proves."""
    if (is_empty := low > high).any():
        warn(
            "No function fits both the samples and what was assumed, so the enclosure is NaN and "
            "no bound of this model is certified. Allow more noise, or a rougher function.",
            AssumptionWarning,
        )
    return np.where(is_empty, np.nan, low), np.where(is_empty, np.nan, high)


@dataclass(frozen=True)
class Estimated:
    """Every range comes from the predictor's own estimate of its error.

    One kind of fit has a better estimate. If it lost its certificate for a reason outside the
    proof, such as a dropped row, ``forfeited`` has what it would have proved.
    """

    bars_are_limits: bool = False
    forfeited: Certified | None = None

    is_certified: ClassVar[bool] = False

    def bound(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        if self.forfeited:
            return self.forfeited.bound(predictor, points, confidence)
        return predictor.estimated_bound(points, confidence)

    def enclosure(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        if self.forfeited:
            return self.forfeited.enclosure(predictor, points, confidence)
        value = predictor.predict(points)
        bound = predictor.estimated_bound(points, confidence)
        least, most = predictor.value_limits
        return np.array([np.fmax(value - bound, least), np.fmin(value + bound, most)])

    def confine(
        self, predictor: Predictor, points: Points, confidence: float
    ) -> tuple[Predictive, Array]:
        if self.forfeited:
            return self.forfeited.confine(predictor, points, confidence)
        found = predictor.predictive(points.x)
        return found, predictor.estimated_bound(points, confidence, found)

    def trusted_range(
        self, predictor: Predictor, axis: Axis, tolerance: float
    ) -> tuple[float, float]:
        if self.forfeited:
            return self.forfeited.trusted_range(predictor, axis, tolerance)
        return predictor.estimated_range(axis, tolerance)

    def select(self, target: int) -> "Estimated":
        return replace(self, forfeited=self.forfeited.select(target) if self.forfeited else None)


def choose_uncertainty(predictor: Predictor, tested: Cut | None, is_forfeited: bool) -> Uncertainty:
    """Return the uncertainty of a predictor, given the polynomial that tested what was stated.

    A certificate ``is_forfeited`` if the rows that were tested are not all those that were given,
    or if their axis does not count time as ``assume`` does.
    """
    if tested is None or not tested.model.premises.can_certify:
        return Estimated()
    premises = tested.model.premises
    is_own_polynomial = not predictor.predicts_centre

    # Constants that were estimated take no part in a proof.
    ellipse = None
    if premises.is_complete:
        ellipse = Ellipse(tested.model.checked, tested.enclosure_rows, premises.speed_limit)
    proof = Proof(ellipse, tested.feasible_sets)
    certified = Certified(proof, has_sharp_bound=is_own_polynomial and not premises.needs_classes)
    if not (tested.is_refuted or is_forfeited):
        return certified

    # An ensemble has an estimate of its own. A polynomial keeps what it can of what was stated.
    if not is_own_polynomial:
        return Estimated()
    is_usable = bool(proof.rows) and not tested.is_refuted
    return Estimated(certified.bars_are_limits, certified if is_usable else None)
