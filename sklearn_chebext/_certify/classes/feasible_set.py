"""All that is assumed of one target, with the rows that an enclosure is made from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._lstsq import rounding
from ..._lstsq.samples import SMALL, Rows, Samples
from ..._utils.arrays import EPS, Array
from ..checked_fit import SMALLEST
from ..contradictions import FALSE_ALARM
from ..differences import Nodes, envelope, hull, intersection, noise_needed, unbounded
from ..premises import SpeedLimit
from ..windows import choose_rows
from .band import BandClass
from .damped import DampedClass
from .decay import Decay, DecayClass
from .evidence import FARTHEST, NEAR_TIE, AllRows, Evidence, bounded_evidence, gaussian_evidence
from .interface import FunctionClass
from .shape import ShapeClass, ShapeLimits

ScaledAssumption = SpeedLimit | Decay | ShapeLimits
"""An assumption, restated for x on [-1, 1] and y in its own units."""


@dataclass(frozen=True)
class FeasibleSet:
    """The functions that obey every assumption and agree with one target's samples.

    ``rows`` and ``noise`` are on the y that is scaled by ``offset`` and ``scale``. With Gaussian
    noise, all enclosures at one ``miss`` hold at once, but for that chance. ``given`` times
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
        for index, function_class in enumerate(self._classes(FALSE_ALARM)[1]):
            multiple, is_refuted = function_class.least_noise()
            if is_refuted:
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

    def ends(self, x: Array, moved: Array, miss: float) -> Array:
        """Return the low and the high ends at the points x, in y's units."""
        # A point that overflowed is still finite, unlike the limit.
        points = np.array([np.nan_to_num(x), np.where(np.isfinite(x), moved, 0)])
        distinct, place = np.unique(points, axis=1, return_inverse=True)
        question = (miss, distinct.tobytes())
        found = self._last_answer.get(question)
        if found is None:
            evidence, classes = self._classes(miss)
            # The envelope needs no solver, so it stands where one fails.
            found = _envelope(classes, evidence.nodes, *distinct)
            for each in classes:
                found = intersection(found, each.ends(*distinct))
            self._last_answer.clear()
            self._last_answer[question] = found
        return self._in_y_units(found)[:, place.ravel()]

    @cached_property
    def _last_answer(self) -> dict[tuple[float, bytes], Array]:
        """A prediction, its interval and its bound all need the ends at the same points."""
        return {}

    def limit(self, miss: float) -> Array:
        """Return the low and the high end of where f settles, in y's units."""
        found = unbounded(1)
        for each in self._classes(miss)[1]:
            found = intersection(found, each.ends(np.array([np.inf]), np.zeros(1)))
        return self._in_y_units(found)[:, 0]

    def envelope(self, known: Nodes, x: Array, miss: float) -> Array:
        """Enclose f at x with no solver, from the samples and from ends that are ``known``."""
        evidence, classes = self._classes(miss)
        known = known._replace(ends=self._scaled(known.ends))
        found = unbounded(len(x))
        for nodes in known, evidence.nodes, known.joined(evidence.nodes):
            found = intersection(found, _envelope(classes, nodes, x, np.full(len(x), known.moved)))
        return self._in_y_units(found)

    def over_cells(self, known: Nodes, grid: Array, miss: float) -> Array:
        """Enclose f between each two neighbours on a rising grid, with no solver."""
        evidence, classes = self._classes(miss)
        known = known._replace(ends=self._scaled(known.ends))
        joined = known.joined(evidence.nodes)

        # Cut the cells at the nodes. Each piece is its middle, moved by up to half its length.
        cuts = np.union1d(grid, np.clip(joined.x, grid[0], grid[-1]))
        middles = (cuts[:-1] + cuts[1:]) / 2
        moved = np.diff(cuts) / 2 * rounding.SAFETY
        found = unbounded(len(middles))
        for nodes in known, evidence.nodes, joined:
            found = intersection(found, _envelope(classes, nodes, middles, moved, is_in_order=True))

        starts = np.searchsorted(cuts, grid[:-1]).clip(max=len(middles) - 1)
        ends = [np.minimum.reduceat(found[0], starts), np.maximum.reduceat(found[1], starts)]
        return self._in_y_units(np.array(ends))

    def work(self, miss: float) -> float:
        """Return the share of a search's allowance that the solves under damped modes have used."""
        return sum(each.work for each in self._classes(miss)[1] if isinstance(each, DampedClass))

    def between(self, known: Nodes, start: int, stop: int, miss: float) -> Array:
        """Return the range of f between two ``known`` points, of which ``stop`` is outermost."""
        evidence, classes = self._classes(miss)
        known = known._replace(ends=self._scaled(known.ends))
        # First, what each class says of f between the two ends of a chord.
        x = known.x[[start, stop]]
        ends = known.ends[:, [start, stop]]
        found = unbounded(1)
        for each in classes:
            found = intersection(found, each.between(x, ends)[:, None])

        # A limit on one side of the curvature leaves a chord no use. Extend earlier chords instead.
        is_earlier = np.arange(len(known.x)) != stop
        earlier = Nodes(known.x[is_earlier], known.ends[:, is_earlier], known.moved)
        nodes = earlier.joined(evidence.nodes)
        for each in classes:
            ranges = [ends[:, :1]]
            for limits in each.derivative_limits():
                ranges.append(
                    envelope(limits.straightened(), nodes, x[1:], np.array([known.moved]))
                )
            found = intersection(found, hull(ranges))
        return self._in_y_units(found)[:, 0]

    def _scaled(self, ends: Array) -> Array:
        """Restate ends for the scaled y, rounded outwards."""
        scaled = (ends - self.offset) / self.scale
        return scaled + 4 * EPS * np.abs(scaled) * [[-1], [1]]

    def _in_y_units(self, ends: Array) -> Array:
        """Round outwards, but never past the values that were stated."""
        ends = ends * self.scale
        slack = 2 * EPS * (np.abs(ends) + abs(self.offset)) + SMALLEST
        ends = self.offset + ends + slack * [[-1], [1]]
        for assumption in self.assumptions:
            if isinstance(assumption, ShapeLimits):
                ends = intersection(ends, assumption.table[0])
        return ends

    @cached_property
    def _solved(self) -> dict[float, tuple[Evidence, list[FunctionClass]]]:
        """The classes keep what they learn of the samples, which makes the next point quicker."""
        return {}

    def _classes(self, miss: float) -> tuple[Evidence, list[FunctionClass]]:
        """Return what the samples say but for this chance, and each assumption's class on it."""
        miss = miss if self.gaussian else 0.0
        if miss not in self._solved:
            evidence = self._evidence(miss)
            classes = self._classes_on(evidence)
            # By chance, Gaussian noise may pass its limits. Wider ones fail less often still.
            if miss > FALSE_ALARM and any(each.least_noise().is_refuted for each in classes):
                evidence, classes = self._classes(FALSE_ALARM)
            self._solved[miss] = evidence, classes
        return self._solved[miss]

    def _evidence(self, miss: float) -> Evidence:
        order = np.argsort(self.rows.x[0])
        x = self.rows.x[0, order]
        y = self.rows.y[0, order]
        noise = self.noise * self.rows.profiles[order]
        if self.gaussian and self.noise:
            return gaussian_evidence(x, y, noise, self.y_rounding, self.x_rounding, miss)
        return bounded_evidence(x, y, noise, self.y_rounding, self.x_rounding)

    def _classes_on(self, evidence: Evidence) -> list[FunctionClass]:
        def on_evidence(assumption: ScaledAssumption) -> FunctionClass:
            if isinstance(assumption, Decay):
                return DecayClass(assumption, evidence)
            if isinstance(assumption, ShapeLimits):
                return ShapeClass(assumption.scaled(self.offset, self.scale), evidence)
            speed_limit = replace(
                assumption, amplitude=assumption.amplitude / self.scale * (1 + 4 * EPS)
            )
            if speed_limit.is_damped:
                return DampedClass(speed_limit, evidence)
            return BandClass(speed_limit, evidence)

        return list(map(on_evidence, self.assumptions))


def _envelope(
    classes: list[FunctionClass], nodes: Nodes, x: Array, moved: Array, is_in_order: bool = False
) -> Array:
    """Enclose f by its derivatives' limits. A class obeys one of the sets that it lists."""
    found = unbounded(len(x))
    for each in classes:
        options = [
            envelope(limits, nodes, x, moved, is_in_order) for limits in each.derivative_limits()
        ]
        found = intersection(found, hull(options))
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
    low, high = unbounded(len(x))
    for assumption in assumptions:
        if isinstance(assumption, SpeedLimit):
            limit = assumption.derivative_limit(x, order)
            low = np.fmax(low, -limit)
            high = np.fmin(high, limit)
        elif isinstance(assumption, ShapeLimits) and order <= 2:
            low = np.fmax(low, assumption.table[order, 0])
            high = np.fmin(high, assumption.table[order, 1])
    return np.array([low, high])
