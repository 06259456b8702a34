"""The decay that is nearest to the samples, and to what the ensemble expects after them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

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
# Each such point has an error. For a guess, it is this multiple of the narrower side of the
# ensemble's interval: more gains on average, but is more often far worse than the ensemble.
# If only the limit is wanted, it is the second multiple, of the wider side.
_GUESS_DOUBT = 1.5
_LIMIT_DOUBT = 3
# Rates within this factor count as one term, which the grid has split.
_ONE_TERM = 2
# An extreme term, or a limit other than 0, is kept only if it is worth this many standard errors.
_CLEAR_SLOW_TERM = 2.5
_CLEAR_FAST_TERM = 4.5
_CLEAR_LIMIT = 2.0
# An exact decay has at most so many terms, none falling by more than e to this power in one step.
_MOST_EXACT_TERMS = 3
_STEEPEST_EXACT = 10
# Its noise is understated with this chance, and must be this many times below any other estimate.
_LUCK = 0.005
_CLEAR_GAIN = 2
# Relative noise must raise the log-likelihood by this much to replace the ensemble's estimate.
_CLEAR_EVIDENCE = 1
# A fit to noisy rows uses about two terms and the limit, which hide part of the noise.
_USUAL_UNKNOWNS = 5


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


class _Solution(NamedTuple):
    """The weighted residuals, and the terms that are used, on the scaled y."""

    residuals: Array
    rates: Array
    amplitudes: Array
    limit: float

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)

    def curve(self, decay: Decay, values: Array, rows: TargetRows) -> DecayCurve:
        """Return the decay in y's units."""
        return DecayCurve(
            decay=decay,
            origin=float(decay.place(rows.x)[0]),
            rates=self.rates,
            amplitudes=rows.scale * self.amplitudes,
            limit=float(np.clip(rows.offset + rows.scale * self.limit, *values)),
        )


class _WeightedPoints(NamedTuple):
    """Weighted points of the scaled y. ``sign`` is that of every amplitude."""

    elapsed: Array
    y: Array
    root_weight: Array
    sign: int

    def solve(self, rates: Array, least: float, most: float) -> _Solution:
        """Fit terms of these rates, and a limit that is between ``least`` and ``most``."""
        terms = self.sign * np.exp(-np.outer(self.elapsed, rates))
        limit = least
        if least < most:
            # Centring removes the limit.
            means = np.average(terms, axis=0, weights=self.root_weight**2)
            mean_y = np.average(self.y, weights=self.root_weight**2)
            sizes, residuals = self._non_negative(terms - means, self.y - mean_y)
            limit = mean_y - means @ sizes
        if least == most or not least <= limit <= most:
            # The problem is convex, so the best allowed limit is the nearest to the free one.
            limit = min(max(limit, least), most)
            sizes, residuals = self._non_negative(terms, self.y - limit)
        is_used = sizes > 0
        return _Solution(residuals, rates[is_used], self.sign * sizes[is_used], limit)

    def _non_negative(self, terms: Array, y: Array) -> tuple[Array, Array]:
        matrix = terms * self.root_weight[:, None]
        wanted = y * self.root_weight
        sizes = optimize.lsq_linear(matrix, wanted, (0, np.inf), "bvls", tol=1e-14).x
        return sizes, matrix @ sizes - wanted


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
    span = place[-1] - place[0]
    # The cap is for a power law, where it keeps x within a factor of about e⁹ of the edge's.
    ahead = place[-1] + np.minimum(span * _AHEAD, 9)
    x_ahead = ahead if decay.zero is None else decay.zero + np.exp(ahead)
    predicted = predict(x_ahead[None])
    elapsed = np.append(place, ahead) - place[0]
    y = np.append(rows.y, (predicted.centre - rows.offset) / rows.scale)
    if is_for_guess:
        doubt = _GUESS_DOUBT * np.minimum(predicted.below, predicted.above)
    else:
        doubt = _LIMIT_DOUBT * np.maximum(predicted.below, predicted.above)
    error = np.append(
        noise / np.sqrt(np.maximum(rows.weight, 1)),
        np.hypot(doubt, noise[-1]),
    )

    # The surest point has a weight of 1, and ``variance`` is its variance on the scaled y.
    root_weight = 1 / np.maximum(error / error.min(), 1)
    weight = root_weight**2
    variance = (error.min() / rows.scale) ** 2

    # The amplitudes are positive if y falls toward its limit, and negative if it rises.
    trend = weight @ ((y - np.average(y, weights=weight)) * np.tanh(elapsed / span))
    problem = _WeightedPoints(elapsed, y, root_weight, sign=1 if trend < 0 else -1)

    rates = _rates(decay, place)
    least, most = (values - rows.offset) / rows.scale
    best = problem.solve(rates, least, most)

    # Noise can always pass for a very slow term, which would move the limit far. In the first rows
    # it can pass for a very fast one, which would explode left of them. So drop such terms for as
    # long as the fit hardly suffers.
    prunings = [(_without_slowest, _CLEAR_SLOW_TERM)]
    if is_for_guess:
        prunings.append((_without_fastest, _CLEAR_FAST_TERM))
    for without, n_errors in prunings:
        allowed_squares = best.squares + n_errors**2 * variance
        while best.rates.size and best.rates.max() > _ONE_TERM * best.rates.min():
            fewer = without(rates, best.rates)
            simpler = problem.solve(fewer, least, most)
            if simpler.squares > allowed_squares:
                break
            rates = fewer
            best = simpler

    # Many things decay to nothing. Take that limit too if the fit hardly suffers.
    zero = -rows.offset / rows.scale
    if is_for_guess and best.rates.size and least <= zero <= most:
        to_zero = problem.solve(rates[rates >= best.rates.min() / 2], zero, zero)
        if to_zero.squares <= best.squares + _CLEAR_LIMIT**2 * variance:
            best = to_zero
            least = zero
            most = zero

    # Refine twice, on finer grids about the rates that were used. Each reaches about half a step
    # of the grid before it, to either side.
    for width in (0.04, 0.005):
        if best.rates.size:
            closer = np.outer(best.rates, np.exp(width * np.linspace(-1, 1, 9)))
            best = problem.solve(np.unique(np.maximum(closer, decay.least_rate)), least, most)
    return best.curve(decay, values, rows)


