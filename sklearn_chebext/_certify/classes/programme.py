"""Propose weights by linear programming, and check them.

The solver only proposes. Its answer proves something once the caller has checked it, and its
failure proves nothing: not that a programme is infeasible, nor that it is unbounded.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from .evidence import Evidence
from .interface import Encloser

_TIGHT = {
    "presolve": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# HiGHS cannot be interrupted. A sound solve takes about one step for each row, so it has stalled
# once it has taken this many, and two more for each row and column.
_LEAST_STEPS = 500


class Optimum(NamedTuple):
    """The best point that was found, and a nonnegative multiplier for each inequality."""

    point: Array
    multipliers: Array


def maximise(goal: Array, matrix: Any, limits: Array, lower: Array | float) -> Optimum | None:
    """Maximise goal·z where ``matrix`` z <= ``limits`` and z >= ``lower``. None is a failure."""
    if found := _simplex(goal, matrix, limits, lower, _TIGHT):
        return found

    # Try again at the solver's own tolerances, with each column and then each row of size 1.
    matrix = sparse.csc_array(matrix)
    column_sizes = _largest_entries(matrix, axis=0)
    matrix = matrix.multiply(1 / column_sizes[None, :])
    row_sizes = _largest_entries(matrix, axis=1)
    matrix = matrix.multiply(1 / row_sizes[:, None])
    goal = goal / column_sizes
    goal_size = np.abs(goal).max() or 1.0
    found = _simplex(goal / goal_size, matrix, limits / row_sizes, lower * column_sizes, {})
    if found is None:
        return None
    return Optimum(found.point / column_sizes, found.multipliers * goal_size / row_sizes)


def _largest_entries(matrix: Any, axis: int) -> Array:
    """Return the size of each row or column, within limits that keep its inverse finite."""
    sizes = abs(matrix).max(axis=axis).toarray().ravel()
    return np.maximum(sizes, 1e-12)


def _simplex(
    goal: Array, matrix: Any, limits: Array, lower: Array | float, options: dict[str, Any]
) -> Optimum | None:
    bounds = np.column_stack(np.broadcast_arrays(lower, np.full(len(goal), np.inf)))
    options = options | {"maxiter": _LEAST_STEPS + 2 * sum(matrix.shape)}
    try:
        found = optimize.linprog(
            -goal, matrix, limits, bounds=bounds, method="highs-ds", options=options
        )
    except ValueError:  # some number is not finite
        return None
    if not found.success:
        return None
    return Optimum(found.x, np.maximum(-found.ineqlin.marginals, 0))


# The share of an enclosure's width that may be left at each end. It starts at the first value and
# grows to the second, since later rounds gain less and cost more.
_TOLERANCE = 0.035
_LOOSEST = 0.08
_MOST_ROUNDS = 25
# A programme gains at most this many rows in a round, and starts from twice as many.
_NEW_ROWS = 12
# After a failed solve the errors are multiplied by this, which conditions it better.
_LOOSENING = 4
# Past the samples, the programme is solved at distances that are powers of this ratio. Other points
# reuse the next such solution if it leaves at most the second share of the width at each end.
_ANCHOR_RATIO = 4
_REUSE_TOLERANCE = 0.02
# In time, 8 entries that are only evaluated equal one that is solved for, and a call of the solver
# equals 2000 of those.
_ENTRIES_A_SOLVED = 8
_OVERHEAD = 2000


class _Proposal(NamedTuple):
    """A solver's unchecked answer.

    ``w`` has a weight for each row, and ``misfit`` each row's misfit over its error. The function
    that reaches the ``optimum`` is a ``constant`` plus ``masses`` times ``modes``.
    """

    optimum: float
    w: Array
    misfit: Array
    constant: float
    masses: Array
    modes: Array


class ClosestFit(NamedTuple):
    """The least multiple of the errors at which a function fits, and what decides it."""

    multiple: float
    is_refuted: bool
    rows: Array
    modes: Array


class ModeClass(Encloser):
    """Functions that are a constant plus a positive mixture of modes, of total at most ``mass``.

    Both the rows and the modes are too many for one programme. It starts with a few, and adds
    those that its solution violates most (cutting planes and column generation). An array of
    ``modes`` has their parameters, with one mode to each index of its first axis.

    No constant is above ``largest_constant``. ``work`` counts the entries of all programmes so far.
    """

    def __init__(self, evidence: Evidence, mass: float, largest_constant: float) -> None:
        self.evidence = evidence
        self.mass = mass
        self.largest_constant = largest_constant
        self.work = 0
        self._anchors: dict[float, dict[int, _Proposal]] = {}

    @abstractmethod
    def first_modes(self) -> Array:
        """Return a coarse set of modes."""

    @abstractmethod
    def evaluate(self, modes: Array, x: Array) -> Array:
        """Evaluate modes, shape (point, mode)."""

    @abstractmethod
    def last_term(self, q: Array, x: Array, moved: Array, enough: float) -> tuple[float, Array]:
        """Limit the sum of q times f(x) over the class, leaving out f's constant.

        All x but the last are samples. The limit may be loose by ``enough``. Also return the modes
        for which the sum is largest.
        """

    def certify(
        self, w: Array, sign: int, x: float, moved: float, enough: float
    ) -> tuple[float, Array]:
        """Limit ``sign`` times f(x) from above, for any w at all. Also name the worst modes."""
        evidence = self.evidence
        on_samples, lost = evidence.on_samples(w)
        used = np.flatnonzero(on_samples)
        # The inequality's last term is a sum of q f(points): over the samples used, and x.
        q = np.append(-on_samples[used], sign)
        shifts = np.append(np.full(len(used), evidence.moved), moved)
        last, worst = self.last_term(q, np.append(evidence.x[used], x), shifts, enough)
        # No computed w reproduces a constant exactly.
        left = abs(q.sum()) + 3 * rounding.of_sum(len(q)) * np.abs(q).sum()
        total = evidence.limit(w) + last + left * self.largest_constant + lost
        return total + 5 * EPS * (abs(total) + abs(last)), worst

    @cached_property
    def closest(self) -> ClosestFit:
        """Find the least multiple of the errors at which a function fits."""
        evidence = self.evidence
        last = len(evidence.x) - 1
        # Start from evenly spread samples, and the last row: with Gaussian noise, the mean of all.
        rows = np.union1d(np.linspace(0, last, 2 * _NEW_ROWS).astype(int), len(evidence.y) - 1)
        modes = self.first_modes()
        n_coarse = len(modes)
        error = evidence.solved_error
        multiple = np.inf
        is_refuted = False
        for _ in range(_MOST_ROUNDS):
            proposals = self._propose(rows, modes, error, [0], evidence.x[0])
            if not proposals:
                error = error * _LOOSENING
                continue
            found = proposals[0]
            multiple = (found.misfit * error / evidence.solved_error).max()

            # With a sign of 0 the inequality reads 0 <= limit, so a negative limit is a refutation.
            enough = 1e-3 * max(-found.optimum, 0.1)
            limit, worst = self.certify(found.w, 0, evidence.x[0], 0.0, enough)
            is_refuted |= limit < 0

            # Stop if a function fits, or if no other row or mode would change the answer.
            violated = _violated(found.misfit, 1e-3 - 1.001 * found.optimum)
            has_all_modes = limit - evidence.limit(found.w) < 3 * enough or not worst.size
            if found.misfit.max() < 1 or (has_all_modes and not violated.size):
                # Keep the worst rows and the end ones, and the coarse, the used and the new modes.
                worst_rows = np.argsort(-found.misfit, kind="stable")[: 2 * _NEW_ROWS]
                is_kept = found.masses > 0
                is_kept[:n_coarse] = True
                is_kept[-_NEW_ROWS:] = True
                rows = np.union1d(worst_rows, [0, last])
                modes = modes[is_kept]
                break
            rows = np.union1d(rows, violated)
            modes = np.concatenate([modes, worst])
        return ClosestFit(multiple, is_refuted, rows, modes)

    def noise_needed(self) -> float:
        return max(self.closest.multiple, 1) if self.closest.is_refuted else 0

    def ends(self, x: Array, moved: Array) -> Array:
        return np.transpose(list(map(self.at, x, moved)))

    def at(self, x: float, moved: float) -> Array:
        """Return the low and the high end at one x."""
        ends = self._from_anchor(x, moved)
        return self.solve(x, moved, [-1, 1])[0] if ends is None else ends

    def _from_anchor(self, x: float, moved: float) -> Array | None:
        """Enclose f(x) without the solver, or return None if that is too loose.

        Past the samples, the same two functions are nearly the lowest and the highest over long
        stretches. The anchor depends on x alone, so no point's result depends on another's.
        """
        edge = self.evidence.x[-1]
        if not edge < x < np.inf:
            return None
        anchor = edge + _ANCHOR_RATIO ** np.ceil(np.log(x - edge) / np.log(_ANCHOR_RATIO))
        if anchor not in self._anchors:
            # Solve it more tightly, to leave most of the tolerance for the move to x.
            _, self._anchors[anchor] = self.solve(anchor, 0.0, [-1, 1], _REUSE_TOLERANCE / 4)
        proposals = self._anchors[anchor]
        if len(proposals) < 2:
            return None

        # Those two functions fit the samples, so no range can be much narrower than their gap.
        moved_to_x = [(sign, *self._moved_to(proposals[sign], sign, x)) for sign in (-1, 1)]
        enough = _REUSE_TOLERANCE * sum(reached for _, _, reached in moved_to_x)

        # Only ``certify`` proves a limit, and it does so at x itself, whatever the weights.
        ends = []
        for sign, w, reached in moved_to_x:
            limit, _ = self.certify(w, sign, x, moved, enough / 4)
            if not limit - reached <= enough:
                return None
            ends.append(sign * limit)
        return np.array(ends)

    def _design(self, modes: Array, x: float) -> tuple[Array, Array]:
        """Evaluate the constant and some modes: their means by row, and their values at x."""
        at = np.insert(self.evaluate(modes, np.append(self.evidence.x, x)), 0, 1, axis=1)
        return self.evidence.means @ at[:-1], at[-1]

    def _moved_to(self, found: _Proposal, sign: int, x: float) -> tuple[Array, float]:
        """Return weights for x on a proposal's rows, and ``sign`` times its function at x."""
        rows = np.flatnonzero(found.w)
        is_used = found.masses > 0
        design, at_x = self._design(found.modes[is_used], x)
        # The weights must reproduce the constant and the modes in use, as optimal ones do.
        w = np.zeros(len(found.w))
        if np.isfinite(at_x).all():
            w[rows] = np.linalg.lstsq(design[rows].T, sign * at_x, rcond=None)[0]
        return w, sign * (found.constant + at_x[1:] @ found.masses[is_used])

    def solve(
        self, x: float, moved: float, signs: list[int], tolerance: float = _TOLERANCE
    ) -> tuple[Array, dict[int, _Proposal]]:
        """Return the low and the high end at x, of which only those of ``signs`` are looked for.

        Also return each sign's last proposal, if it was good enough.
        """
        multiple, _, rows, modes = self.closest
        rows = np.union1d(rows, self.evidence.nearest(x, 4))
        # The solver's errors are widened until a function fits. The check uses the true ones.
        error = self.evidence.solved_error * max(1.0, 1.002 * multiple)
        allowed_misfit = 1 + tolerance * max(1 - multiple, 0.002)

        # For each sign, the best proved limit on sign * f(x), and the solver's last optimum.
        limits = {-1: np.inf, 1: np.inf}
        reached = dict(limits)
        settled: dict[int, _Proposal] = {}
        for n_done in range(_MOST_ROUNDS):
            waiting = [sign for sign in signs if sign not in settled]
            if not waiting or np.isinf(multiple):  # or the solver found no function to start from
                break
            proposals = self._propose(rows, modes, error, waiting, x)
            if not proposals:
                error = error * _LOOSENING
                continue

            # Decide how far above the solver's optimum a proved limit may stay.
            reached |= {sign: found.optimum for sign, found in proposals.items()}
            width = sum(reached.values())
            scale = max(width, 0.1 * error.min()) if width < np.inf else error.min()
            enough = min(tolerance * max(n_done - 1, 1), _LOOSEST) * scale

            # Check each proposal. A side goes round again if it lacks some rows or modes.
            for sign, found in proposals.items():
                limit, worst = self.certify(found.w, sign, x, moved, enough / 4)
                limits[sign] = min(limits[sign], limit)
                violated = _violated(found.misfit, allowed_misfit)
                if violated.size or (limit - found.optimum > enough and worst.size):
                    rows = np.union1d(rows, violated)
                    modes = np.concatenate([modes, worst])
                else:
                    settled[sign] = found
        return np.array([-limits[-1], limits[1]]), settled

    def _propose(
        self, rows: Array, modes: Array, error: Array, signs: list[int], x: float
    ) -> dict[int, _Proposal]:
        """Maximise each sign times f(x), or with a sign of 0, minimise the largest misfit.

        The unknowns are the constant and the modes' masses. If any solve fails, return nothing.
        """
        design, at_x = self._design(modes, x)
        design = design / error[:, None]
        target = self.evidence.y / error
        n_unknowns = len(at_x)
        proposals = {}
        for sign in signs:
            # Each row is limited from above and from below. The last inequality limits the mass.
            matrix = np.vstack([design[rows], -design[rows], np.arange(n_unknowns) > 0])
            limits = np.hstack([abs(sign) + target[rows], abs(sign) - target[rows], self.mass])
            unit = np.median(error) if sign else 1.0
            goal = sign * at_x / unit
            if not sign:  # the allowed misfit is one more unknown, to be made small
                matrix = np.column_stack([matrix, np.append(-np.ones(2 * len(rows)), 0)])
                goal = np.append(goal, -1)
            lower = np.append(-np.inf, np.zeros(len(goal) - 1))  # only the constant may be negative
            self.work += matrix.size + design.size // _ENTRIES_A_SOLVED + _OVERHEAD
            found = maximise(goal, matrix, limits, lower)
            if found is None:
                return {}

            # A row's weight is the difference of its two multipliers.
            point, multipliers = found
            above, below = np.split(multipliers[:-1], 2)
            w = np.zeros(len(error))
            w[rows] = unit * (above - below) / error[rows]
            misfit = np.abs(design @ point[:n_unknowns] - target)
            optimum = unit * goal @ point
            proposals[sign] = _Proposal(optimum, w, misfit, point[0], point[1:n_unknowns], modes)
        return proposals


def _violated(misfit: Array, allowed: float) -> Array:
    """Index the worst row in each of several stretches."""
    parts = np.array_split(np.flatnonzero(misfit > allowed), _NEW_ROWS)
    return np.array([part[misfit[part].argmax()] for part in parts if part.size], int)
