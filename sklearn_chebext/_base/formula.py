"""A prediction as a Chebyshev series."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.polyutils import mapdomain
from sklearn.utils.validation import check_is_fitted

from .._assumptions import check_positive
from .._input.axis import Axis, given_axes
from .._input.columns import Column
from .._input.training import Points, require_one_column
from .._predictors.ensemble import EnsemblePredictor
from .._predictors.polynomial import PolynomialPredictor
from .._queries.part import Part
from .._report.page import spell_at
from .._utils.arrays import EPS, Array, quiet
from .._utils.calculus import shortest_series
from .._utils.messages import ExtrapolationWarning, warn
from .extrapolator import ExtrapolatorMixin

# The degrees that a search for a series starts from and ends at. The samples of a lower one could
# all miss a bend of the curve, and the highest is enough for a hundred waves.
_FIRST_DEGREE = 8
_MOST_DEGREE = 512
# Noise counts as at least this share of y's range. A prediction from exact data has small kinks,
# where its members change places, and no series would follow those to rounding error.
_LEAST_NOISE = 1e-6
# A series is also checked at the samples, and at so many even points of its domain.
_EVEN_CHECKS = 1001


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
        polynomials = []
        doubts = []
        for part in self._by_target(Part.select):
            name = "The prediction" if self._y_is_1d else f"Target {part.targets[0]}"
            axis = part.axes[0]
            whole, symbol = axis.float_domain(unit)
            shares = _read_domain(domain, part)
            ends = np.zeros(2) if axis.is_point else _between([-1, 1], shares)
            _refuse_breaks(part, ends, name)
            coef = _follow(part, ends, name)
            polynomials.append(Chebyshev(coef, domain=_between(whole, shares), symbol=symbol))
            doubts += _doubts(part, ends, name)
        if doubts:
            warn(doubts[0], ExtrapolationWarning)
        return polynomials[0] if self._y_is_1d else polynomials


def _read_domain(domain: Any, part: Part) -> Array:
    """Return the ends of a domain as exact shares of the way from the first sample to the last."""
    if domain is None:
        return np.array([0, 1], object)
    axis = part.axes[0]
    if axis.is_point:
        raise ValueError("A domain needs samples at two or more x. Fit on more rows.")
    like_x = Column(np.zeros(1, int), axis.kind, axis.unit, in_months=axis.in_months)
    (given,) = given_axes(domain, [like_x])
    check_positive(part.predictor.assumptions, np.array([float(given.low)]), "domain")
    start = Fraction(axis.low)
    ends = np.array([Fraction(given.low), Fraction(given.high)])
    return (ends - start) / (Fraction(axis.high) - start)


def _between(ends: list[float], shares: Array) -> Array:
    """Go some shares of the way from one end to the other, rounding only at the last."""
    start, stop = map(Fraction, ends)
    return (start + shares * (stop - start)).astype(float)


def _refuse_breaks(part: Part, ends: Array, name: str) -> None:
    """Raise if a pole or an aligned jump lies between the ends, which are on [-1, 1]'s scale."""
    predictor = part.predictor
    axis = part.axes[0]
    low, high = ends
    for pole in predictor.real_poles:
        if low <= pole <= high:
            raise ValueError(
                f"{name} has a pole near {_roughly(axis, pole)}, which no polynomial can follow. "
                "Give a domain that stops well short of it."
            )
    jumps = predictor.jumps if isinstance(predictor, EnsemblePredictor) else None
    if part.follows_jumps and part.departures[0]:
        jumps = part.departures[0].followed
    if not jumps:
        return
    # Name the latest jump, since what follows it is usually what is wanted. A domain may overlap
    # it by a little, so that it can start at a rounded value.
    for start, end in zip(jumps.starts[::-1], jumps.ends[::-1], strict=True):
        slack = (end - start) / _EVEN_CHECKS
        if low < end - slack and start + slack < high:
            first, last = spell_at(axis, [start, end])
            raise ValueError(
                f"{name} jumps or pauses between {first} and {last}, which no polynomial can "
                "follow. Give a domain on one side of that."
            )