def _without_slowest(rates: Array, used: Array) -> Array:
    """Cut the grid of rates short of the slowest term that is used."""
    next_slowest = used[used > _ONE_TERM * used.min()].min()
    return rates[rates >= next_slowest / _ONE_TERM]


def _without_fastest(rates: Array, used: Array) -> Array:
    next_fastest = used[_ONE_TERM * used < used.max()].max()
    return rates[rates <= _ONE_TERM * next_fastest]


def _rates(decay: Decay, place: Array) -> Array:
    """Return the grid, capped: a term that only the first row sees would explode left of it."""
    capped = np.minimum(_RATES / (place[-1] - place[0]), 3 / (place[1] - place[0]))
    return np.unique(np.maximum(capped, decay.least_rate))


def noise_about_decay(decay: Decay, rows: TargetRows, noise: Array) -> Array:
    """Return a noise in proportion to y if that is much the likelier, or else ``noise``.

    On few rows an ensemble may miss that the noise is relative. The small values of the tail would
    then count for nothing.
    """
    y = rows.offset + rows.scale * rows.y
    if rows.bars is not None or not (np.all(y > 0) or np.all(y < 0)):
        return noise
    place = decay.place(rows.x)
    sign = 1 if y[0] > y[-1] else -1

    def fit(profile: Array) -> tuple[float, Array]:
        """Return the log-likelihood and the noise, for the best multiple of a profile."""
        profile = profile / profile.min()
        problem = _WeightedPoints(place - place[0], rows.y, np.sqrt(rows.weight) / profile, sign)
        squares = problem.solve(_rates(decay, place), -np.inf, np.inf).squares
        deviation = np.maximum(np.sqrt(squares / len(y)) * profile, rows.floor)
        return -float(np.log(deviation).sum()), rows.scale * deviation

    if len(y) <= _USUAL_UNKNOWNS + 1:
        return noise
    as_estimated, _ = fit(noise)
    as_relative, relative_noise = fit(np.abs(y))
    if as_relative > as_estimated + _CLEAR_EVIDENCE:
        # Correct for the degrees of freedom that the fit used.
        return relative_noise * np.sqrt(len(y) / (len(y) - _USUAL_UNKNOWNS))
    return noise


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
    elapsed = place - place[0]
    sign = 1 if rows.y[0] > rows.y[-1] else -1
    problem = _WeightedPoints(elapsed, rows.y, np.sqrt(rows.weight), sign)
    least, most = (values - rows.offset) / rows.scale
    slowest = max(_RATES[0] / elapsed[-1], decay.least_rate)
    fastest = max(_STEEPEST_EXACT / elapsed[1], slowest)

    # Search over the rates alone, and solve for the rest at each (variable projection).
    def solve(log_rates: Array) -> _Solution:
        return problem.solve(np.clip(np.exp(log_rates), slowest, fastest), least, most)

    def polish(log_rates: Array) -> optimize.OptimizeResult:
        return optimize.least_squares(
            lambda logs: solve(logs).residuals, log_rates, method="lm", xtol=1e-14, max_nfev=60
        )

    found = None
    least_deviation = noise.min()
    starts = [np.log([min(slowest + 2 / elapsed[-1], fastest)])]
    for n_terms in range(1, _MOST_EXACT_TERMS + 1):
        # Each term has a rate and an amplitude, and there is the limit.
        freedom = len(elapsed) - 2 * n_terms - 1
        if freedom < 1:
            break
        log_rates = min(map(polish, starts), key=lambda result: result.cost).x
        best = solve(log_rates)

        # Few residuals may be small by luck, so take an upper confidence limit on the noise.
        variance = (best.squares + rows.pure_error) / special.chdtri(freedom, 1 - _LUCK)
        deviation = rows.scale * max(np.sqrt(variance), rows.floor)
        if _CLEAR_GAIN * deviation < least_deviation:
            least_deviation = deviation
            found = best.curve(decay, values, rows), float(deviation)

        # Try the next term on the fast side of these, and on the slow side.
        log_rates = np.clip(log_rates, np.log(slowest), np.log(fastest))
        starts = [
            np.append(log_rates, min(log_rates.max() + 1, np.log(fastest) - 0.01)),
            np.append(log_rates, max(log_rates.min() - 1, np.log(slowest) + 0.01)),
        ]
    return found
