"""Fit every member at an edge, with and without the last rows, and sum up how each did.

Rows are in order toward the edge. ``windows`` explains the cuts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .inside import Inside
from .members import FORMS, MATERN, RATIONAL, Form, Frame, Member, Recipe, logarithm
from .modes import FEW_ROWS, ModesFit, fit_modes
from .ratio_search import Ranking
from .windows import COSTLY_CUTS, EdgeRows, Ranked, Window, WindowKey, cut_window

# The smoother's rows are averaged in about this many bins, which grow away from the edge.
_BINS = 28

# Noise is relative if a fit on log y leaves this share of the error of any on plain y.
_RELATIVE = 0.8
# The scale is logarithmic down to this share of the smallest sample.
_LINEAR_BELOW = 0.1
# A fit that misses the shape overstates the noise, so take a low quantile of the flexible ones.
_NOISE_QUANTILE = 0.35
# Values are cut here, on the y whose range is 2.
_LARGEST = 1e30


class TrialForm(NamedTuple):
    """How a member was fitted, as the network is told."""

    row_share: float
    n_terms: int  # for the smoother, the order of its kernel
    is_anchored: bool = False
    damping: float = 0


class Trial(NamedTuple):
    """What one member predicts, on plain y. A cut at which it was not fitted has NaN values."""

    member: Member  # the fit at cut 0
    form: TrialForm
    values: Array  # (cut, the rows that the deepest cut holds out and then the points)
    leverage: Array  # (point,): the standard error over the noise
    spread: Array  # (point,): the spread among a rational member's ratios
    presence: Array  # (point,): a factor for the weight, 0 where the member has no value
    noise: float  # at the edge


def run_trials(edge: EdgeRows, ranked: Ranked, points: Array) -> list[Trial]:
    """Try every recipe at an edge, and predict at these points past it."""
    bench = _Bench(edge, points)

    # Recipes of one kind are tried together, for speed. Those on very few rows take more steps.
    groups: dict[tuple[str, bool], list[tuple[Recipe, int]]] = {}
    for recipe, length in edge.recipes():
        is_slow = recipe.kind == "exponential" and length <= FEW_ROWS
        groups.setdefault((recipe.kind, is_slow), []).append((recipe, length))

    trials: list[Trial] = []
    for (kind, _), group in groups.items():
        if kind == RATIONAL:
            trials += [
                bench.try_ratios([ranked[key] for key in keys]) for keys in edge.windows(kind)
            ]
        elif kind == MATERN:
            trials += [bench.try_smoother(keys[0]) for keys in edge.windows(kind)]
        elif max(length for _, length in group) >= FORMS[kind].fewest_rows:
            trials += bench.try_form(FORMS[kind], group)
    return trials


class _WindowStack(NamedTuple):
    """One recipe's windows. ``t`` is ``(the frame's x - origin) / span``, from -1 to 0."""

    t: Array  # (frame, cut, row)
    y: Array  # (frame, cut, row)
    root: Array  # (frame, cut, row): the weight's square root, 0 in rows that are padding
    origin: Array  # (frame, cut, 1)
    span: Array  # (frame, cut, 1)


class _Bench:
    """One edge's rows and points, mapped to each of its frames."""

    def __init__(self, edge: EdgeRows, past: Array) -> None:
        frames = edge.frames
        n = len(edge.x)
        self.edge = edge
        # The n rows come first, and then the points past the edge.
        self.places = np.append(edge.x, past)
        # These have one row for each frame.
        self.x = np.array([frame.place(self.places) for frame in frames])
        self.y = np.array([logarithm(edge.y, frame.y_zero, frame.y_side) for frame in frames])
        self.presence = [frame.presence(self.places[n:], edge.x[-1]) for frame in frames]
        self.root = np.tile(np.sqrt(edge.weight), (len(frames), 1))
        if edge.rows.bars is not None:
            # Stated error bars are in y's units, so on log y they shrink as y grows.
            for root, frame in zip(self.root, frames, strict=True):
                if frame.y_side:
                    root *= np.abs(edge.y - frame.y_zero)
        first_x = self.x[range(len(frames)), edge.starts]
        self.whole_span = (self.x[:, n - 1] - first_x)[:, None, None]

    def try_form(self, form: Form, recipes: list[tuple[Recipe, int]]) -> Iterator[Trial]:
        """Fit a polynomial plus exponentials for each recipe, length, frame and cut in one call."""
        longest = max(length for _, length in recipes)
        stacks = [self._stack_windows(recipe, length, longest) for recipe, length in recipes]
        t = np.concatenate([stack.t for stack in stacks])
        y = np.concatenate([stack.y for stack in stacks])
        root = np.concatenate([stack.root for stack in stacks])
        fit = fit_modes(t, y, root, form.n_powers, form.n_rates)

        # Hand each recipe its own part of the fits.
        start = 0
        for (recipe, length), stack in zip(recipes, stacks, strict=True):
            stop = start + len(stack.t)
            yield from self._form_trials(recipe, length, stack, fit.part(slice(start, stop)))
            start = stop

    def _stack_windows(self, recipe: Recipe, length: int, padded_length: int) -> _WindowStack:
        """Take the last ``length`` rows that each cut keeps, on each of the recipe's frames."""
        n_frames = len(self.x) if recipe.on_logarithms else 1
        frame = np.arange(n_frames)[:, None, None]
        stops = self.edge.stops[:, None]
        wanted = stops + np.arange(-padded_length, 0)
        # A shorter window is padded with its first row, at no weight.
        row = np.maximum(wanted, np.maximum(stops - length, self.edge.starts[frame]))
        root = np.where(row == wanted, self.root[frame, row], 0)

        x = self.x[frame, row]
        origin = x[..., -1:]
        span = origin - x[..., :1]
        span = np.where(span == 0, self.whole_span[:n_frames], span)  # a window of one row
        return _WindowStack((x - origin) / span, self.y[frame, row], root, origin, span)

    def _form_trials(
        self, recipe: Recipe, length: int, stack: _WindowStack, fit: ModesFit
    ) -> Iterator[Trial]:
        """Yield a trial for each variant of the recipe, on each frame."""
        edge = self.edge
        n = len(edge.x)
        n_frames = len(stack.t)
        n_parameters = fit.factor.shape[-1]

        # Predict at the rows that the deepest cut holds out, and then at the points.
        first_held_out = edge.stops[-1]
        points = slice(n - first_held_out, None)
        frames = [self._fitted_frame(k, recipe, stack, fit) for k in range(n_frames)]
        x = self.x[:n_frames, first_held_out:].copy()
        presence = list(self.presence)
        for k, frame in enumerate(frames):
            if frame.least_x:
                x[k] = replace(frame, centre=0.0, half=1.0).place(self.places[first_held_out:])
                presence[k] = frame.presence(self.places[n:], edge.x[-1])
        t = (x[:, None] - stack.origin) / stack.span

        # The variants share these, which come from cut 0.
        leverage = fit.leverage(t[:, 0, points])
        n_rows = (stack.root > 0).sum(axis=-1)  # (frame, cut)
        noise = np.sqrt(fit.rss[:, 0] / np.maximum(n_rows[:, 0] - n_parameters, 1))
        n_repeats = (edge.rows.n - n) * edge.weight[-length:].sum() / edge.weight.sum()
        n_observations = round(length + n_repeats)
        span_share = (stack.span / self.whole_span[:n_frames])[..., 0]

        for is_anchored, damping in recipe.variants:
            name = f"damped {recipe.kind}" if damping else recipe.kind
            modes = replace(fit.modes, damping=damping * span_share)
            if is_anchored:
                at_last_row = modes.predict(0 * stack.span)[..., 0]
                modes = modes.shifted(stack.y[..., -1] - at_last_row)
            values = np.where(n_rows[..., None] < n_parameters, np.nan, modes.predict(t))
            for k, frame in enumerate(frames):
                plain_values, slope = frame.backward(values[k])
                edge_slope = edge.edge_slope(frame)
                yield Trial(
                    member=Member(name, n_observations, frame, modes.take((k, 0)), 0.0),
                    form=TrialForm(n_rows[k, 0] / n, n_parameters, is_anchored, damping),
                    values=plain_values,
                    leverage=leverage[k] * slope[0, points] / edge_slope,
                    spread=0 * leverage[k],
                    presence=presence[k],
                    noise=noise[k] * edge_slope,
                )

    def _fitted_frame(self, k: int, recipe: Recipe, stack: _WindowStack, fit: ModesFit) -> Frame:
        """Return the axes of the fit to all rows on frame k."""
        edge = self.edge
        frame = replace(edge.frames[k], centre=stack.origin[k, 0, 0], half=stack.span[k, 0, 0])
        # On log x, a decaying exponential is a constant plus a positive power of x.
        faces_zero = frame.x_side == -edge.side
        if recipe.kind == "exponential" and faces_zero and fit.modes.rates[k, 0, 0] < 0:
            return frame.held_near_zero(edge.x[-1])
        return frame

    def try_ratios(self, searches: list[tuple[Window, Ranking]]) -> Trial:
        """Try the best ratios on one window. ``searches`` has one entry for each cut."""
        n = len(self.edge.x)
        windows = [window for window, _ in searches]
        fits = [window.average(ranking, self.edge.side) for window, ranking in searches]
        by_cut = [window.member(RATIONAL, fit) for window, fit in zip(windows, fits, strict=True)]

        frame = windows[0].frame
        fit = fits[0]
        value, error, spread = fit.predict_with_errors(frame.place(self.places[n:]))
        _, slope = frame.backward(value)
        form = TrialForm(len(windows[0].curve.x) / n, fit.members[0].size)
        return self._tabulate(by_cut, form, slope * error, slope * spread, fit.noise * fit.scale)

    def try_smoother(self, key: WindowKey) -> Trial:
        """Try a Gaussian process on one window."""
        edge = self.edge
        n = len(edge.x)
        window = cut_window(edge.rows, key)
        n_rows = len(window.curve.x)

        # Bin the rows, finely at the edge and coarsely far from it.
        if n_rows <= _BINS:
            rows_from_edge = np.arange(n_rows + 1)
        else:
            growing = np.geomspace(_BINS / 4, _BINS / 4 + n_rows, _BINS) - _BINS / 4
            rows_from_edge = np.rint(growing).astype(int)
        # Each cut falls between two bins, so that a backtest just drops the last bins.
        n_kept = np.maximum(n_rows - (n - edge.stops[:COSTLY_CUTS]), 2)
        bin_starts = np.union1d(n_rows - rows_from_edge, n_kept)[:-1]
        fits = window.smooth(bin_starts, np.searchsorted(bin_starts, n_kept), edge.side)
        by_cut = [window.member(MATERN, fit) for fit in fits]

        fit = fits[0]
        value, error = fit.predict(window.frame.place(self.places[n:]))
        _, slope = window.frame.backward(value)
        error *= slope
        form = TrialForm(n_rows / n, fit.kernels[0].order)
        return self._tabulate(by_cut, form, error, 0 * error, fit.noise * window.scale)

    def _tabulate(
        self, by_cut: list[Member], form: TrialForm, error: Array, spread: Array, noise: float
    ) -> Trial:
        """Make one trial of the ratios, or the smoothers, that were fitted at each cut."""
        edge = self.edge
        # These members skip the deepest cut, so their values begin later than the table does.
        first_held_out = edge.stops[-1]
        start = edge.stops[COSTLY_CUTS - 1]
        answers = [
            member.predict_past_edge(self.places[start:], edge.side, edge.x[-1])
            for member in by_cut
        ]
        values = np.full((len(edge.stops), len(self.places) - first_held_out), np.nan)
        values[: len(by_cut), start - first_held_out :] = [value for value, _ in answers]

        _, presence = answers[0]
        presence = presence[len(edge.x) - start :]
        noise *= edge.edge_slope(by_cut[0].frame)
        return Trial(by_cut[0], form, values, error / noise, spread, presence, noise)


