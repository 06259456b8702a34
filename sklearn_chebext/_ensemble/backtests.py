"""Fit every member at an edge, with and without the last rows, and tabulate what each predicts.

Rows are in order toward the edge. ``edge_rows`` explains the cuts.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .edge_rows import COSTLY_CUTS, EdgeRows
from .members import MATERN, RATIONAL, Frame, Member, logarithm
from .modes import FEW_ROWS, ModesFit, fit_modes
from .ratios.search import Ranking
from .recipes import FORMS, Form, Recipe
from .windows import Ranked, Window, cut_window

# The smoother's rows are averaged in about this many bins, which grow away from the edge.
_BINS = 28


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
        lengths = [length for _, length in group]
        if kind == RATIONAL:
            trials += bench.try_ratios(lengths, ranked)
        elif kind == MATERN:
            trials += bench.try_smoothers(lengths)
        elif max(lengths) >= FORMS[kind].fewest_rows:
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

    def try_ratios(self, lengths: list[int], ranked: Ranked) -> Iterator[Trial]:
        """Yield a trial of the best ratios for each length, on each frame."""
        for length, frame_index in product(lengths, range(len(self.edge.frames))):
            yield self._ratio_trial([ranked[key] for key in self.edge.windows(frame_index, length)])

    def try_smoothers(self, lengths: list[int]) -> Iterator[Trial]:
        """Yield a trial of a Gaussian process for each length, on each frame."""
        for length, frame_index in product(lengths, range(len(self.edge.frames))):
            yield self._smoother_trial(frame_index, length)

    def _ratio_trial(self, searches: list[tuple[Window, Ranking]]) -> Trial:
        """``searches`` has one entry for each cut."""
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

    def _smoother_trial(self, frame_index: int, length: int) -> Trial:
        edge = self.edge
        n = len(edge.x)
        window = cut_window(edge.rows, edge.windows(frame_index, length)[0])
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
