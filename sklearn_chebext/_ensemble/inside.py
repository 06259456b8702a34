"""Among the samples: fits to all rows, weighed by their likely error between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._lstsq.target_rows import TargetRows
from .._ratios.average import RatioAverage
from .._ratios.search import Ranking
from .._utils.arrays import Array
from .._utils.averages import geometric_mean
from .._utils.predictive import HEAVY_TAILS
from .gaussian_process import GaussianProcess
from .members import MATERN, RATIONAL, Member, Window

# The smoother costs the cube of its rows.
_MOST_BINS = 128
# The weight is the error to this power, at most: higher is nearer to taking the best alone.
_POWER = 12
# The smoother is fitted only for few rows, a gap of so many steps, or such correlation.
_FEW_ROWS, _GAP, _ROUGH = 30, 3, 0.2
# How much the spread of a member's ratios counts against it, beside its standard error.
_SPREAD_SHARE = 2.0
# The standard error's share of the members' disagreement.
_DISAGREEMENT_SHARE = 1.5


class Answer(NamedTuple):
    """A fit's values, its standard error, the spread of its ratios, and the noise."""

    value: Array
    error: Array
    spread: Array
    noise: Array


@dataclass(frozen=True)
class Inside:
    """``x`` is the rows'. With ``has_bars`` the noise is in y's units, even on log y."""

    members: list[Member]
    log_weights: Array
    x: Array
    floor: float
    freedom: float
    has_bars: bool

    def weigh(self, x: Array) -> tuple[Array, Answer]:
        """Return the weights and the answers, shape (member, point)."""
        answers = [answer(member, x, self.has_bars) for member in self.members]
        return weigh_answers(answers, self.log_weights[:, None], self.floor)

    def predict(self, x: Array) -> Array:
        """Return the centre, its standard errors below and above, the noise and the freedom."""
        weight, (value, error, spread, noise) = self.weigh(x)
        centre = (weight * value).sum(axis=0)
        disagreement = (weight * (np.abs(value - centre) + spread)).sum(axis=0)
        standard = np.hypot((weight * error).sum(axis=0), _DISAGREEMENT_SHARE * disagreement)
        in_gap = 0 * x
        if (smoother := self.members[-1]).kind == MATERN:
            # In a gap, a fit that is exact on both sides may still be wrong, as the smoother knows.
            rows, places = (smoother.frame.place(points) for points in (self.x, x))
            after = np.clip(np.searchsorted(rows, places), 1, len(rows) - 1)
            distance = np.minimum(places - rows[after - 1], rows[after] - places)
            step = np.quantile(np.diff(rows), 0.75, method="lower")
            in_gap = np.clip(distance / step - 0.5, 0, 1)
            standard = np.hypot(standard, in_gap * np.hypot(error[-1], value[-1] - centre))
        freedom = 1 / (in_gap / HEAVY_TAILS + (1 - in_gap) / min(self.freedom, len(self.x)))
        return np.array([centre, standard, standard, geometric_mean(weight, noise), freedom])


def weigh_answers(answers: list[Answer], log_weights: Array, floor: float) -> tuple[Array, Answer]:
    """Divide each member's weight by the error that it claims. One with no answer gets none."""
    table: Array = np.array(answers).transpose(1, 0, 2)
    value, error, spread, noise = table
    np.maximum(noise, floor, out=noise)
    logs = log_weights - np.log(np.hypot(error, _SPREAD_SHARE * spread) + 1e-3 * floor)
    is_usable = np.isfinite(logs) & np.isfinite(value)
    logs = np.where(is_usable, logs, -np.inf)
    weight = np.where(is_usable, np.exp(logs - logs.max(axis=0)), 0)
    return weight / weight.sum(axis=0), Answer(*np.where(is_usable, table, floor))


def answer(member: Member, x: Array, has_bars: bool, least_slope: float = 0.0) -> Answer:
    fit, t = member.fit, member.frame.place(x)
    if isinstance(fit, RatioAverage):
        value, error, spread = fit.predict_with_errors(t)
    else:
        assert isinstance(fit, GaussianProcess)
        (value, error), spread = fit.predict(t), np.zeros(len(x))
    value, slope = member.frame.backward(value)
    noise = fit.noise * fit.scale * (np.ones(len(x)) if has_bars else slope)
    slope = np.maximum(slope, least_slope)
    return Answer(value, slope * error, slope * spread, noise)


def fit_inside(rows: TargetRows, wholes: list[tuple[Window, Ranking]]) -> Inside:
    """``wholes`` are the ratios on all rows, on each pair of axes, the plain ones first."""

    def member(
        kind: str, window: Window, fit: RatioAverage | GaussianProcess, error: float
    ) -> Member:
        # In y's units, an error on log y is that at the geometric mean.
        if window.frame.y_side and rows.bars is None:
            error *= np.exp(np.mean(np.log(np.abs(rows.y - window.frame.y_zero))))
        return Member(kind, round(window.curve.n), window.frame, fit, float(error))

    members = []
    for window, ranking in wholes:
        fit, n = window.average(ranking, 0), window.curve.n
        error = fit.noise * fit.scale * np.sqrt(n / max(n - fit.members[0].size, 1))
        members.append(member(RATIONAL, window, fit, error))
    best = int(np.argmin([each.error for each in members]))
    # The smoother takes the x on which the rows are most even, and the y that suits the ratios.
    suited = (w for w, _ in wholes if w.frame.y_side == members[best].frame.y_side)
    even = min(suited, key=lambda window: np.diff(window.curve.x).max())
    steps = np.diff(even.curve.x)
    has_gap = steps.max() > max(_GAP * np.median(steps), 0.05)
    if len(rows.x) < _FEW_ROWS or has_gap or wholes[best][1].correlation > _ROUGH:
        members.append(member(MATERN, even, *_smoother(even)))
    log_weights = -min(_POWER, len(rows.x) / 3) * np.log([each.error for each in members])
    freedom = max(rows.n - wholes[0][1].ratios[0].size, 1)
    return Inside(members, log_weights, rows.x, rows.floor, freedom, rows.bars is not None)


def _smoother(window: Window) -> tuple[GaussianProcess, float]:
    curve, weight = window.curve, window.curve.root**2
    half = np.linspace(0, len(weight) // 2, _MOST_BINS // 2).astype(int)
    starts = np.unique([half, len(weight) - half])[:-1]  # alike from either end
    (process,) = window.smooth(starts, np.array([len(starts)]))
    missed = window.offset + window.scale * curve.y - process.predict(curve.x)[0]
    squares = (weight @ missed**2 + curve.unexplained * window.scale**2) / curve.n
    squares += process.leave_one_out_excess() * weight.sum() / curve.n
    return process, float(max(np.sqrt(squares), window.least_noise * window.scale))
