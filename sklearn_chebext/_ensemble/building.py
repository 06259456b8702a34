"""Fit the members for each edge and for the inside, and backtest them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._holdout import edge_depth, held_out
from .curve import CurveEnsemble
from .gaussian_process import GaussianProcess, fit_curve_process
from .members import (
    LEAST_FACTOR,
    LINE,
    MATERN,
    RATIONAL,
    Frame,
    Member,
    Window,
    answer,
    cut_window,
    fit_line,
)
from .ratio_search import Ranking, rank_ratios
from .ratios import RatioAverage
from .rows import TargetRows


class _Recipe(NamedTuple):
    """A model on the share of the rows nearest an edge; ``prior`` is a log weight."""

    kind: str
    share: float
    fewest: int
    most: int
    prior: float


# More windows gain little and cost time. Lines rarely win, but keep rough data from large misses.
_RECIPES = (
    _Recipe(RATIONAL, 1.0, 8, 10**6, 0.0),
    _Recipe(RATIONAL, 0.25, 8, 10**6, -0.6),
    _Recipe(RATIONAL, 0.125, 8, 10**6, 0.0),
    _Recipe(MATERN, 0.3, 10, 40, 1.0),
    _Recipe(LINE, 0.1, 3, 10**6, -1.6),
    _Recipe(LINE, 0.0, 2, 2, -0.4),
)
# Each backtest holds out this share of the span, but at least so many rows and at most this share.
_BACKTESTS = ((0.08, 1, 0.15), (0.2, 2, 0.3))
# Powers in a weight: of the two backtests' errors, and of the deviation that the first claimed.
# Higher ones trust the best member more, and average less.
_ERROR_POWERS, _CLAIM_POWER = np.array([0.2, 0.6]), 0.4
# Power laws and exponentials are commoner than their backtests alone suggest.
_LOG_X_PRIOR, _LOG_Y_PRIOR = 0.4, 0.7
# The smoother inside costs the cube of its rows.
_MOST_BINS = 128
# Inside, the weight is the error to this power, at most: higher is nearer to taking the best alone.
_INSIDE_POWER = 12
# Inside, the smoother is fitted only for few rows, a gap of so many steps, or such correlation.
_FEW_ROWS, _GAP, _ROUGH = 30, 3, 0.2


class _Trial(NamedTuple):
    """One member at one edge: its window, then those of its backtests with the rows held out."""

    side: int
    recipe: _Recipe
    axes: Frame
    parts: list[slice]
    outer: list[slice]


def fit_curve(
    rows: TargetRows, x_zero: float | None = None, *, logarithms: bool = False
) -> CurveEnsemble:
    """``x_zero`` is where the user's x is 0, if that means anything."""
    zeros = (x_zero, -rows.offset / rows.scale) if logarithms else (None, None)
    whole = slice(0, len(rows.x))
    trials = [trial for side in (-1, 1) for trial in _trials(rows, side, zeros)]
    frames = list(_frames(rows, whole, whole, zeros))
    wanted = [(axes, whole) for axes in frames]
    wanted += [(t.axes, part) for t in trials if t.recipe.kind == RATIONAL for part in t.parts]
    ranked = _rank_all(rows, wanted)
    fitted = [_fit_trial(rows, trial, ranked) for trial in trials]
    noise = np.median([level for _, _, level in fitted])
    edges: dict[int, list[Member]] = {-1: [], 1: []}
    for trial, (member, errors, _) in zip(trials, fitted, strict=True):
        # No backtest can tell apart errors that are well below the noise.
        log_weight = member.log_weight - _ERROR_POWERS @ np.log(errors + noise)
        if np.isfinite(log_weight):
            edges[trial.side].append(replace(member, log_weight=float(log_weight)))
    inside = _inside(rows, [ranked[_key(axes, whole)] for axes in frames])
    size = ranked[_key(frames[0], whole)][1].ratios[0].size
    return CurveEnsemble(
        left=edges[-1] or inside,
        inside=inside,
        right=edges[1] or inside,
        x=rows.x,
        floor=rows.floor,
        freedom=max(rows.n - size, 1),
        wander=_wander(*ranked[_key(frames[0], whole)]),
        offset=rows.offset,
        scale=rows.scale,
        bars=rows.bars,
    )


def _wander(window: Window, ranking: Ranking) -> float:
    """Measure how the residuals' changes grow with the lag, as white noise's do not."""
    x, y = window.curve.x, window.curve.y
    if len(x) < _FEW_ROWS or ranking.correlation < 2 * _ROUGH:
        return 0.0
    residual = window.offset + window.scale * y - _average(window, ranking, 0).predict(x)
    # The median square of a normal variable is 0.455 of its variance.
    near, far = (np.median((residual[lag:] - residual[:-lag]) ** 2) / 0.455 for lag in (1, 3))
    return float(max(far - near, 0) / (2 * np.median(np.diff(x)) * window.frame.half))


