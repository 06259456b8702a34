"""Propose weights by linear programming, and check them: the solver is never trusted."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from .evidence import Evidence
from .solver import maximise

# The share of an enclosure's width that may be left at each end: at first, and at most, since
# later rounds gain less and cost more.
_TOLERANCE, _LOOSEST, _MOST_ROUNDS = 0.035, 0.08, 25
# A programme starts from so many rows, and gains at most so many in a round.
_FIRST_ROWS, _NEW_ROWS = 24, 12
# After a failed solve the errors are made so many times larger, since that conditions it better.
_LOOSENING = 4


class Working(NamedTuple):
    """The rows and the modes that a programme holds so far. A mode is its parameter and phase."""

    rows: Array
    parameters: Array
    phases: Array


class ModeClass(ABC):
    """Functions that are a constant plus a positive mixture of modes, of total at most ``mass``.

    Both the rows and the modes are too many for one programme. It starts with a few, and adds
    those that its solution violates most.
    """

    evidence: Evidence
    mass: float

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
        """Limit the sum of q times f(x), less its constant, and name the modes that are worst."""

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
        q, points = np.append(-on_samples[used], sign), np.append(evidence.x[used], x)
        shifts = np.append(np.full(len(used), evidence.moved), moved)
        last, parameters, phases = self.last_term(q[q != 0], points[q != 0], shifts[q != 0], enough)
        # No computed w reproduces a constant exactly.
        left = abs(q.sum()) + 3 * rounding.of_sum(len(q)) * np.abs(q).sum()
        total = evidence.limit(w) + last + left * self.largest_constant() + lost @ evidence.sizes
        return total + 5 * EPS * (abs(total) + abs(last)), parameters, phases

    @cached_property
    def closest(self) -> tuple[float, bool, Working]:
        """Return the least multiple of the errors at which a function fits, if that is proved to
        be above 1, and the rows and modes that bind."""
        evidence, n = self.evidence, len(self.evidence.x)
        rows = np.append(np.linspace(0, n - 1, _FIRST_ROWS).astype(int), len(evidence.y) - 1)
        working, error = Working(np.unique(rows), *self.first_modes()), evidence.solved_error
        multiple, is_refuted, coarse = np.inf, False, len(working.parameters)
        for _ in range(_MOST_ROUNDS):
            if (found := self._solve(working, error, 0, evidence.x[0])) is None:
                error = error * _LOOSENING
                continue
            least, w, misfit, _ = found
            multiple = float((misfit * error / evidence.solved_error).max())
            enough = 1e-3 * max(-least, 0.1)
            limit, *worst = self.certify(w, 0, evidence.x[0], 0.0, enough)
            is_refuted |= limit < 0
            rows = _violated(misfit, -least * 1.001 + 1e-3)
            is_settled = limit - evidence.limit(w) < 3 * enough or not worst[0].size
            if misfit.max() < 1 or (is_settled and not rows.size):
                break
            working = _grown(working, rows, *worst)
        else:
            found = None
        if found is not None:  # keep the modes that were tried last, and the rows that nearly bind
            is_kept = (found[3] > 0) | (np.arange(len(found[3])) < coarse)
            is_kept[-_NEW_ROWS:] = True
            rows = np.append(np.argsort(-found[2], kind="stable")[:_FIRST_ROWS], [0, n - 1])
            working = Working(np.unique(rows), working.parameters[is_kept], working.phases[is_kept])
        return multiple, is_refuted, working

    def least_noise(self) -> tuple[float, bool]:
        return self.closest[:2]

    def solve(self, x: float, moved: float, signs: tuple[int, ...] = (-1, 1)) -> Array:
        """Return the low and the high end at x; only those of ``signs`` are looked for."""
        multiple, _, working = self.closest
        error = self.evidence.solved_error * max(1.0, 1.002 * multiple)
        working = _grown(working, self.evidence.nearest(x, 4), np.empty(0), np.empty(0))
        limits, reached = {-1: np.inf, 1: np.inf}, dict.fromkeys(signs, np.inf)
        waiting, allowed = list(signs), 1 + _TOLERANCE * max(1 - multiple, 0.002)
        for done in range(_MOST_ROUNDS if np.isfinite(multiple) else 0):
            solved = {sign: self._solve(working, error, sign, x) for sign in waiting}
            if not all(solved.values()):
                error = error * _LOOSENING
                continue
            reached |= {sign: found[0] for sign, found in solved.items() if found}
            width = sum(reached.values()) if len(signs) == 2 else np.inf
            enough = min(_TOLERANCE * max(done - 1, 1), _LOOSEST) * (
                max(width, 0.1 * error.min()) if width < np.inf else error.min()
            )
            waiting = []
            for sign, found in solved.items():
                if found:
                    limit, *worst = self.certify(found[1], sign, x, moved, enough / 4)
                    limits[sign], rows = min(limits[sign], limit), _violated(found[2], allowed)
                    if rows.size or (limit - found[0] > enough and worst[0].size):
                        working = _grown(working, rows, *worst)
                        waiting.append(sign)
            if not waiting:
                break
        return np.array([-limits[-1], limits[1]])

    def _solve(
        self, working: Working, error: Array, sign: int, x: float
    ) -> tuple[float, Array, Array, Array] | None:
        """Maximise ``sign`` times f(x), or with no sign, minimise the misfit.

        Return the optimum, the weights, each row's misfit over its error, and the modes' masses.
        """
        evidence, rows, unit = self.evidence, working.rows, float(np.median(error))
        at = self.modes(working.parameters, working.phases, np.append(evidence.x, x))
        at = np.column_stack([np.ones(len(at)), at])
        design = evidence.means @ at[:-1] / error[:, None]
        matrix = np.vstack([design[rows], -design[rows], np.arange(at.shape[1]) > 0])
        target = evidence.y[rows] / error[rows]
        limits = np.concatenate([target + abs(sign), abs(sign) - target, [self.mass]])
        goal = sign * at[-1] / unit
        if not sign:
            matrix, goal = (
                np.column_stack([matrix, np.append(-np.ones(2 * len(rows)), 0)]),
                np.append(goal, -1),
            )
        lower = np.append(-np.inf, np.zeros(len(goal) - 1))  # only the constant may be negative
        if (found := maximise(goal, matrix, limits, lower)) is None:
            return None
        (z, multipliers), unit, w = found, unit if sign else 1.0, np.zeros(len(error))
        w[rows] = unit * (multipliers[: len(rows)] - multipliers[len(rows) : -1]) / error[rows]
        misfit = np.abs(design @ z[: at.shape[1]] - evidence.y / error)
        return float(unit * goal @ z), w, misfit, z[1 : at.shape[1]]


def _violated(misfit: Array, allowed: float) -> Array:
    """Index the worst row in each of several stretches."""
    rows = np.flatnonzero(misfit > allowed)
    parts = np.array_split(rows, min(len(rows), _NEW_ROWS)) if rows.size else []
    return np.array([part[misfit[part].argmax()] for part in parts], int)


def _grown(working: Working, rows: Array, parameters: Array, phases: Array) -> Working:
    return Working(
        np.union1d(working.rows, rows),
        np.append(working.parameters, parameters),
        np.append(working.phases, phases),
    )
