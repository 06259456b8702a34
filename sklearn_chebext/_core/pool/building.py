"""Fit the candidates for each edge and for the inside, and backtest them."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple, TypedDict

import numpy as np

from .. import Array
from ..estimate.scatter import Bars
from ..rational.ensemble import Ensemble, ensemble_of, predict
from ..rational.ratio import size_of
from ..rational.search import Ranking, rank_ratios
from .candidates import (
    LINE,
    MATERN,
    RATIONAL,
    Candidate,
    Frame,
    Window,
    answer,
    backward,
    cut_window,
    fit_line,
)
from .digest import Digest
from .matern import Process, fit_process, leave_one_out_excess, predict_process


class _Recipe(NamedTuple):
    """A model on the share of the rows nearest an edge; ``prior`` is a log weight."""

    kind: str
    share: float
    fewest: int
    most: int
    prior: float


# More windows gain little and cost time. Lines rarely win, but keep rough data from wild misses.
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
# Higher ones trust the best candidate more, and average less.
_ERROR_POWERS, _CLAIM_POWER = np.array([0.2, 0.6]), 0.4
# Over a smaller factor a logarithm is too near a line to add anything.
LEAST_FACTOR = 2.3
# Power laws and exponentials are commoner than their backtests alone suggest.
_LOG_X_PRIOR, _LOG_Y_PRIOR = 0.4, 0.7
# The smoother inside costs the cube of its rows.
_MOST_BINS = 128
# Inside, the weight is the error to this power, at most: higher is nearer to taking the best alone.
_INSIDE_POWER = 12
# Inside, the smoother is fitted only for few rows, a gap of so many steps, or such correlation.
_FEW_ROWS, _GAP, _ROUGH = 30, 3, 0.2


class Pool(TypedDict):
    """Candidates on the scaled y. ``x`` is the rows', and ``freedom`` that of the noise.

    ``wander`` is the variance that a random walk in the data gains over a unit of x.
    """

    left: list[Candidate]
    inside: list[Candidate]
    right: list[Candidate]
    x: Array
    floor: float
    freedom: float
    wander: float
    offset: float
    scale: float
    bars: Bars | None


class _Trial(NamedTuple):
    """One candidate at one edge: its window, then those of its backtests with their rims."""

    side: int
    recipe: _Recipe
    axes: Frame
    parts: list[slice]
    rims: list[slice]


def fit_pool(rows: Digest, x_zero: float | None = None, *, logarithms: bool = False) -> Pool:
    """``x_zero`` is where the user's x is 0, if that means anything."""
    zeros = (x_zero, -rows["offset"] / rows["scale"]) if logarithms else (None, None)
    whole = slice(0, len(rows["x"]))
    trials = [trial for side in (-1, 1) for trial in _trials(rows, side, zeros)]
    frames = list(_frames(rows, whole, whole, zeros))
    wanted = [(axes, whole) for axes in frames]
    wanted += [(t.axes, part) for t in trials if t.recipe.kind == RATIONAL for part in t.parts]
    ranked = _rank_all(rows, wanted)
    fitted = [_fit_trial(rows, trial, ranked) for trial in trials]
    noise = np.median([own for _, _, own in fitted])
    edges: dict[int, list[Candidate]] = {-1: [], 1: []}
    for trial, (candidate, errors, _) in zip(trials, fitted, strict=True):
        # No backtest can tell apart errors that are well below the noise.
        merit = candidate["merit"] - _ERROR_POWERS @ np.log(errors + noise)
        if np.isfinite(merit):
            edges[trial.side].append(candidate | {"merit": float(merit)})
    inside = _inside(rows, [ranked[_key(axes, whole)] for axes in frames])
    size = size_of(ranked[_key(frames[0], whole)][1].ratios[0])
    return Pool(
        left=edges[-1] or inside,
        inside=inside,
        right=edges[1] or inside,
        x=rows["x"],
        floor=rows["floor"],
        freedom=max(rows["n"] - size, 1),
        wander=_wander(*ranked[_key(frames[0], whole)]),
        offset=rows["offset"],
        scale=rows["scale"],
        bars=rows["bars"],
    )


def _wander(window: Window, ranking: Ranking) -> float:
    """Measure how the residuals' changes grow with the lag, as white noise's do not."""
    x, y = window.curve.x, window.curve.y
    if len(x) < _FEW_ROWS or ranking.correlation < 2 * _ROUGH:
        return 0.0
    residual = window.offset + window.scale * y - predict(_ensemble(window, ranking, 0), x)
    # The median square of a normal variable is 0.455 of its variance.
    near, far = (np.median((residual[lag:] - residual[:-lag]) ** 2) / 0.455 for lag in (1, 3))
    return float(max(far - near, 0) / (2 * np.median(np.diff(x)) * window.frame["half"]))