def _frames(
    rows: TargetRows, part: slice, nearest: slice, zeros: tuple[float | None, float | None]
) -> Iterator[Frame]:
    """Yield the plain axes, and the logarithmic ones that ``part`` allows and the rows suggest."""

    def sides(values: Array, zero: float | None) -> list[int]:
        if zero is None:
            return [0]
        for span in (slice(None), nearest):
            gaps = values[span] - zero
            side = int(np.sign(gaps[0]))
            is_clear = np.all(side * (values[part] - zero) > 1e-13) and np.all(side * gaps > 0)
            if is_clear and np.abs(gaps).max() > LEAST_FACTOR * np.abs(gaps).min():
                return [0, side]
        return [0]

    for x_side, y_side in product(sides(rows.x, zeros[0]), sides(rows.y, zeros[1])):
        x_zero, y_zero = zeros[0] or 0.0, zeros[1] or 0.0
        yield Frame(
            x_zero=x_zero, x_side=x_side, y_zero=y_zero, y_side=y_side, centre=0.0, half=1.0
        )


def _trials(
    rows: TargetRows, side: int, zeros: tuple[float | None, float | None]
) -> Iterator[_Trial]:
    x, n = rows.x, len(rows.x)
    depth = edge_depth(x, side)

    def near(start: int, stop: int) -> slice:
        stop = min(stop, n)
        return slice(start, stop) if side < 0 else slice(n - stop, n - start)

    held = [
        min(max(min(int(held_out(depth, share).sum()), int(most * n)), fewest), n - min(n - 1, 2))
        for share, fewest, most in _BACKTESTS
    ]
    lengths = set()
    for recipe in _RECIPES:
        length = min(max(round(recipe.share * n), recipe.fewest), recipe.most, n)
        if (recipe.kind, length) not in lengths:
            lengths.add((recipe.kind, length))
            parts = [near(out, out + length) for out in (0, *held)]
            for axes in _frames(rows, near(0, length + held[-1]), parts[0], zeros):
                yield _Trial(side, recipe, axes, parts, [near(0, out) for out in held])


_Ranked = dict[tuple[int, ...], tuple[Window, Ranking]]


def _key(axes: Frame, part: slice) -> tuple[int, ...]:
    return axes.x_side, axes.y_side, part.start, part.stop


def _rank_all(rows: TargetRows, wanted: list[tuple[Frame, slice]]) -> _Ranked:
    """Search all rational windows, the short ones together and the long ones together."""
    windows = {_key(axes, part): cut_window(rows, part, axes) for axes, part in wanted}
    ranked: _Ranked = {}
    for is_long in (False, True):
        keys = [key for key in windows if (key[3] - key[2] > max(len(rows.x) / 3, 30)) == is_long]
        for key, ranking in zip(
            keys, rank_ratios([windows[k].curve for k in keys]) if keys else [], strict=True
        ):
            ranked[key] = windows[key], ranking
    return ranked


def _average(window: Window, ranking: Ranking, side: int) -> RatioAverage:
    fit = ranking.average(window.curve, side, window.offset, window.scale)
    return replace(fit, noise=max(fit.noise, window.least_noise))


def _member(
    rows: TargetRows, kind: str, window: Window, fit: RatioAverage | GaussianProcess
) -> Member:
    is_relative = bool(window.frame.y_side) and rows.bars is None
    return Member(
        kind=kind,
        n_rows=round(window.curve.n),
        frame=window.frame,
        fit=fit,
        is_relative=is_relative,
        least_slope=0.0,
        error=0.0,
        distance=1.0,
        log_weight=0.0,
    )


def _fit_trial(rows: TargetRows, trial: _Trial, ranked: _Ranked) -> tuple[Member, Array, float]:
    """Return the member, its backtests' errors, and the noise in its row at the edge."""
    side, kind, x = trial.side, trial.recipe.kind, rows.x
    if kind == MATERN:
        window, fit, tests = _backtest_process(rows, trial)
    else:
        fits = []
        for part in trial.parts:
            if kind == RATIONAL:
                cut, ranking = ranked[_key(trial.axes, part)]
                fits.append((cut, _average(cut, ranking, side)))
            else:
                cut, more = cut_window(rows, part, trial.axes), max(4 - (part.stop - part.start), 0)
                more = min(
                    more,
                    trial.parts[-1].stop - part.stop
                    if side < 0
                    else part.start - trial.parts[-1].start,
                )
                wider = slice(part.start - more * (side > 0), part.stop + more * (side < 0))
                fits.append(
                    (cut, fit_line(cut, cut_window(rows, wider, trial.axes) if more else cut))
                )
        (window, fit), tests = fits[0], []
        for (cut, earlier), held in zip(fits[1:], trial.outer, strict=True):
            value, error, spread, _ = answer(cut.frame, earlier, x[held])
            tests.append((held, value, np.hypot(error, spread)))
    errors = np.array(
        [np.average(np.abs(v - rows.y[held]), weights=rows.weight[held]) for held, v, _ in tests]
    )
    held, _, claimed = tests[0]
    inner = x[held.stop] if side < 0 else x[held.start - 1]
    for_logs = _LOG_X_PRIOR * abs(trial.axes.x_side) + _LOG_Y_PRIOR * abs(trial.axes.y_side)
    log_weight = trial.recipe.prior + for_logs - _CLAIM_POWER * np.log(claimed.mean())
    member = _member(rows, kind, window, fit)
    member = replace(
        member,
        error=float(errors[0]),
        distance=float(np.abs(x[held] - inner).mean()),
        log_weight=float(log_weight),
    )
    edge = -(side > 0)
    noise = fit.noise * fit.scale / np.sqrt(rows.weight[edge])
    size = float(abs(rows.y[edge] - trial.axes.y_zero) * abs(trial.axes.y_side))
    return (replace(member, least_slope=size), errors, noise * (size if member.is_relative else 1))