def _follow(part: Part, ends: Array, name: str) -> Array:
    """Return the coefficients of the shortest series that follows a lone target's prediction.

    The series' own variable u runs from -1 to 1 between the ends.
    """
    predictor = part.predictor
    if type(predictor) is PolynomialPredictor:  # which is a polynomial everywhere
        fit = predictor.model.polynomial
        series = Chebyshev(fit.padded_coef(fit.degree)[0]).convert(domain=ends)
        return (series + part.with_jumps(np.zeros(1), ends.mean().reshape(1, 1)).item()).coef

    # The tolerance is two standard errors of the fit, but at most the noise. Both may vary along
    # x, and past an edge they are those at the edge.
    first, last = predictor.span
    rows = predictor.readings(last)
    grid = np.union1d(rows.x, np.linspace(first, last, _EVEN_CHECKS))
    found = predictor.predictive(grid[None])
    two_errors = found.below + found.above
    usual_noise, usual_errors = np.median(
        np.vstack([found.noise, two_errors])[:, np.isin(grid, rows.x)], axis=1
    )
    noise = np.fmax(found.noise, np.minimum(found.below, usual_noise))
    (tolerance,) = np.fmin(np.fmax(two_errors, usual_errors), noise)

    def sample(predict: Callable[[Points], Array], u: Array) -> Array:
        x = mapdomain(u, (-1, 1), ends)
        (value,) = predict(Points(part.axes, [], x[None]))
        # Nor can a series be closer than the rounding of its sum.
        y_range = np.maximum(value, rows.y.max()) - np.minimum(value, rows.y.min())
        floor = _LEAST_NOISE * y_range + 64 * EPS * np.abs(value) + np.finfo(float).tiny
        return np.array([u, value, np.fmax(np.interp(x, grid, tolerance), floor)])

    def in_domain(x: Array) -> Array:
        u = mapdomain(x, ends, (-1, 1))
        return u[np.abs(u) <= 1]

    # Follow the predictor's guess, which is cheap enough to be checked at many points.
    guess = partial(sample, part.predict)
    checks = guess(np.append(in_domain(rows.x), np.linspace(-1, 1, _EVEN_CHECKS)))
    coef, worst_at = shortest_series(guess, checks, _FIRST_DEGREE, _MOST_DEGREE)

    # A certified model cuts that guess to an enclosure, which is slow. So start from the guess's
    # degree, check where the guess was hardest to follow, and stop sooner.
    if part.uncertainty.is_certified and predictor.predicts_centre:
        cut = partial(sample, lambda points: part.distribution(points)[0])
        checks = cut(np.append(in_domain(predictor.span), worst_at))
        most = _MOST_DEGREE // 4
        coef, worst_at = shortest_series(cut, checks, np.clip(len(coef), _FIRST_DEGREE, most), most)

    if not coef.size:
        where = _roughly(part.axes[0], float(mapdomain(worst_at, (-1, 1), ends)))
        raise ValueError(
            f"{name} bends too sharply near {where} for a polynomial to follow it to within the "
            "fit's error. Give a narrower domain, or one that leaves that place out."
        )
    return coef


def _doubts(part: Part, ends: Array, name: str) -> list[str]:
    """List a warning if ``predict`` would give one somewhere between the ends."""
    # Enclosures are slow, and widest at the ends.
    x = ends if part.uncertainty.is_certified else np.linspace(ends[0], ends[1], _EVEN_CHECKS)
    points = Points(part.axes, [], x[None])
    (is_doubted,) = part.answer(points).is_unsure | part.predictor.is_out_of_reach(points)
    return [
        f"{name} may be off by as much as y's whole range at {_roughly(part.axes[0], place)}, "
        "which is too far out or beyond a real pole. Give a domain nearer the data."
        for place in sorted(x[is_doubted], key=abs)[:1]
    ]


def _roughly(axis: Axis, x: float) -> str:
    return spell_at(axis, [x])[0]
