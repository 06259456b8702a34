"""The decay that is nearest to the samples, and to what the ensemble expects after them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from .._certify.classes.decay import Decay
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.predictive import Predictive

Predict = Callable[[Array], Predictive]
# A decay's rates are on this grid, per span. The slowest still settles, within some 50 spans.
_RATES = np.geomspace(0.06, 300, 120)
# A decay also follows the ensemble at these distances past the edge, which steadies slow terms.
_AHEAD = np.array([0.1, 0.25, 0.5, 1, 2, 4])
# Each such point's error is a multiple of a side of the ensemble's interval. A guess takes this one
# of the narrower side: more gains on average, but is more often far worse than the ensemble. If
# only the limit is wanted, the multiple is twice as large, and of the wider side.
_ERROR_AHEAD = 1.5
# Rates within this factor count as one term, which the grid has split.
_ONE_TERM = 2
# The slowest term, the fastest, and a limit other than 0 must each lower the RSS by (n sigma)².
_CLEAR_SLOW_TERM = 2.5
_CLEAR_FAST_TERM = 4.5
_CLEAR_LIMIT = 2.0
# An exact decay has few terms, each with rate * first step <= _STEEPEST_EXACT.
_MOST_EXACT_TERMS = 3
_STEEPEST_EXACT = 10
# Its sigma is understated with a chance of _LUCK, and must be below any other over _CLEAR_GAIN.
_LUCK = 0.005
_CLEAR_GAIN = 2


@dataclass(frozen=True)
class DecayCurve:
    """``limit`` plus ``amplitudes`` times exp(-``rates`` (place - ``origin``))."""

    decay: Decay
    origin: float
    rates: Array
    amplitudes: Array
    limit: float

    def __call__(self, x: Array) -> Array:
        exponents = np.multiply.outer(self.origin - self.decay.place(x), self.rates)
        # The cap prevents overflow far to the left of the origin.
        return self.limit + np.exp(np.minimum(exponents, 100)) @ self.amplitudes


class _DecayFit(NamedTuple):
    """The weighted residuals and their sum of squares, and the terms that are used."""

    residuals: Array
    rss: float
    rates: Array
    amplitudes: Array
    limit: float

    def curve(self, decay: Decay, values: Array, rows: TargetRows) -> DecayCurve:
        """Return the decay in y's units."""
        limit = float(np.clip(rows.offset + rows.scale * self.limit, *values))
        origin = float(decay.place(rows.x[0]))
        return DecayCurve(decay, origin, self.rates, rows.scale * self.amplitudes, limit)


def _solve(
    place: Array, y: Array, root_weight: Array, sign: int, rates: Array, limits: Any
) -> _DecayFit:
    """Fit the scaled y by terms of these rates and this sign, and a limit within ``limits``."""
    # The limit is the amplitude of a last term, of rate 0. The solver needs low < high.
    terms = np.exp(np.outer(place[0] - place, np.append(rates, 0))) * root_weight[:, None]
    ends = np.vstack([np.tile(np.sort([0, sign * np.inf]), (len(rates), 1)), limits])
    bounds = ends[:, 0], np.nextafter(ends[:, 1], np.inf)
    found = optimize.lsq_linear(terms, y * root_weight, bounds, "bvls", tol=1e-14)
    used = np.flatnonzero(sign * found.x[:-1] > 0)
    return _DecayFit(found.fun, 2 * found.cost, rates[used], found.x[used], found.x[-1])


