"""Propose weights by linear programming, and check them: the solver is never trusted."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from .evidence import Evidence
from .interface import NoiseTest
from .solver import maximise

# The share of an enclosure's width that may be left at each end. It starts at the first value and
# grows to the second, since later rounds gain less and cost more.
_TOLERANCE = 0.035
_LOOSEST = 0.08
_MOST_ROUNDS = 25
# A programme starts from so many rows, and gains at most so many in a round.
_FIRST_ROWS = 24
_NEW_ROWS = 12
# After a failed solve the errors are made so many times larger, since that conditions it better.
_LOOSENING = 4
# Past the samples, the programme is solved at distances that are powers of this ratio. Other points
# reuse the next such solution if it leaves at most the second share of the width at each end.
_ANCHOR_RATIO = 4
_REUSE_TOLERANCE = 0.02


# In time, 8 entries that are only evaluated equal one that is solved for, and a call of the solver
# equals 2000 of those.
_ENTRIES_A_SOLVED = 8
_OVERHEAD = 2000


class Working(NamedTuple):
    """The rows and the modes that a programme holds so far. A mode is its parameter and phase."""

    rows: Array
    parameters: Array
    phases: Array


class ClosestFit(NamedTuple):
    """How well the class can fit the samples, and the rows and the modes that decide it."""

    multiple: float
    is_refuted: bool
    working: Working


class _Proposal(NamedTuple):
    """A solver's unchecked answer.

    ``w`` has a weight for each row, ``misfit`` each row's misfit over its error, and ``masses``
    each mode's share of the function that reaches the ``optimum``. That function also has a
    ``constant``, and its modes are those of ``working``.
    """

    optimum: float
    w: Array
    misfit: Array
    masses: Array
    constant: float
    working: Working


class ModeClass(ABC):
    """Functions that are a constant plus a positive mixture of modes, of total at most ``mass``.

    Both the rows and the modes are too many for one programme. It starts with a few, and adds
    those that its solution violates most (cutting planes and column generation).
    """

    evidence: Evidence
    mass: float
    work = 0
    """The entries in all the programmes that have been posed so far."""

    @abstractmethod
    def first_modes(self) -> tuple[Array, Array]:
        """Return the parameters and phases of a coarse set of modes."""

    @abstractmethod
    def modes(self, parameters: Array, phases: Array, x: Array) -> Array:
        """Evaluate modes, shape (point, mode)."""

    @abstractmethod
    def last_term(
        self, q: Array, x: Array, moved: Array, enough: float
    ) -> tuple[float, Array, Array]:
        """Limit the sum of q times f(x) over the class, leaving out f's constant.

        The limit may be loose by ``enough``. Also return the parameters and the phases of the modes
        for which the sum is largest.
        """

    @abstractmethod
    def largest_constant(self) -> float:
        """Limit the size of the constant."""

    def certify(
        self, w: Array, sign: int, x: float, moved: float, enough: float
    ) -> tuple[float, Array, Array]:
        """Limit ``sign`` times f(x) from above, for any w at all. Also name the worst modes."""
        evidence = self.evidence
        on_samples, lost = evidence.on_samples(w)
        used = np.flatnonzero(on_samples)
        # The inequality's last term is a sum of q f(points): over the samples used, and x.
        q = np.append(-on_samples[used], sign)
        points = np.append(evidence.x[used], x)
        shifts = np.append(np.full(len(used), evidence.moved), moved)
        last, parameters, phases = self.last_term(q[q != 0], points[q != 0], shifts[q != 0], enough)
        # No computed w reproduces a constant exactly.
        left = abs(q.sum()) + 3 * rounding.of_sum(len(q)) * np.abs(q).sum()
        total = evidence.limit(w) + last + left * self.largest_constant() + lost @ evidence.sizes
        return total + 5 * EPS * (abs(total) + abs(last)), parameters, phases

    @cached_property
    def closest(self) -> ClosestFit:
        """Find the least multiple of the errors at which a function fits."""
        evidence = self.evidence
        n = len(self.evidence.x)
        # Start from evenly spread samples, and the last row: with Gaussian noise, the mean of all.
        rows = np.append(np.linspace(0, n - 1, _FIRST_ROWS).astype(int), len(evidence.y) - 1)
        working = Working(np.unique(rows), *self.first_modes())
        error = evidence.solved_error
        multiple = np.inf
        is_refuted = False
        n_coarse = len(working.parameters)
        for _ in range(_MOST_ROUNDS):
            (found,) = self._propose(working, error, [0], evidence.x[0])
            if found is None:
                error = error * _LOOSENING
                continue
            multiple = float((found.misfit * error / evidence.solved_error).max())

            # With a sign of 0 the inequality reads 0 <= limit, so a negative limit is a refutation.
            working_misfit = -found.optimum
            enough = 1e-3 * max(working_misfit, 0.1)
            limit, parameters, phases = self.certify(found.w, 0, evidence.x[0], 0.0, enough)
            is_refuted |= limit < 0

            # Stop if a function fits, or if no other row or mode would change the answer.
            rows = _violated(found.misfit, working_misfit * 1.001 + 1e-3)
            has_all_modes = limit - evidence.limit(found.w) < 3 * enough or not parameters.size
            if found.misfit.max() < 1 or (has_all_modes and not rows.size):
                return ClosestFit(multiple, is_refuted, _pruned(working, found, n_coarse, n))
            working = _grown(working, rows, parameters, phases)
        return ClosestFit(multiple, is_refuted, working)

    def least_noise(self) -> NoiseTest:
        return NoiseTest(self.closest.multiple, self.closest.is_refuted)

    def solve(self, x: float, moved: float, signs: tuple[int, ...] = (-1, 1)) -> Array:
        """Return the low and the high end at x; only those of ``signs`` are looked for."""
        if not np.isfinite(self.closest.multiple):  # the solver found no function to start from
            return np.array([-np.inf, np.inf])
        if len(signs) == 2 and (ends := self._from_anchor(x, moved)) is not None:
            return ends
        return self._solve_afresh(x, moved, signs, _TOLERANCE)[0]

    @cached_property
    def _anchors(self) -> dict[float, dict[int, _Proposal]]:
        """The proposals for each sign at the anchors that have been solved so far."""
        return {}

    def _from_anchor(self, x: float, moved: float) -> Array | None:
        """Enclose f(x) without the solver, or return None if that is too loose.

        Past the samples, the same two functions are nearly the lowest and the highest over long
        stretches. The anchor depends on x alone, so no point's result depends on another's.
        """
        distance = x - self.evidence.x[-1]
        if not 0 < distance < np.inf:
            return None
        power = np.ceil(np.log(distance) / np.log(_ANCHOR_RATIO))
        anchor = float(self.evidence.x[-1] + _ANCHOR_RATIO**power)
        if anchor not in self._anchors:
            # Solve it more tightly, to leave most of the tolerance for the move to x.
            _, settled = self._solve_afresh(anchor, 0.0, (-1, 1), _REUSE_TOLERANCE / 4)
            self._anchors[anchor] = settled
        proposals = self._anchors[anchor]
        if len(proposals) < 2:
            return None

        # Those two functions fit the samples, so no range can be much narrower than their gap.
        moved_to_x = {sign: self._moved_to(found, sign, x) for sign, found in proposals.items()}
        enough = _REUSE_TOLERANCE * sum(reached for _, reached in moved_to_x.values())

        # Only ``certify`` proves a limit, and it does so at x itself, whatever the weights.
        limits = {}
        for sign, (w, reached) in moved_to_x.items():
            if not (enough > 0 and np.isfinite(w).all()):
                return None
            limits[sign], _, _ = self.certify(w, sign, x, moved, enough / 4)
            if not limits[sign] - reached <= enough:
                return None
        return np.array([-limits[-1], limits[1]])

    def _design(self, parameters: Array, phases: Array, x: float) -> Array:
        """Evaluate the constant and some modes, with a row for each sample and a last one for x."""
        at = self.modes(parameters, phases, np.append(self.evidence.x, x))
        return np.column_stack([np.ones(len(at)), at])

    def _moved_to(self, found: _Proposal, sign: int, x: float) -> tuple[Array, float]:
        """Return weights for x on a proposal's rows, and ``sign`` times its function at x."""
        evidence = self.evidence
        rows = np.flatnonzero(found.w)
        is_used = found.masses > 0
        at = self._design(found.working.parameters[is_used], found.working.phases[is_used], x)
        reached = sign * (found.constant + at[-1, 1:] @ found.masses[is_used])

        # The weights must reproduce the constant and the modes in use, as optimal ones do.
        w = np.zeros(len(found.w))
        if rows.size and np.isfinite(at).all():
            on_rows = (evidence.means @ at[:-1])[rows]
            w[rows] = np.linalg.lstsq(on_rows.T, sign * at[-1], rcond=None)[0]
        return w, float(reached)

    def _solve_afresh(
        self, x: float, moved: float, signs: tuple[int, ...], tolerance: float
    ) -> tuple[Array, dict[int, _Proposal]]:
        """Return the two ends, and for each sign the last proposal, if it was good enough."""
        multiple, _, working = self.closest
        settled = {}

        # The solver's errors are widened until a function fits. The check uses the true ones.
        error = self.evidence.solved_error * max(1.0, 1.002 * multiple)
        allowed_misfit = 1 + tolerance * max(1 - multiple, 0.002)
        working = _grown(working, self.evidence.nearest(x, 4), np.empty(0), np.empty(0))
        # For each sign, the best proved limit on sign * f(x), and the solver's last optimum.
        limits = {-1: np.inf, 1: np.inf}
        reached = dict.fromkeys(signs, np.inf)
        waiting = list(signs)
        for n_done in range(_MOST_ROUNDS):
            attempts = dict(zip(waiting, self._propose(working, error, waiting, x), strict=True))
            proposals = {sign: found for sign, found in attempts.items() if found is not None}
            if len(proposals) < len(attempts):
                error = error * _LOOSENING
                continue

            # Decide how far above the solver's optimum a proved limit may stay.
            reached |= {sign: found.optimum for sign, found in proposals.items()}
            width = sum(reached.values()) if len(signs) == 2 else np.inf
            scale = max(width, 0.1 * error.min()) if width < np.inf else error.min()
            enough = min(tolerance * max(n_done - 1, 1), _LOOSEST) * scale

            # Check each proposal. A side goes round again if it lacks some rows or modes.
            waiting = []
            for sign, found in proposals.items():
                limit, parameters, phases = self.certify(found.w, sign, x, moved, enough / 4)
                limits[sign] = min(limits[sign], limit)
                rows = _violated(found.misfit, allowed_misfit)
                if rows.size or (limit - found.optimum > enough and parameters.size):
                    working = _grown(working, rows, parameters, phases)
                    waiting.append(sign)
                else:
                    settled[sign] = found
            if not waiting:
                break
        return np.array([-limits[-1], limits[1]]), settled

    def _propose(
        self, working: Working, error: Array, signs: list[int], x: float
    ) -> Iterator[_Proposal | None]:
        """Maximise each sign times f(x), or with a sign of 0, minimise the largest misfit."""
        evidence = self.evidence
        rows = working.rows

        # The unknowns are the constant and the modes' masses.
        at = self._design(working.parameters, working.phases, x)
        n_unknowns = at.shape[1]
        design = evidence.means @ at[:-1] / error[:, None]
        target = evidence.y / error

        for sign in signs:
            # Each row is limited from above and from below. The last inequality limits the mass.
            matrix = np.vstack([design[rows], -design[rows], np.arange(n_unknowns) > 0])
            limits = np.concatenate([abs(sign) + target[rows], abs(sign) - target[rows]])
            unit = float(np.median(error)) if sign else 1.0
            goal = sign * at[-1] / unit
            if not sign:  # the allowed misfit is one more unknown, to be made small
                matrix = np.column_stack([matrix, np.append(-np.ones(2 * len(rows)), 0)])
                goal = np.append(goal, -1)
            lower = np.append(-np.inf, np.zeros(len(goal) - 1))  # only the constant may be negative
            self.work += matrix.size + design.size // _ENTRIES_A_SOLVED + _OVERHEAD
            found = maximise(goal, matrix, np.append(limits, self.mass), lower)
            if found is None:
                yield None
                continue

            # A row's weight is the difference of its two multipliers.
            point, multipliers = found
            w = np.zeros(len(error))
            w[rows] = unit * (multipliers[: len(rows)] - multipliers[len(rows) : -1]) / error[rows]
            misfit = np.abs(design @ point[:n_unknowns] - target)
            optimum = float(unit * goal @ point)
            yield _Proposal(optimum, w, misfit, point[1:n_unknowns], point[0], working)


def _violated(misfit: Array, allowed: float) -> Array:
    """Index the worst row in each of several stretches."""
    rows = np.flatnonzero(misfit > allowed)
    parts = np.array_split(rows, min(len(rows), _NEW_ROWS)) if rows.size else []
    return np.array([part[misfit[part].argmax()] for part in parts], int)


def _pruned(working: Working, found: _Proposal, n_coarse: int, n_samples: int) -> Working:
    """Keep the coarse, the used and the newest modes, and the end rows and the worst ones."""
    is_kept = (found.masses > 0) | (np.arange(len(found.masses)) < n_coarse)
    is_kept[-_NEW_ROWS:] = True
    rows = np.append(np.argsort(-found.misfit, kind="stable")[:_FIRST_ROWS], [0, n_samples - 1])
    return Working(np.unique(rows), working.parameters[is_kept], working.phases[is_kept])


def _grown(working: Working, rows: Array, parameters: Array, phases: Array) -> Working:
    return Working(
        np.union1d(working.rows, rows),
        np.append(working.parameters, parameters),
        np.append(working.phases, phases),
    )
