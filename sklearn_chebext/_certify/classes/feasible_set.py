"""All that is assumed of one target, with the rows that an enclosure is made from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._lstsq import rounding
from ..._lstsq.samples import SMALL, Rows, Samples
from ..._utils.arrays import EPS, Array
from ..checked_fit import SMALLEST
from ..contradictions import FALSE_ALARM
from ..differences import (
    DerivativeLimits,
    Nodes,
    about_chord,
    envelope,
    hull,
    intersection,
    noise_needed,
    unbounded,
    widened,
)
from ..enclosure import choose_rows
from ..premises import SpeedLimit
from .band import BandClass
from .damped import DampedClass
from .decay import Decay, DecayClass
from .evidence import FARTHEST, NEAR_TIE, AllRows, Evidence, gather
from .interface import FunctionClass
from .shape import ShapeClass, ShapeLimits

ScaledAssumption = SpeedLimit | Decay | ShapeLimits
"""An assumption, restated for x on [-1, 1] and y in its own units."""


@dataclass(frozen=True)
class FeasibleSet:
    """The functions that obey every assumption and agree with one target's samples.

    ``rows`` and ``noise`` are on the y that is scaled by ``offset`` and ``scale``. With Gaussian
    noise, all enclosures at one ``alpha`` hold at once, but for that chance. ``given`` times
    ``tick`` is each row's exact x. ``refutation`` is what ``least_noise`` would return from the
    rows that were not kept.
    """

    assumptions: list[ScaledAssumption]
    rows: Rows
    noise: float
    gaussian: bool
    y_rounding: float
    x_rounding: float
    offset: float
    scale: float
    given: Array | None = None
    tick: int = 1
    refutation: tuple[int, float] | None = None

    def least_noise(self) -> tuple[int, float] | None:
        """Index an assumption that nothing fits, with the multiple of the noise that it needs."""
        for index, each in enumerate(self._classes(FALSE_ALARM)[1]):
            if multiple := each.noise_needed():
                return index, max(multiple, self.refutation[1] if self.refutation else 0)
        return self.refutation

    def tested_on(self, rows: AllRows) -> "FeasibleSet":
        """Compare every row with its repeats and its neighbours, and keep any refutation."""
        quantile = -special.ndtri(FALSE_ALARM / 2 / len(rows.x)) if self.gaussian else 1
        error = (quantile * self.noise * rows.profile + self.y_rounding) * rounding.SAFETY
        of_repeats = rows.noise_of_repeats(error)
        distinct = rows.x[rows.is_first], rows.y[rows.is_first], error[rows.is_first]
        for index, each in enumerate(self._classes(FALSE_ALARM)[1]):
            # f need obey only one of the alternatives, so the most lenient one counts.
            options = each.derivative_limits()
            needed = min(noise_needed(limits, *distinct, self.x_rounding) for limits in options)
            if max(needed, of_repeats) > 1:
                return replace(self, refutation=(index, max(needed, of_repeats)))
        return self

    def untied(self, x: Array, exact: tuple[Array, int] | None) -> Array:
        """Put each point that rounds to a sample on its true side of it, or on it if equal."""
        if exact is None or self.given is None:
            return x
        values, tick = exact
        samples = self.rows.x[0]
        nearest = np.searchsorted((samples[1:] + samples[:-1]) / 2, x)
        x = x.copy()
        for point in np.flatnonzero(np.abs(x - samples[nearest]) <= NEAR_TIE):
            row = nearest[point]
            # Python compares integers of any size, and floats, exactly.
            own = values[point].item() * tick
            sample = self.given[row].item() * self.tick
            side = int(own > sample) - int(own < sample)
            if np.sign(x[point] - samples[row]) != side:
                x[point] = samples[row] + side * EPS
        return x

    def ends(self, x: Array, moved: Array, alpha: float) -> Array:
        """Return the low and the high ends at the points x, in y's units."""
        # A point that overflowed is still finite, unlike the limit.
        points = np.array([np.nan_to_num(x), np.where(np.isfinite(x), moved, 0)])
        distinct, place = np.unique(points, axis=1, return_inverse=True)
        question = (alpha, distinct.tobytes())
        found = self._last_answer.get(question)
        if found is None:
            evidence, classes = self._classes(alpha)
            # The envelope needs no solver, so it stands where one fails.
            found = _envelope(classes, evidence.nodes, *distinct)
            found = intersection(found, *(each.ends(*distinct) for each in classes))
            self._last_answer.clear()
            self._last_answer[question] = found
        return self._in_y_units(found)[:, place.ravel()]

    @cached_property
    def _last_answer(self) -> dict[tuple[float, bytes], Array]:
        """A prediction, its interval and its bound all need the ends at the same points."""
        return {}

    def limit(self, alpha: float) -> Array:
        """Return the low and the high end of where f settles, in y's units."""
        ranges = [each.ends(np.array([np.inf]), np.zeros(1)) for each in self._classes(alpha)[1]]
        return self._in_y_units(intersection(unbounded(1), *ranges))[:, 0]

    def envelope(
        self, known: Nodes, x: Array, moved: Any, alpha: float, is_in_order: bool = False
    ) -> Array:
        """Enclose f at x with no solver, from the samples and from ends that are ``known``."""
        evidence, classes = self._classes(alpha)
        known = self._scaled(known)
        choices = known, evidence.nodes, known.joined(evidence.nodes)
        ranges = [_envelope(classes, nodes, x, moved, is_in_order) for nodes in choices]
        return self._in_y_units(intersection(*ranges))

    def over_cells(self, known: Nodes, grid: Array, alpha: float) -> Array:
        """Enclose f between each two neighbours on a rising grid, with no solver."""
        # Cut the cells at the nodes. Each piece is its middle, moved by up to half its length.
        cuts = np.union1d(grid, np.append(known.x, self.rows.x).clip(grid[0], grid[-1]))
        middles = (cuts[:-1] + cuts[1:]) / 2
        moved = np.diff(cuts) / 2 * rounding.SAFETY
        low, high = self.envelope(known, middles, moved, alpha, is_in_order=True)
        starts = np.searchsorted(cuts, grid[:-1]).clip(max=len(middles) - 1)
        return np.array([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)])

    def work(self, alpha: float) -> float:
        """Return the share of a search's allowance that the solves under damped modes have used."""
        return sum(each.work for each in self._classes(alpha)[1] if isinstance(each, DampedClass))

    def between(self, known: Nodes, step: Array, alpha: float) -> Array:
        """Return the range of f over a ``step`` from one ``known`` x out to the outermost."""
        evidence, classes = self._classes(alpha)
        known = self._scaled(known)
        ends = known.ends[:, np.searchsorted(known.x, step)]
        is_earlier = known.x != step[1]
        earlier = Nodes(known.x[is_earlier], known.ends[:, is_earlier], known.moved)
        nodes = earlier.joined(evidence.nodes)

        def over_step(limits: DerivativeLimits) -> Array:
            # A limit on one side of the curvature leaves a chord no use. Earlier chords extend.
            extended = envelope(limits.straightened(), nodes, step[1:], known.moved)
            return intersection(
                about_chord(limits, step[None], ends), hull([ends[:, :1], extended])
            )

        onwards = [each.onwards(step.min(keepdims=True)) for each in classes]
        return self._in_y_units(intersection(_under_all(classes, over_step), *onwards))[:, 0]

    def _scaled(self, known: Nodes) -> Nodes:
        """Restate ends for the scaled y, rounded outwards."""
        ends = (known.ends - self.offset) / self.scale
        return known._replace(ends=widened(ends, 4 * EPS * np.abs(ends)))

    def _in_y_units(self, ends: Array) -> Array:
        """Round outwards, but never past the values that were stated."""
        ends = ends * self.scale
        slack = 2 * EPS * (np.abs(ends) + abs(self.offset)) + SMALLEST
        stated = [each.table[0] for each in self.assumptions if isinstance(each, ShapeLimits)]
        return intersection(widened(self.offset + ends, slack), *stated)

    @cached_property
    def _solved(self) -> dict[float | None, tuple[Evidence, list[FunctionClass]]]:
        """The classes keep what they learn of the samples, which makes the next point quicker."""
        return {}

    def _classes(self, alpha: float) -> tuple[Evidence, list[FunctionClass]]:
        """Return what the samples say but for this chance, and each assumption's class on it."""
        key = alpha if self.gaussian else None
        if key not in self._solved:
            evidence = gather(self.rows, self.noise, self.y_rounding, self.x_rounding, key)
            classes = [self._class_of(each, evidence) for each in self.assumptions]
            # By chance, Gaussian noise may pass its limits. Wider ones fail less often still.
            if (
                self.gaussian
                and alpha > FALSE_ALARM
                and any(each.noise_needed() for each in classes)
            ):
                evidence, classes = self._classes(FALSE_ALARM)
            self._solved[key] = evidence, classes
        return self._solved[key]

    def _class_of(self, assumption: ScaledAssumption, evidence: Evidence) -> FunctionClass:
        if isinstance(assumption, Decay):
            return DecayClass(assumption, evidence)
        if isinstance(assumption, ShapeLimits):
            return ShapeClass(assumption.scaled(self.offset, self.scale), evidence)
        scaled = replace(assumption, amplitude=assumption.amplitude / self.scale * (1 + 4 * EPS))
        return (DampedClass if scaled.is_damped else BandClass)(scaled, evidence)