def fit_decay(
    decay: Decay,
    values: Array,
    rows: TargetRows,
    noise: Array,
    predict: Predict,
    *,
    is_for_guess: bool,
) -> DecayCurve:
    """Fit a limit plus exponentials of one sign, by non-negative least squares on many rates.

    The exponentials are in the *place*, which is x, or its logarithm for a power law. The limit
    stays within ``values``, the least and the most that y can be. ``noise`` has each row's
    deviation, in y's units. A decay that ``is_for_guess`` keeps nearer to the ensemble, and
    favours a limit of 0. Any other has no favourite, so a constant added to y is added to it.
    """
    # The data are the samples, and a few of the ensemble's predictions at a low weight.
    place = decay.place(rows.x)
    span = np.ptp(place)
    # The cap is for a power law, where it keeps x within a factor of about e⁹ of the edge's.
    ahead = place[-1] + np.minimum(span * _AHEAD, 9)
    predicted = predict(decay.unplace(ahead)[None])
    narrower, wider = np.sort([predicted.below, predicted.above], axis=0)
    error_ahead = _ERROR_AHEAD * (narrower if is_for_guess else 2 * wider)
    error = np.append(noise / np.sqrt(np.maximum(rows.weight, 1)), np.hypot(error_ahead, noise[-1]))
    points = np.append(place, ahead)
    y = np.append(rows.y, (predicted.centre - rows.offset) / rows.scale)

    # The surest point has a weight of 1, and ``sigma`` is its error on the scaled y.
    root_weight = 1 / np.maximum(error / error.min(), 1)
    sigma = error.min() / rows.scale

    # The amplitudes are positive if y falls toward its limit, and negative if it rises.
    trend = np.cov(y, np.tanh((points - place[0]) / span), aweights=root_weight**2, ddof=0)[0, 1]
    solve = partial(_solve, points, y, root_weight, 1 if trend < 0 else -1)
    # The grid is capped, since a term that only the first row sees would explode left of it.
    rates = np.unique(np.minimum(_RATES / span, 3 / (place[1] - place[0])).clip(decay.least_rate))
    limits = (values - rows.offset) / rows.scale
    best = solve(rates, limits)

    # Noise can always pass for a very slow term, which would move the limit far. In the first rows
    # it can pass for a very fast one, which would explode left of them. So cut the grid short of
    # such a term for as long as the fit hardly suffers. The power -1 makes the slowest the largest.
    prunings = [(-1.0, _CLEAR_SLOW_TERM), (1.0, _CLEAR_FAST_TERM)]
    for power, n_errors in prunings if is_for_guess else prunings[:1]:
        allowed = best.rss + (n_errors * sigma) ** 2
        while True:
            used = best.rates**power
            others = used[_ONE_TERM * used < used.max(initial=0)]
            if not others.size:
                break
            fewer = rates[rates**power <= _ONE_TERM * others.max()]
            simpler = solve(fewer, limits)
            if simpler.rss > allowed:
                break
            rates = fewer
            best = simpler

    # Many things decay to nothing. Take that limit too if the fit hardly suffers.
    if is_for_guess and best.rates.size and values[0] <= 0 <= values[1]:
        zero = np.full(2, -rows.offset / rows.scale)
        to_zero = solve(rates[rates >= best.rates.min() / _ONE_TERM], zero)
        if to_zero.rss <= best.rss + (_CLEAR_LIMIT * sigma) ** 2:
            best = to_zero
            limits = zero

    # Refine twice, on finer grids about the rates that were used. Each reaches about half a step
    # of the grid before it, to either side.
    for width in (0.04, 0.005):
        closer = np.outer(best.rates, np.exp(width * np.linspace(-1, 1, 9)))
        best = solve(np.unique(np.maximum(closer, decay.least_rate)), limits)
    return best.curve(decay, values, rows)


def fit_exact_decay(
    decay: Decay, values: Array, rows: TargetRows, noise: Array
) -> tuple[DecayCurve, float] | None:
    """Return a decay of few terms and the noise that it leaves, if that is far below ``noise``.

    An ensemble takes what it cannot follow in a few rows for noise, even if they are exact. That
    some decay passes through them shows nothing, but one with fewer unknowns than rows does.
    """
    if rows.bars is not None:
        return None
    place = decay.place(rows.x)
    span = np.ptp(place)
    sign = 1 if rows.y[0] > rows.y[-1] else -1
    solve = partial(_solve, place, rows.y, np.sqrt(rows.weight), sign)
    limits = (values - rows.offset) / rows.scale
    slowest = max(_RATES[0] / span, decay.least_rate)
    fastest = max(_STEEPEST_EXACT / (place[1] - place[0]), slowest)
    low, high = np.log([slowest, fastest])

    # Search over the log rates alone, and solve for the rest at each (variable projection).
    def fit(logs: Array) -> _DecayFit:
        return solve(np.exp(logs).clip(slowest, fastest), limits)

    def search(start: Array) -> optimize.OptimizeResult:
        return optimize.least_squares(
            lambda logs: fit(logs).residuals, start, method="lm", xtol=1e-14, max_nfev=60
        )

    found = None
    least_sigma = noise.min()
    logs = np.empty(0)
    starts = [min(np.log(slowest + 2 / span), high)]
    # Each term has a rate and an amplitude, and there is the limit.
    for dof in range(len(place) - 3, 0, -2)[:_MOST_EXACT_TERMS]:
        results = [search(np.append(logs, start)) for start in starts]
        logs = min(results, key=lambda result: result.cost).x.clip(low, high)
        best = fit(logs)

        # Few residuals may be small by luck, so take an upper confidence limit on the noise.
        variance = (best.rss + rows.pure_error) / special.chdtri(dof, 1 - _LUCK)
        sigma = rows.scale * max(np.sqrt(variance), rows.floor)
        if _CLEAR_GAIN * sigma < least_sigma:
            least_sigma = sigma
            found = best.curve(decay, values, rows), float(sigma)

        # Try the next term on the fast side of these, and on the slow side.
        starts = [min(logs.max() + 1, high - 0.01), max(logs.min() - 1, low + 0.01)]
    return found
