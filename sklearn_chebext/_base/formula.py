"""A prediction as a Chebyshev series."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.polyutils import mapdomain
from sklearn.utils.validation import check_is_fitted

from .._assumptions import check_positive
from .._input.axis import Axis, given_axes
from .._input.columns import NUMBER, SECOND, Column
from .._input.training import Points, require_one_column
from .._predictors.ensemble import EnsemblePredictor
from .._predictors.polynomial import PolynomialPredictor
from .._queries.part import Part
from .._utils.arrays import EPS, Array, quiet
from .._utils.calculus import shortest_series
from .._utils.messages import ExtrapolationWarning, warn
from .extrapolator import ExtrapolatorMixin

# The highest degree: enough for a hundred waves. A certified model gets less, since each degree
# costs four enclosures.
_MOST_DEGREE = 512
_MOST_CERTIFIED_DEGREE = 128
# Noise counts as at least this share of y's range. A prediction from exact data has small kinks,
# where its members change places, and no series would follow those to rounding error.
_LEAST_NOISE = 1e-6
# Nor can a series be closer than the rounding of its sum, which is this share of its value.
_ROUNDING = 64 * EPS
# A series is also checked at the samples, and at so many even points of its domain.
_EVEN_CHECKS = 1001
# A domain may overlap this share of a jump, so that it can start at a rounded value.
_JUMP_OVERLAP = 1e-3


class FormulaMixin(ExtrapolatorMixin):
    """For an extrapolator whose prediction is not itself a polynomial."""

    @quiet
    def to_polynomial(self, *, domain: Any = None, unit: str | None = None) -> Any:
        """Return a numpy polynomial that follows the prediction, for slopes and integrals.

        It has the least degree that stays within two standard errors of ``predict``, and within
        the noise, all over ``domain``. It need not be closer than a millionth of y's
        range. Outside ``domain`` the polynomial means nothing.

        For numbers its variable is X itself. For dates and durations it is the time since the
        start of ``domain_``, whatever ``domain`` is, and the polynomial's ``symbol`` names the
        unit. Integers too large for a float are likewise counted from that start.

        Parameters
        ----------
        domain : (low, high), default=None
            Where to follow the prediction, in X's units; by default ``domain_``.
        unit : {"months", "weeks", "days", "hours", "minutes", "seconds"}, default=None
            The unit of time, as in :meth:`ChebyshevExtrapolator.to_polynomial`.

        Returns
        -------
        numpy.polynomial.Chebyshev, or a list with one for each target
            The series, with its domain. A certified model takes a second or more for each.

        Raises
        ------
        ValueError
            If no series will do, as across a pole or an aligned jump. The message says where.

        Warns
        -----
        ExtrapolationWarning
            If ``predict`` would warn somewhere in ``domain``.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".to_polynomial")
        return self._following_polynomials(domain, unit)

    def _following_polynomials(self, domain: Any, unit: str | None) -> Any:
        doubts = []

        def polynomial(part: Part, position: int) -> Chebyshev:
            part = part.select(position)
            name = "The prediction" if self._y_is_1d else f"Target {part.targets[0]}"
            axis = part.axes[0]
            (start, end), symbol = axis.float_domain(unit)
            shares = _read_domain(domain, part)
            ends = np.zeros(2) if axis.is_point else np.array(_between(-1, 1, shares))
            _refuse_breaks(part, ends, name)
            coef = _restricted(part, ends) if _is_continued(part) else _follow(part, ends, name)
            if doubt := _doubt(part, ends, name):
                doubts.append(doubt)
            return Chebyshev(coef, domain=_between(start, end, shares), symbol=symbol)

        polynomials = self._by_target(polynomial)
        if doubts:
            warn(f"{doubts[0]} Give a domain nearer the data.", ExtrapolationWarning)
        return polynomials[0] if self._y_is_1d else polynomials


def _read_domain(domain: Any, part: Part) -> list[Fraction]:
    """Return the ends of a domain as exact shares of the way from the first sample to the last."""
    if domain is None:
        return [Fraction(0), Fraction(1)]
    axis = part.axes[0]
    if axis.is_point:
        raise ValueError("A domain needs samples at two or more x. Fit on more rows.")
    like_x = Column(np.zeros(1, int), axis.kind, axis.unit, in_months=axis.in_months)
    (given,) = given_axes(domain, [like_x])
    check_positive(part.predictor.assumptions, np.array([float(given.low)]), "domain")
    start = Fraction(axis.low)
    width = Fraction(axis.high) - start
    return [(Fraction(end) - start) / width for end in (given.low, given.high)]


def _between(start: float, end: float, shares: list[Fraction]) -> list[float]:
    """Go some shares of the way from start to end, rounding only at the last."""
    width = Fraction(end) - Fraction(start)
    return [float(Fraction(start) + share * width) for share in shares]


def _refuse_breaks(part: Part, ends: Array, name: str) -> None:
    """Raise if a pole or an aligned jump lies between the ends, which are on [-1, 1]'s scale."""
    predictor = part.predictor
    spell = partial(_spell, part.axes[0])
    low, high = ends
    for pole in predictor.real_poles:
        if low <= pole <= high:
            raise ValueError(
                f"{name} has a pole near {spell(pole)}, which no polynomial can follow. "
                "Give a domain that stops well short of it."
            )
    jumps = predictor.jumps if isinstance(predictor, EnsemblePredictor) else None
    if part.follows_jumps and part.departures[0]:
        jumps = part.departures[0].followed
    if not jumps:
        return
    # Name the latest jump, since what follows it is usually what is wanted.
    for start, end in zip(jumps.starts[::-1], jumps.ends[::-1], strict=True):
        slack = _JUMP_OVERLAP * (end - start)
        if low < end - slack and start + slack < high:
            raise ValueError(
                f"{name} jumps or pauses between {spell(start, slack)} and {spell(end, slack)}, "
                "which no polynomial can follow. Give a domain on one side of that."
            )