def _under_all(classes: list[FunctionClass], enclose: Callable[[DerivativeLimits], Array]) -> Array:
    """Combine ranges from derivatives' limits. f is in every class, and obeys one set of each."""
    return intersection(*(hull(list(map(enclose, each.derivative_limits()))) for each in classes))


def _envelope(
    classes: list[FunctionClass], nodes: Nodes, x: Array, moved: Any, is_in_order: bool = False
) -> Array:
    found = _under_all(classes, lambda limits: envelope(limits, nodes, x, moved, is_in_order))
    return np.where(np.abs(x) > FARTHEST, unbounded(len(x)), found)


def feasible_set(
    assumptions: list[ScaledAssumption],
    samples: Samples,
    residual: Array | None,
    target: int,
    noise: float,
    gaussian: bool,
) -> FeasibleSet:
    """Keep one target's rows, or of very many a subset. ``noise`` is in y's units."""
    totals = samples.totals
    x = samples.x[0]
    if gaussian:
        samples = samples.with_errors_of_means(target)
    speed_limit = next((s for s in assumptions if isinstance(s, SpeedLimit)), None)
    if gaussian and not speed_limit and len(x) > SMALL:  # the choice may not depend on y
        some = np.argsort(x)[np.linspace(0, len(x) - 1, SMALL).astype(int)]
        rows = replace(samples.take(some).rows(slice(target, target + 1)), weight=None)
    else:
        rows = choose_rows(samples, None if gaussian else residual, target, speed_limit)
    scale = float(totals.scale[target])
    found = FeasibleSet(
        assumptions,
        rows,
        noise / scale,
        gaussian,
        float((totals.y_rounding + totals.arithmetic)[target]),
        totals.x_rounding + EPS,  # which covers the step that ``untied`` takes
        float(totals.offset[target]),
        scale,
    )
    if samples.observations is None:  # a stream keeps few rows, and assumes nothing that can jump
        return found
    all_rows = AllRows.sort(samples.observations, target, found.offset, scale)
    rows, given = all_rows.unmixed(rows)
    found = replace(found, rows=rows, given=given, tick=samples.observations.tick)
    return found.tested_on(all_rows)


def derivative_range(assumptions: list[ScaledAssumption], x: Array, order: int) -> Array:
    """Return what the assumptions alone say of a derivative at x, as a low and a high end."""
    found = unbounded(len(x))
    for each in assumptions:
        if isinstance(each, SpeedLimit):
            found = intersection(found, each.derivative_range(order, x, x))
        elif isinstance(each, ShapeLimits) and order <= 2:
            found = intersection(found, each.table[order])
    return found