def _frames(
    rows: Digest, part: slice, own: slice, zeros: tuple[float | None, float | None]
) -> Iterator[Frame]:
    """Yield the plain axes, and the logarithmic ones that ``part`` allows and the rows suggest."""

    def sides(values: Array, zero: float | None) -> list[int]:
        if zero is None:
            return [0]
        for judged in (slice(None), own):
            gaps = values[judged] - zero
            side = int(np.sign(gaps[0]))
            is_clear = np.all(side * (values[part] - zero) > 1e-13) and np.all(side * gaps > 0)
            if is_clear and np.abs(gaps).max() > LEAST_FACTOR * np.abs(gaps).min():
                return [0, side]
        return [0]

    for x_side, y_side in product(sides(rows["x"], zeros[0]), sides(rows["y"], zeros[1])):
        x_zero, y_zero = zeros[0] or 0.0, zeros[1] or 0.0
        yield Frame(
            x_zero=x_zero, x_side=x_side, y_zero=y_zero, y_side=y_side, centre=0.0, half=1.0
        )


def _trials(rows: Digest, side: int, zeros: tuple[float | None, float | None]) -> Iterator[_Trial]:
    x, n = rows["x"], len(rows["x"])
    depth = np.abs(x - x[-(side > 0)]) / (x[-1] - x[0])

    def near(start: int, stop: int) -> slice:
        stop = min(stop, n)
        return slice(start, stop) if side < 0 else slice(n - stop, n - start)

    held = [
        min(max(min(int(np.sum(depth < share - 1e-9)), int(most * n)), fewest), n - min(n - 1, 2))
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
    return axes["x_side"], axes["y_side"], part.start, part.stop


def _rank_all(rows: Digest, wanted: list[tuple[Frame, slice]]) -> _Ranked:
    """Search all rational windows, the short ones together and the long ones together."""
    windows = {_key(axes, part): cut_window(rows, part, axes) for axes, part in wanted}
    ranked: _Ranked = {}
    for is_long in (False, True):
        keys = [
            key for key in windows if (key[3] - key[2] > max(len(rows["x"]) / 3, 30)) == is_long
        ]
        for key, ranking in zip(
            keys, rank_ratios([windows[k].curve for k in keys]) if keys else [], strict=True
        ):
            ranked[key] = windows[key], ranking
    return ranked


def _ensemble(window: Window, ranking: Ranking, side: int) -> Ensemble:
    fit = ensemble_of(window.curve, ranking, side, window.offset, window.scale)
    return fit | {"noise": max(fit["noise"], window.least_noise)}


def _candidate(rows: Digest, kind: str, window: Window, fit: Ensemble | Process) -> Candidate:
    is_relative = bool(window.frame["y_side"]) and rows["bars"] is None
    return Candidate(
        kind=kind,
        n_rows=round(window.curve.n),
        frame=window.frame,
        fit=fit,
        is_relative=is_relative,
        least_slope=0.0,
        error=0.0,
        distance=1.0,
        merit=0.0,
    )


def _fit_trial(rows: Digest, trial: _Trial, ranked: _Ranked) -> tuple[Candidate, Array, float]:
    """Return the candidate, its backtests' errors, and the noise in its row at the edge."""
    side, kind, x = trial.side, trial.recipe.kind, rows["x"]
    if kind == MATERN:
        window, fit, tests = _backtest_process(rows, trial)
    else:
        fits = []
        for part in trial.parts:
            if kind == RATIONAL:
                own, ranking = ranked[_key(trial.axes, part)]
                fits.append((own, _ensemble(own, ranking, side)))
            else:
                own, more = cut_window(rows, part, trial.axes), max(4 - (part.stop - part.start), 0)
                more = min(
                    more,
                    trial.parts[-1].stop - part.stop
                    if side < 0
                    else part.start - trial.parts[-1].start,
                )
                wider = slice(part.start - more * (side > 0), part.stop + more * (side < 0))
                fits.append(
                    (own, fit_line(own, cut_window(rows, wider, trial.axes) if more else own))
                )
        (window, fit), tests = fits[0], []
        for (own, earlier), rim in zip(fits[1:], trial.rims, strict=True):
            value, error, spread, _ = answer(own.frame, earlier, x[rim])
            tests.append((rim, value, np.hypot(error, spread)))
    errors = np.array(
        [np.average(np.abs(v - rows["y"][rim]), weights=rows["weight"][rim]) for rim, v, _ in tests]
    )
    rim, _, claimed = tests[0]
    inner = x[rim.stop] if side < 0 else x[rim.start - 1]
    for_logs = _LOG_X_PRIOR * abs(trial.axes["x_side"]) + _LOG_Y_PRIOR * abs(trial.axes["y_side"])
    merit = trial.recipe.prior + for_logs - _CLAIM_POWER * np.log(claimed.mean())
    candidate = _candidate(rows, kind, window, fit)
    candidate |= {
        "error": float(errors[0]),
        "distance": float(np.abs(x[rim] - inner).mean()),
        "merit": float(merit),
    }
    edge = -(side > 0)
    noise = fit["noise"] * fit["scale"] / np.sqrt(rows["weight"][edge])
    size = float(abs(rows["y"][edge] - trial.axes["y_zero"]) * abs(trial.axes["y_side"]))
    return (
        candidate | {"least_slope": size},
        errors,
        noise * (size if candidate["is_relative"] else 1),
    )


def _backtest_process(
    rows: Digest, trial: _Trial
) -> tuple[Window, Ensemble | Process, list[tuple[slice, Array, Array]]]:
    part, side = trial.parts[0], trial.side
    window, length = cut_window(rows, part, trial.axes), part.stop - part.start
    curve = window.curve
    toward = curve._replace(x=curve.x[::side], y=curve.y[::side], root=curve.root[::side])
    cuts = [max(length - (rim.stop - rim.start), min(2, length - 1)) for rim in trial.rims]
    process, backtests = fit_process(
        toward, cuts, _least_variance(window), window.offset, window.scale
    )
    tests = []
    for cut, (mean, deviation) in zip(cuts, backtests, strict=True):
        value, slope = backward(window.frame, mean[::side])
        rim = slice(0, length - cut) if side < 0 else slice(part.stop - length + cut, part.stop)
        tests.append((rim, value, slope * deviation[::side]))
    return window, process, tests


def _least_variance(window: Window) -> float:
    """The noise is at least its floor, and what repeats show of it."""
    curve = window.curve
    return max(
        window.least_noise**2,
        curve.unexplained / max(curve.n - len(curve.x), 1) * (curve.n >= len(curve.x) + 1),
    )


def _inside(rows: Digest, wholes: list[tuple[Window, Ranking]]) -> list[Candidate]:
    """Weigh fits to all rows by their likely error between the samples."""
    found = []
    for window, ranking in wholes:
        fit, n = _ensemble(window, ranking, 0), window.curve.n
        size = size_of(fit["members"][0])
        error = fit["noise"] * fit["scale"] * np.sqrt(n / max(n - size, 1))
        found.append((_candidate(rows, RATIONAL, window, fit), error, ranking.correlation, window))

    def in_y(candidate: Candidate, error: float) -> float:
        sizes = (
            np.abs(rows["y"] - candidate["frame"]["y_zero"]) if candidate["is_relative"] else 1.0
        )
        return float(error * np.exp(np.mean(np.log(sizes))))

    found.sort(key=lambda own: in_y(*own[:2]))
    scored = [(candidate, in_y(candidate, error)) for candidate, error, _, _ in found]
    # The smoother takes the x on which the rows are most even, and the y that suits the ratios.
    y_side = found[0][0]["frame"]["y_side"]
    even = min(
        (own[3] for own in found if own[0]["frame"]["y_side"] == y_side),
        key=lambda w: np.diff(w.curve.x).max(),
    )
    steps = np.diff(even.curve.x)
    has_gap = steps.max() > max(_GAP * np.median(steps), 0.05)
    if len(rows["x"]) < _FEW_ROWS or has_gap or found[0][2] > _ROUGH:
        process, error = _smoother(even)
        candidate = _candidate(rows, MATERN, even, process)
        scored.append((candidate, in_y(candidate, error)))
    power = min(_INSIDE_POWER, len(rows["x"]) / 3)
    return [c | {"error": e, "merit": float(-power * np.log(e))} for c, e in scored]


def _smoother(window: Window) -> tuple[Process, float]:
    curve, weight = window.curve, window.curve.root**2
    half = np.linspace(0, len(weight) // 2, _MOST_BINS // 2).astype(int)
    starts = np.unique([half, len(weight) - half])[:-1]  # alike from either end
    total = np.add.reduceat(weight, starts)
    x, y = (np.add.reduceat(values * weight, starts) / total for values in (curve.x, curve.y))
    binned = curve._replace(x=x, y=y, root=np.sqrt(total))
    process = fit_process(binned, [], _least_variance(window), window.offset, window.scale)[0]
    missed = window.offset + window.scale * curve.y - predict_process(process, curve.x)[0]
    squares = (weight @ missed**2 + curve.unexplained * window.scale**2) / curve.n
    squares += leave_one_out_excess(process) * weight.sum() / curve.n
    return process, float(max(np.sqrt(squares), window.least_noise * window.scale))
