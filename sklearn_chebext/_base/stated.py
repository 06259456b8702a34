"""What a user states about f and the noise, the ranges that it proves, and its refutation."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from .._assumptions import as_list, counts_months, restate
from .._certify.contradictions import DECAY, OUTSIDE_CLASS, RANGE, RESIDUALS
from .._certify.premises import SpeedLimit
from .._estimate import Estimate
from .._input.axis import Axis, as_month_starts
from .._input.columns import read_columns
from .._input.training import Block, check_confidence, place, read_training, require_one_column
from .._polynomial.cut import Cut, fit_polynomials
from .._polynomial.plan import MAX_TERMS, Request
from .._queries.crossing import find_limit
from .._queries.part import Part
from .._queries.statement import Statement
from .._queries.uncertainty import Certified, uncrossed
from .._screen.column import Found
from .._screen.search import search_block
from .._utils.arrays import EPS, Array, quiet
from .._utils.chebyshev import Terms
from .._utils.messages import AssumptionWarning, ExtrapolationWarning, warn
from .._utils.sklearn_private import Interval, StrOptions
from .._wrappers.maps import Rounding
from .extrapolator import BaseExtrapolator, ExtrapolatorMixin


class EnclosureMixin(ExtrapolatorMixin):
    """For an extrapolator that takes ``assume`` and a noise level."""

    def _with_rounding(self, of_x: Rounding, of_y: Rounding, X: Any) -> Self:
        """Return a copy whose certificates allow for the rounding of some transformers.

        X is what reaches the model now, if anything. Its type may differ from that at ``fit``.
        """
        precision = max(self._training_record.x_precision if self._training_record else 0, EPS)
        if X is not None:
            precision = max(precision, *(column.precision for column in read_columns(X)))
        parts = []
        most_moved = 0.0
        for part in self._parts:
            if isinstance(part.uncertainty, Certified):
                proof = part.uncertainty.proof
                moved = _moved_by(of_x, part.axes, precision, proof.x_rounding)
                proof = proof.with_rounding(moved, *map(np.max, of_y))
                part = replace(part, uncertainty=replace(part.uncertainty, proof=proof))
                most_moved = max(most_moved, moved)
            parts.append(part)

        # Two float types go through different maps. A point that is moved further than the samples
        # is not taken to be in order with them.
        return self._with(
            _parts=parts, _earlier_rounding=most_moved * (3 if precision > EPS else 1)
        )

    @quiet
    def predict_enclosure(self, X: Any, *, confidence: float = 0.95) -> tuple[Array, Array]:
        """Find the narrowest range that must hold the noise-free function.

        It lies inside ``predict`` ± ``predict_bound``, and need not be centred. It is certified
        exactly when ``certified_`` is true; otherwise it is the range of the estimated bound.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to enclose the function. Each point takes about 2 to 30 milliseconds.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that the range holds. Under decays and
            shapes alone, that is at all x at once. Otherwise it is at each point on its own.

        Returns
        -------
        low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The ends of the range. An end that nothing limits is infinite.
        """
        check_confidence(confidence)
        low, high = self._evaluate(X, lambda part, points: part.enclosure(points, confidence))
        return uncrossed(low, high)

    @quiet
    def trusted_range(self, tolerance: float) -> tuple[Any, Any]:
        """Find the longest interval on which ``predict_bound`` is at most ``tolerance``.

        If ``certified_`` is true, the error is within the tolerance on all of it, between the
        samples too. For ``AutoExtrapolator``, a decay or a shape, the search ends ten spans past
        each edge. It takes a few seconds if certified, and may stop short where the bound stays
        near the tolerance.

        Parameters
        ----------
        tolerance : float
            The largest acceptable error, in y's units.

        Returns
        -------
        low, high : scalar or ndarray of shape (n_targets,)
            In X's units. NaN or NaT, with a warning, if the bound is nowhere so small.
        """
        self._require_curve(".trusted_range")
        if not (isinstance(tolerance, Real) and tolerance > 0):
            raise ValueError(f"tolerance={tolerance!r} must be a positive number.")
        # Even an infinite tolerance does not admit an infinite bound.
        largest = min(float(tolerance), np.finfo(float).max)

        def trusted(part: Part) -> Array:
            low, high = part.uncertainty.trusted_range(part.predictor, part.axes[0], largest)
            if part.departures and part.departures[0] and low < high:
                low, high = part.departures[0].longest_clear(low, high, largest)
            if np.isnan(low):
                warn(f"The bound exceeds tolerance={tolerance} everywhere.", ExtrapolationWarning)
            return part.axes[0].interval(low, high)

        low, high = self._ask_each_target(trusted)
        return low, high

    @quiet
    def limit(self, *, confidence: float = 0.9) -> Estimate:
        """Find where a decay settles. It needs an ``ExponentialDecay`` or a ``PowerLawDecay``.

        The range is a theorem if ``certified_`` is true, and else rests on the estimated noise. One
        end is infinite, unless ``longest_time``, ``least_power`` or a ``Shape``'s values close it.

        Parameters
        ----------
        confidence : float, default=0.9
            With Gaussian or estimated noise, the chance that the range holds the limit.

        Returns
        -------
        Estimate
            ``(value, low, high)`` in y's units, each a float or of shape (n_targets,).
        """
        check_confidence(confidence)
        return Estimate(*self._ask_each_target(lambda part: find_limit(part, confidence)))


def _moved_by(rounding: Rounding, axes: list[Axis], precision: float, own: float) -> float:
    """Return how far some transformers may have moved a sample, on the scale of [-1, 1]."""
    if not np.any(rounding.relative):
        return 0.0
    low, high = np.array([(axis.low, axis.high) for axis in axes], float).T
    size = np.maximum(np.abs(low), np.abs(high))
    half = np.where(low < high, high / 2 - low / 2, np.inf)

    # The fit's ``own`` allowance shows the float type too, even of a model that did not note it.
    precision = max(precision, own / np.max(size / half, initial=1))
    return float(precision * np.max((rounding.relative * size + rounding.absolute) / half))


CONSTANTS = "rho", "Q", "noise_level"
_FINDINGS = {
    RANGE: "The range of y is wider than what was stated allows: {}. Raise Q, or the amplitude.",
    RESIDUALS: "The residuals are larger than what was stated allows: {}. Allow more noise, or a "
    "rougher function.",
    DECAY: "The residuals fall more slowly with the degree than what was stated allows: {}. Allow "
    "a rougher or a larger function.",
    OUTSIDE_CLASS: "No function obeys what was stated and fits all the samples: {}.",
}


class StatedMixin(EnclosureMixin):
    """For an extrapolator that takes the parameters that a certificate rests on."""

    _parameter_constraints = BaseExtrapolator._parameter_constraints | {
        "rho": [StrOptions({"auto"}), Interval(Real, 1, None, closed="neither")],
        "noise_level": [StrOptions({"auto"}), Interval(Real, 0, None, closed="left")],
        "Q": [StrOptions({"auto"}), Interval(Real, 0, None, closed="neither")],
        "assume": "no_validation",  # as_list checks it
        "noise": [StrOptions({"bounded", "gaussian"})],
    }
    assume: Any
    noise: str

    def _read(
        self, X: Any, y: Any, sample_weight: Any, y_error: Any, reset: bool = True
    ) -> list[Block]:
        """Note in ``_statement`` what is stated now, and read the arguments of ``fit``."""
        values = {name: getattr(self, name) for name in CONSTANTS}
        given: Any = {name: float(value) for name, value in values.items() if value != "auto"}
        assume = as_list(self.assume)
        has_bars = y_error is not None
        if assume and given.keys() - {"noise_level"}:
            raise ValueError("assume stands in for rho and Q. Give it or them, not both.")
        if has_bars and given.pop("noise_level", None) is not None:
            warn("y_error stands in for noise_level, which is not used. Give only one of them.")
        gaussian = self.noise == "gaussian"
        self._statement = Statement(**given, assume=assume, has_bars=has_bars, gaussian=gaussian)

        blocks = read_training(self, X, y, sample_weight, y_error, reset=reset)
        if self.n_features_in_ > MAX_TERMS:
            raise ValueError(
                f"X has {self.n_features_in_} columns, beyond the limit of {MAX_TERMS} terms. Use "
                "fewer columns."
            )

        # Under assume, monthly periods are dates in elapsed time, unless it counts in months.
        timed = {counts_months(each) for each in assume if each._time is not None}
        if len(timed) > 1 and blocks[0].columns[0].in_months:
            raise ValueError(
                "assume counts some times in months and some in days. Give all in one unit."
            )
        if not assume or any(timed):
            return blocks
        return [replace(b, columns=list(map(as_month_starts, b.columns))) for b in blocks]

    def _request(self, axes: list[Axis], bar: float | None) -> Request:
        """Restate the statement on [-1, 1]; ``bar`` is the unit of any error bars."""
        stated = self._statement
        if stated.assume:
            require_one_column(self, len(axes), " with assume")
        assumptions = [restate(each, axes[0]) for each in stated.assume]
        speed_limit = next((each for each in assumptions if isinstance(each, SpeedLimit)), None)
        # Error bars are standard deviations, unless a certificate can use them as limits.
        gaussian = stated.gaussian or (bar is not None and not stated.has_smoothness)
        noise = stated.noise_level if bar is None else bar
        terms = Terms(len(axes), min(int(getattr(self, "interaction_order", 1)), len(axes)))
        return Request(stated.rho, stated.Q, noise, gaussian, speed_limit, assumptions, axes, terms)

    def _search(self, block: Block, x: Array, all_jumps: bool) -> Found:
        """Search a block. A target has no outliers if all its rows fit what was stated."""
        stated = self._statement
        allowance = stated.noise_level or 0.0
        if not (stated.assume or stated.rho):
            return search_block(block, x, all_jumps, allowance)

        # A function of the assumed class may itself bend between rows.
        placed = place(block.columns, getattr(self, "domain", None))
        request = replace(self._request(placed.axes, block.largest_bar), degree=0)
        bend = request.speed_limit.largest_bend(placed.x[0]) if request.speed_limit else 0.0
        found = search_block(block, x, all_jumps, allowance + bend)

        # Clear the suspects that do not refute the premises.
        suspects = np.flatnonzero(found.misses.any(axis=1))
        if suspects.size and request.can_certify and not self._obstacle_to_certificate():
            samples = block.select(suspects).samples(placed, request.terms.order)
            for cut in fit_polynomials(samples, request, suspects):
                if not cut.is_refuted:
                    found.misses[cut.targets] = 0
        return found

    def _note_refutation(self, cut: Cut) -> None:
        """Add some targets to those that refute the statement, and explain the first."""
        stated = self._statement
        refuted = sorted(stated.refuted + cut.targets.tolist())
        finding = stated.finding or _explain(stated, cut)
        self._statement = replace(stated, refuted=refuted, finding=finding)

    def _note_straying(self, targets: list[int]) -> None:
        """Warn of targets that fit ``assume`` badly. With no stated noise they cannot refute it."""
        self._statement = replace(self._statement, straying=sorted(targets))
        if targets:
            where = "" if self._y_is_1d else f" of targets {sorted(targets)}"
            warn(
                f"The samples{where} stray from assume={self.assume!r} by far more than "
                "their noise. The predictions obey it all the same, so check it, or leave it out.",
                AssumptionWarning,
            )


def _explain(stated: Statement, cut: Cut) -> str:
    """Say how a cut's first target refutes the statement, and what to change."""
    failure = cut.feasible_sets[0].least_noise() if cut.feasible_sets else None
    named = list(map(repr, stated.assume))
    if failure and cut.verdict == OUTSIDE_CLASS:  # the test of one assumption alone
        named = [named[failure[0]]]
    named += [
        f"{name}={value}" for name in CONSTANTS if (value := getattr(stated, name)) is not None
    ]
    if stated.has_bars:
        named.append("y_error")
    finding = _FINDINGS[cut.verdict].format(", ".join(named))
    if not failure:
        return finding

    # Say how much noise would fit.
    _, multiple = failure
    if np.isinf(multiple):
        return f"{finding} At any noise level, its limits contradict each other over X's span."
    if stated.noise_level is None:
        return f"{finding} It would take {multiple:.3g} times that noise."
    if stated.noise_level == 0:
        return f"{finding} Give a noise_level above 0."
    return (
        f"{finding} It would take noise_level={1.01 * multiple * stated.noise_level:.3g} or more."
    )