def _is_continued(part: Part) -> bool:
    return type(part.predictor) is PolynomialPredictor


def _restricted(part: Part, ends: Array) -> Array:
    """Return the coefficients of a lone target's polynomial, between other ends."""
    fit = part.predictor.model.polynomial
    series = Chebyshev(fit.padded_coef(fit.degree)[0]).convert(domain=ends)
    return (series + part.with_jumps(np.zeros(1), ends.mean().reshape(1, 1)).item()).coef


def _follow(part: Part, ends: Array, name: str) -> Array:
    """Return the coefficients of the shortest series that follows a lone target's prediction.

    The series' own variable u runs from -1 to 1 between the ends.
    """
    predictor = part.predictor
    rows = predictor.readings(predictor.span[1])
    at_rows = predictor.predictive(rows.x[None])
    usual_noise = np.median(at_rows.noise)
    usual_error = np.median(at_rows.below + at_rows.above) / 2

    def sample(predict: Callable[[Points], Array], u: Array) -> Array:
        x = mapdomain(u, (-1, 1), ends)[None]
        value = predict(Points(part.axes, [], x))[0]
        # The tolerance is two standard errors of the fit, but at most the noise. Both may vary
        # along x, and past an edge they are those at the edge.
        nearest = predictor.predictive(np.clip(x, *predictor.span))
        noise = np.fmax(nearest.noise, np.minimum(nearest.below, usual_noise))[0]
        error = np.fmax((nearest.below + nearest.above)[0] / 2, usual_error)
        return np.array([u, value, np.fmax(np.fmin(2 * error, noise), _least_noise(value, rows.y))])

    def in_domain(x: Array) -> Array:
        u = mapdomain(x, ends, (-1, 1))
        return u[np.abs(u) <= 1]

    # Follow the predictor's guess, which is cheap enough to be checked at many points.
    guess = partial(sample, part.predict)
    checks = np.append(in_domain(rows.x), np.linspace(-1, 1, _EVEN_CHECKS))
    found = shortest_series(guess, guess(checks), _MOST_DEGREE)

    # A certified model cuts that guess to an enclosure, which is slow. So take only as many points
    # as the guess's degree calls for, and check where the guess was hardest to follow.
    if part.uncertainty.is_certified and predictor.predicts_centre:
        cut = partial(sample, lambda points: part.distribution(points)[0])
        checks = np.append(in_domain(predictor.span), found.worst_at)
        expected = 0 if found.coef is None else len(found.coef)
        found = shortest_series(cut, cut(checks), _MOST_CERTIFIED_DEGREE, expected)

    if found.coef is None:
        where = _spell(part.axes[0], float(mapdomain(found.worst_at, (-1, 1), ends)))
        raise ValueError(
            f"{name} bends too sharply near {where} for a polynomial to follow it to within the "
            "fit's error. Give a narrower domain, or one that leaves that place out."
        )
    return found.coef


def _least_noise(value: Array, y: Array) -> Array:
    """Return a positive floor for the noise, at some values predicted from the samples y."""
    y_range = np.maximum(value, y.max()) - np.minimum(value, y.min())
    return _LEAST_NOISE * y_range + _ROUNDING * np.abs(value) + np.finfo(float).tiny


def _doubt(part: Part, ends: Array, name: str) -> str:
    """Say where between the ends ``predict`` would warn, or return "" if nowhere."""
    predictor = part.predictor
    # Enclosures are slow, and widest at the ends.
    x = ends if part.uncertainty.is_certified else np.linspace(ends[0], ends[1], _EVEN_CHECKS)
    points = Points(part.axes, [], x[None])
    if predictor.predicts_centre:
        found, bound = part.uncertainty.confine(predictor, points, 0.95)
        is_doubted = found.is_unsure(bound, predictor.half_range)
        finding = "may be off by as much as y's whole range"
    else:
        is_doubted = predictor.is_out_of_reach(points)
        place = "out of reach" if _is_continued(part) else "at or beyond a real pole"
        finding = f"is {place}, and means nothing,"
    if not is_doubted.any():
        return ""
    doubted = x[is_doubted[0]]
    nearest = doubted[np.abs(doubted).argmin()]
    return f"{name} {finding} at {_spell(part.axes[0], nearest)}."


def _spell(axis: Axis, x: float, step: float = 1e-3) -> str:
    """Write a place in X's units, without the digits that are finer than a step.

    Both are on the scale of [-1, 1].
    """
    # Round the exact place to a power of ten. Times, which count attoseconds, keep their seconds.
    half_width = (Fraction(axis.high) - Fraction(axis.low)) / 2
    exact = Fraction(axis.low) + (Fraction(x) + 1) * half_width
    decimals = -math.floor(math.log10(step * half_width))
    if axis.kind == NUMBER:
        rounded = round(exact, decimals)
        is_integer = rounded.denominator == 1 and abs(rounded) < 2**64
        return str(rounded if is_integer else float(rounded))
    rounded = round(exact, max(decimals, -round(math.log10(SECOND))))

    # An axis of that one point gives it back in X's type.
    point = float(rounded) if axis.in_months else int(rounded)
    time = replace(axis, low=point, high=point).interval(0, 0)[0]
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "D" if axis.in_months else "auto"))
    return str(time.astype("m8[us]").item() if isinstance(time, np.timedelta64) else time)