def _backtest_process(
    rows: TargetRows, trial: _Trial
) -> tuple[Window, RatioAverage | GaussianProcess, list[tuple[slice, Array, Array]]]:
    part, side = trial.parts[0], trial.side
    window, length = cut_window(rows, part, trial.axes), part.stop - part.start
    curve = window.curve
    toward = curve._replace(x=curve.x[::side], y=curve.y[::side], root=curve.root[::side])
    cuts = [max(length - (held.stop - held.start), min(2, length - 1)) for held in trial.outer]
    process, backtests = fit_curve_process(
        toward, cuts, _least_variance(window), window.offset, window.scale
    )
    tests = []
    for cut, (mean, deviation) in zip(cuts, backtests, strict=True):
        value, slope = window.frame.backward(mean[::side])
        held = slice(0, length - cut) if side < 0 else slice(part.stop - length + cut, part.stop)
        tests.append((held, value, slope * deviation[::side]))
    return window, process, tests


def _least_variance(window: Window) -> float:
    """The noise is at least its floor, and what repeats show of it."""
    curve = window.curve
    return max(
        window.least_noise**2,
        curve.unexplained / max(curve.n - len(curve.x), 1) * (curve.n >= len(curve.x) + 1),
    )


def _inside(rows: TargetRows, wholes: list[tuple[Window, Ranking]]) -> list[Member]:
    """Weigh fits to all rows by their likely error between the samples."""
    found = []
    for window, ranking in wholes:
        fit, n = _average(window, ranking, 0), window.curve.n
        size = fit.members[0].size
        error = fit.noise * fit.scale * np.sqrt(n / max(n - size, 1))
        found.append((_member(rows, RATIONAL, window, fit), error, ranking.correlation, window))

    def in_y(member: Member, error: float) -> float:
        sizes = np.abs(rows.y - member.frame.y_zero) if member.is_relative else 1.0
        return float(error * np.exp(np.mean(np.log(sizes))))

    found.sort(key=lambda entry: in_y(*entry[:2]))
    scored = [(member, in_y(member, error)) for member, error, _, _ in found]
    # The smoother takes the x on which the rows are most even, and the y that suits the ratios.
    y_side = found[0][0].frame.y_side
    even = min(
        (entry[3] for entry in found if entry[0].frame.y_side == y_side),
        key=lambda w: np.diff(w.curve.x).max(),
    )
    steps = np.diff(even.curve.x)
    has_gap = steps.max() > max(_GAP * np.median(steps), 0.05)
    if len(rows.x) < _FEW_ROWS or has_gap or found[0][2] > _ROUGH:
        process, error = _smoother(even)
        member = _member(rows, MATERN, even, process)
        scored.append((member, in_y(member, error)))
    power = min(_INSIDE_POWER, len(rows.x) / 3)
    return [replace(c, error=e, log_weight=float(-power * np.log(e))) for c, e in scored]


def _smoother(window: Window) -> tuple[GaussianProcess, float]:
    curve, weight = window.curve, window.curve.root**2
    half = np.linspace(0, len(weight) // 2, _MOST_BINS // 2).astype(int)
    starts = np.unique([half, len(weight) - half])[:-1]  # alike from either end
    total = np.add.reduceat(weight, starts)
    x, y = (np.add.reduceat(values * weight, starts) / total for values in (curve.x, curve.y))
    binned = curve._replace(x=x, y=y, root=np.sqrt(total))
    process = fit_curve_process(binned, [], _least_variance(window), window.offset, window.scale)[0]
    missed = window.offset + window.scale * curve.y - process.predict(curve.x)[0]
    squares = (weight @ missed**2 + curve.unexplained * window.scale**2) / curve.n
    squares += process.leave_one_out_excess() * weight.sum() / curve.n
    return process, float(max(np.sqrt(squares), window.least_noise * window.scale))
