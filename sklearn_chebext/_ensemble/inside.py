"""Among the samples: fits to all rows, weighed by their likely error between them."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy.interpolate import pchip_interpolate

from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array, geometric_mean
from .._utils.predictive import HEAVY_TAILS
from .gaussian_process import GaussianProcess
from .members import MATERN, RATIONAL, InsideFit, Member
from .ratio_search import CORRELATED, Ranking
from .windows import Window

# The smoother's time grows as the cube of its rows, so they are averaged in this many bins.
_MOST_BINS = 128
# A weight is 1 / error to this power, at most: higher is nearer to taking the best alone.
_POWER = 12
# The smoother is fitted only where ratios may fail: with fewer rows than this, with a gap of this
# many median steps, or if the residuals of neighbouring rows are correlated.
_FEW_ROWS = 30
_GAP_STEPS = 3
# How much the spread of a member's ratios counts against it, beside its standard error.
_SPREAD_SHARE = 2.0
_TOO_FEW_FOR_SHAPE = 5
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
    y: Array | None = None  # kept only of very few rows

    def weigh(self, x: Array) -> tuple[Array, Answer]:
        """Return the weights and the answers, shape (member, point)."""
        answers = [answer(member, x, self.has_bars) for member in self.members]
        return weigh_answers(answers, self.log_weights[:, None], self.floor)

    def predict(self, x: Array) -> Array:
        """Return the centre, its standard errors below and above, the noise and the dof."""
        table = self._average(x)
        if self.y is not None:
            # So few rows support no shape of their own. Keep between their chords and a little
            # beyond the monotone cubic through them (Fritsch and Butland, 1984).
            chord = np.interp(x, self.x, self.y)
            bulge = pchip_interpolate(self.x, self.y, x) - chord
            centre = np.clip(table[0], *np.sort(chord + np.outer([0, 1.5], bulge), axis=0))
            table[1:3] = np.hypot(table[1:3], (table[0] - centre) / 2)
            table[0] = centre
        return table

    def _average(self, x: Array) -> Array:
        weight, (value, error, spread, noise) = self.weigh(x)
        centre = (weight * value).sum(axis=0)
        disagreement = (weight * (np.abs(value - centre) + spread)).sum(axis=0)
        standard = np.hypot((weight * error).sum(axis=0), _DISAGREEMENT_SHARE * disagreement)

        # In a gap, a fit that is exact on both sides may still be wrong. So there the smoother's
        # own error and its distance from the centre count in full, and the tails are heavy.
        in_gap = 0 * x
        if self.members[-1].kind == MATERN:
            in_gap = self._depth_in_gap(x)
            smoother_doubt = np.hypot(error[-1], value[-1] - centre)
            standard = np.hypot(standard, in_gap * smoother_doubt)
        dof = 1 / (in_gap / HEAVY_TAILS + (1 - in_gap) / min(self.freedom, len(self.x)))

        # The noise is seldom just constant or just relative, so its weights are flatter.
        flatter = weight**0.125 / np.sum(weight**0.125, axis=0)
        return np.array([centre, standard, standard, geometric_mean(flatter, noise), dof])

    def _depth_in_gap(self, x: Array) -> Array:
        """Return 0 within half a usual step of a row, rising to 1 at a step and a half."""
        frame = self.members[-1].frame
        rows = frame.place(self.x)
        places = frame.place(x)
        after = np.clip(np.searchsorted(rows, places), 1, len(rows) - 1)
        to_nearest_row = np.minimum(places - rows[after - 1], rows[after] - places)
        usual_step = np.quantile(np.diff(rows), 0.9, method="lower")  # standards come in clusters
        return np.clip(to_nearest_row / usual_step - 0.5, 0, 1)


def weigh_answers(answers: list[Answer], log_weights: Array, floor: float) -> tuple[Array, Answer]:
    """Divide each member's weight by the error that it claims. One with no answer gets none."""
    table: Array = np.array(answers).transpose(1, 0, 2)  # (field of Answer, member, point)
    value, error, spread, noise = table
    np.maximum(noise, floor, out=noise)
    logs = log_weights - np.log(np.hypot(error, _SPREAD_SHARE * spread) + 1e-3 * floor)
    is_usable = np.isfinite(logs) & np.isfinite(value)
    logs = np.where(is_usable, logs, -np.inf)
    weight = np.where(is_usable, np.exp(logs - logs.max(axis=0)), 0)
    return weight / weight.sum(axis=0), Answer(*np.where(is_usable, table, floor))