@dataclass(frozen=True)
class Scale:
    """The scale on which members are averaged: plain y, or log y if the noise is relative.

    The logarithm turns linear within ``knee`` of ``zero``, so that a member may cross it.
    A ``knee`` of 0 means plain y.
    """

    zero: float
    knee: float

    def forward(self, y: Array) -> Array:
        y = np.clip(y, -_LARGEST, _LARGEST)
        return np.arcsinh((y - self.zero) / self.knee) if self.knee else y

    def backward(self, z: Array) -> Array:
        return self.zero + self.knee * np.sinh(np.clip(z, -200, 200)) if self.knee else z

    def slope(self, y: Array) -> Array:
        """Return the derivative of ``backward`` where it gives y."""
        return np.hypot(y - self.zero, self.knee) if self.knee else np.ones(np.shape(y))


class Survey(NamedTuple):
    """All that the weights may depend on. Sizes are on the comparison scale.

    Positions are in spans, on the x axis where the rows are most evenly spaced.
    """

    # The curve.
    x: Array  # (row,): from -1 to 0 at the edge
    y: Array  # (row,)
    stops: Array  # (cut,): the number of rows that each cut keeps
    noise: float  # of one observation
    row_noise: float  # of a row's mean
    is_relative: bool  # whether the comparison scale is logarithmic
    zero: float  # where the user's y is 0
    zero_side: int  # the side of it on which y lies, or 0 if log y is not tried
    # 0 if log x is not tried. Otherwise 1 if the edge faces away from x = 0 and -1 if toward it,
    # doubled if the rows are most even on log x.
    log_x: int
    # Shape (point,).
    distance: Array  # past the edge
    plain_distance: Array  # the same, in spans of plain x
    # By member.
    kinds: list[str]
    forms: Array  # (member, field of TrialForm)
    logs: Array  # (member, 2): whether x and y are logarithmic
    member_noise: Array
    last_residual: Array
    # Shape (member, cut). Cut 0 holds nothing out, and is scored on the rows that cut 2 does.
    errors: Array  # the mean size of the misses
    biases: Array  # their signed mean
    # The predictions, as in a Trial.
    values: Array  # (member, cut, point)
    leverage: Array  # (member, point)
    spread: Array  # (member, point)
    presence: Array  # (member, point)