def answer(member: Member, x: Array, has_bars: bool, least_slope: float = 0.0) -> Answer:
    """Ask a rational member or a smoother about x, and convert its answer to plain y."""
    fit = cast(InsideFit, member.fit)
    value, error, spread = fit.predict_with_errors(member.frame.place(x))
    value, slope = member.frame.backward(value)
    noise_slope = np.ones(len(x)) if has_bars else slope
    noise = fit.noise * fit.scale * noise_slope
    slope = np.maximum(slope, least_slope)
    return Answer(value, slope * error, slope * spread, noise)


def fit_inside(rows: TargetRows, wholes: list[tuple[Window, Ranking]]) -> Inside:
    """``wholes`` are the ratios on all rows, on each pair of axes, the plain ones first."""
    members = []
    for window, ranking in wholes:
        fit = window.average(ranking, 0)
        # A row that is left out is missed by more than the noise, the more so with more terms.
        n = window.curve.n
        error = fit.noise * fit.scale * np.sqrt(n / max(n - fit.members[0].size, 1))
        members.append(window.member(RATIONAL, fit, _on_plain_y(error, window, rows)))
    best_window, best_ranking = wholes[np.argmin([member.error for member in members])]

    # The smoother takes the y that suits the ratios, and the x on which the rows are most even.
    suited = [window for window, _ in wholes if window.frame.y_side == best_window.frame.y_side]
    even = min(suited, key=lambda window: np.diff(window.curve.x).max())
    steps = np.diff(even.curve.x)
    has_gap = steps.max() > max(_GAP_STEPS * np.median(steps), 0.05)
    if len(rows.x) < _FEW_ROWS or has_gap or best_ranking.correlation > CORRELATED:
        process, error = _smoother(even)
        members.append(even.member(MATERN, process, _on_plain_y(error, even, rows)))

    # Few rows tell the members apart less surely, so their weights are flatter.
    power = min(_POWER, len(rows.x) / 3)
    log_weights = -power * np.log([member.error for member in members])
    dof = max(rows.n - wholes[0][1].degrees[0].sum() - 1, 1)
    y = rows.y if len(rows.x) <= _TOO_FEW_FOR_SHAPE else None
    return Inside(members, log_weights, rows.x, rows.floor, dof, rows.bars is not None, y)


def _on_plain_y(error: float, window: Window, rows: TargetRows) -> float:
    """Convert an error on log y to y's units, at the geometric mean of y."""
    if window.frame.y_side and rows.bars is None:
        return error * np.exp(np.mean(np.log(np.abs(rows.y - window.frame.y_zero))))
    return error


def _smoother(window: Window) -> tuple[GaussianProcess, float]:
    """Return a Gaussian process through all the rows, and its error at a row left out."""
    curve = window.curve
    weight = curve.root**2
    # The bins are mirrored, so that reversing x changes nothing.
    first_half = np.linspace(0, len(weight) // 2, _MOST_BINS // 2).astype(int)
    bin_starts = np.unique([first_half, len(weight) - first_half])[:-1]
    (process,) = window.smooth(bin_starts, np.array([len(bin_starts)]))

    fitted, _ = process.predict(curve.x)
    residual = window.offset + window.scale * curve.y - fitted
    mean_square = (weight @ residual**2 + curve.unexplained * window.scale**2) / curve.n
    mean_square += process.leave_one_out_excess() * weight.sum() / curve.n
    return process, float(max(np.sqrt(mean_square), window.least_noise * window.scale))