def choose_scale(edge: EdgeRows, inside: Inside) -> Scale:
    """Compare on log y if it fits the inside clearly better, and no error bars were stated."""
    on_plain = [member.error for member in inside.members if not member.frame.y_side]
    on_log = [member.error for member in inside.members if member.frame.y_side]
    plain_will_do = min(on_log, default=np.inf) > _RELATIVE * min(on_plain, default=np.inf)
    if inside.has_bars or plain_will_do or not edge.frames[-1].y_side:
        return Scale(0.0, 0.0)
    zero = edge.frames[0].y_zero
    return Scale(zero, float(_LINEAR_BELOW * np.abs(edge.y - zero).min()))


def _spans_past(edge: EdgeRows, points: Array) -> Array:
    """Return how far points lie past the edge, in spans of the axis where the rows are even."""
    first, last = edge.even.place(edge.x[[0, -1]])
    return np.nan_to_num((edge.even.place(points) - last) / (last - first), nan=np.inf)


def survey(edge: EdgeRows, trials: list[Trial], scale: Scale, points: Array) -> Survey:
    members = [trial.member for trial in trials]
    y = scale.forward(edge.y)

    # A trial's values are at the held-out rows, and then at the points.
    n_held_out = len(edge.x) - edge.stops[-1]
    plain_values = np.array([trial.values for trial in trials])
    values = scale.forward(plain_values)
    at_rows = values[..., :n_held_out]
    at_points = values[..., n_held_out:]
    errors, biases = _score_backtests(edge, at_rows, y)

    # A small size on plain y is divided by these slopes to put it on the comparison scale.
    edge_slope = scale.slope(edge.y[-1])
    point_slope = scale.slope(plain_values[:, 0, n_held_out:])

    noise = _plain_noise(edge, trials, scale) / edge_slope
    last_weight = edge.weight[edge.stops[1] :].mean()
    row_noise = max(noise / np.sqrt(last_weight), edge.rows.rounding / edge_slope)

    log_frame = edge.frames[-1]
    log_x = log_frame.x_side * edge.side
    if edge.even.x_side:
        log_x *= 2
    presence = np.nan_to_num([trial.presence for trial in trials])
    return Survey(
        x=_spans_past(edge, edge.x),
        y=y,
        stops=edge.stops,
        noise=float(noise),
        row_noise=float(row_noise),
        is_relative=bool(scale.knee),
        zero=float(scale.forward(np.array(log_frame.y_zero))),
        zero_side=log_frame.y_side,
        log_x=log_x,
        distance=_spans_past(edge, points),
        plain_distance=(points - edge.x[-1]) / (edge.x[-1] - edge.x[0]),
        kinds=[member.kind.removeprefix("damped ") for member in members],
        forms=np.array([trial.form for trial in trials], float),
        logs=np.abs([(member.frame.x_side, member.frame.y_side) for member in members]),
        member_noise=np.array([trial.noise for trial in trials]) / edge_slope,
        last_residual=at_rows[:, 0, -1] - y[-1],
        errors=errors,
        biases=biases,
        values=at_points,
        leverage=np.array([trial.leverage for trial in trials]) * edge_slope / point_slope,
        spread=np.array([trial.spread for trial in trials]) / point_slope,
        presence=np.where(np.isnan(at_points[:, 0]), 0, presence),
    )


def _score_backtests(edge: EdgeRows, at_rows: Array, y: Array) -> tuple[Array, Array]:
    """Return the errors and biases of values whose shape is (member, cut, held-out row)."""
    first_held_out = edge.stops[-1]
    errors, biases = np.empty((2, *at_rows.shape[:2]))
    first_scored = [edge.stops[2], *edge.stops[1:]]
    for cut, start in enumerate(first_scored):
        missed = at_rows[:, cut, start - first_held_out :] - y[start:]
        share = edge.weight[start:] / edge.weight[start:].sum()
        errors[:, cut] = np.abs(missed) @ share
        biases[:, cut] = missed @ share
    return errors, biases


def _plain_noise(edge: EdgeRows, trials: list[Trial], scale: Scale) -> float:
    """Estimate the noise at the edge, in y's units, from the members that can follow any shape."""
    flexible = [trial for trial in trials if trial.member.kind in (RATIONAL, MATERN)]
    if scale.knee:  # only fits on log y measure relative noise
        flexible = [trial for trial in flexible if trial.member.frame.y_side]
    noise = np.nanquantile([trial.noise for trial in flexible], _NOISE_QUANTILE)
    return max(noise, edge.rows.floor)
