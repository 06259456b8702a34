"""What a user states about f and the noise, and what is said when the data contradict it."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._assumptions import as_list, counts_months, restate
from .._certify.contradictions import DECAY, OUTSIDE_CLASS, RANGE, RESIDUALS
from .._certify.premises import SpeedLimit
from .._input.axis import Axis, as_month_starts
from .._input.training import Block, place, read_training, require_one_column
from .._polynomial.cut import Cut, fit_polynomials
from .._polynomial.plan import MAX_TERMS, Request
from .._queries.statement import Statement
from .._screen.column import Found
from .._screen.search import search_block
from .._utils.arrays import Array
from .._utils.chebyshev import Terms
from .._utils.messages import AssumptionWarning, warn
from .._utils.sklearn_private import Interval, StrOptions
from .enclosures import EnclosureMixin
from .extrapolator import BaseExtrapolator

CONSTANTS = "rho", "Q", "noise_level"
_FINDINGS = {
    RANGE: "The range of y is wider than what was stated allows: {}. Raise Q, or the amplitude.",
    RESIDUALS: "The residuals are larger than what was stated allows: {}. Allow more noise, or a "
    "rougher function.",
    DECAY: "The residuals fall more slowly with the degree than what was stated allows: {}. Allow "
    "a rougher or a larger function.",
    OUTSIDE_CLASS: "No function obeys what was stated and fits all the samples: {}.",
}


class StatedMixin(EnclosureMixin):
    """For an extrapolator that takes the parameters that a certificate rests on."""

    _parameter_constraints = BaseExtrapolator._parameter_constraints | {
        "rho": [StrOptions({"auto"}), Interval(Real, 1, None, closed="neither")],
        "noise_level": [StrOptions({"auto"}), Interval(Real, 0, None, closed="left")],
        "Q": [StrOptions({"auto"}), Interval(Real, 0, None, closed="neither")],
        "assume": "no_validation",  # as_list checks it
        "noise": [StrOptions({"bounded", "gaussian"})],
    }
    assume: Any
    noise: str

    def _read(
        self, X: Any, y: Any, sample_weight: Any, y_error: Any, reset: bool = True
    ) -> list[Block]:
        """Note in ``_statement`` what is stated now, and read the arguments of ``fit``."""
        values = {name: getattr(self, name) for name in CONSTANTS}
        given: Any = {name: float(value) for name, value in values.items() if value != "auto"}
        assume = as_list(self.assume)
        has_bars = y_error is not None
        if assume and given.keys() - {"noise_level"}:
            raise ValueError("assume stands in for rho and Q. Give it or them, not both.")
        if has_bars and given.pop("noise_level", None) is not None:
            warn("y_error stands in for noise_level, which is not used. Give only one of them.")
        gaussian = self.noise == "gaussian"
        self._statement = Statement(**given, assume=assume, has_bars=has_bars, gaussian=gaussian)

        blocks = read_training(self, X, y, sample_weight, y_error, reset=reset)
        if self.n_features_in_ > MAX_TERMS:
            raise ValueError(
                f"X has {self.n_features_in_} columns, beyond the limit of {MAX_TERMS} terms. Use "
                "fewer columns."
            )

        # Under assume, monthly periods are dates in elapsed time, unless it counts in months.
        timed = {counts_months(each) for each in assume if each._time is not None}
        if len(timed) > 1 and blocks[0].columns[0].in_months:
            raise ValueError(
                "assume counts some times in months and some in days. Give all in one unit."
            )
        if not assume or any(timed):
            return blocks
        return [replace(b, columns=list(map(as_month_starts, b.columns))) for b in blocks]

    def _request(self, axes: list[Axis], bar: float | None) -> Request:
        """Restate the statement on [-1, 1]; ``bar`` is the unit of any error bars."""
        stated = self._statement
        if stated.assume:
            require_one_column(self, len(axes), " with assume")
        assumptions = [restate(each, axes[0]) for each in stated.assume]
        speed_limit = next((each for each in assumptions if isinstance(each, SpeedLimit)), None)
        # Error bars are standard deviations, unless a certificate can use them as limits.
        gaussian = stated.gaussian or (bar is not None and not stated.has_smoothness)
        noise = stated.noise_level if bar is None else bar
        terms = Terms(len(axes), min(int(getattr(self, "interaction_order", 1)), len(axes)))
        return Request(stated.rho, stated.Q, noise, gaussian, speed_limit, assumptions, axes, terms)

    def _search(self, block: Block, x: Array, all_jumps: bool) -> Found:
        """Search a block. A target has no outliers if all its rows fit what was stated."""
        stated = self._statement
        allowance = stated.noise_level or 0.0
        if not (stated.assume or stated.rho):
            return search_block(block, x, all_jumps, allowance)

        # A function of the assumed class may itself bend between rows.
        placed = place(block.columns, getattr(self, "domain", None))
        request = replace(self._request(placed.axes, block.largest_bar), degree=0)
        bend = request.speed_limit.largest_bend(placed.x[0]) if request.speed_limit else 0.0
        found = search_block(block, x, all_jumps, allowance + bend)

        # Clear the suspects that do not refute the premises.
        suspects = np.flatnonzero(found.misses.any(axis=1))
        if suspects.size and request.can_certify and not self._obstacle_to_certificate():
            samples = block.select(suspects).samples(placed, request.terms.order)
            for cut in fit_polynomials(samples, request, suspects):
                if not cut.is_refuted:
                    found.misses[cut.targets] = 0
        return found

    def _note_refutation(self, cut: Cut) -> None:
        """Add some targets to those that refute the statement, and explain the first."""
        stated = self._statement
        refuted = sorted(stated.refuted + cut.targets.tolist())
        finding = stated.finding or _explain(stated, cut)
        self._statement = replace(stated, refuted=refuted, finding=finding)

    def _note_straying(self, targets: list[int]) -> None:
        """Warn of targets that fit ``assume`` badly. With no stated noise they cannot refute it."""
        self._statement = replace(self._statement, straying=sorted(targets))
        if targets:
            where = "" if self._y_is_1d else f" of targets {sorted(targets)}"
            warn(
                f"The samples{where} stray from assume={self.assume!r} by far more than "
                "their noise. The predictions obey it all the same, so check it, or leave it out.",
                AssumptionWarning,
            )


def _explain(stated: Statement, cut: Cut) -> str:
    """Say how a cut's first target refutes the statement, and what to change."""
    failure = cut.feasible_sets[0].least_noise() if cut.feasible_sets else None
    named = list(map(repr, stated.assume))
    if failure and cut.verdict == OUTSIDE_CLASS:  # the test of one assumption alone
        named = [named[failure[0]]]
    named += [
        f"{name}={value}" for name in CONSTANTS if (value := getattr(stated, name)) is not None
    ]
    if stated.has_bars:
        named.append("y_error")
    finding = _FINDINGS[cut.verdict].format(", ".join(named))
    if not failure:
        return finding

    # Say how much noise would fit.
    _, multiple = failure
    if np.isinf(multiple):
        return f"{finding} At any noise level, its limits contradict each other over X's span."
    if stated.noise_level is None:
        return f"{finding} It would take {multiple:.3g} times that noise."
    if stated.noise_level == 0:
        return f"{finding} Give a noise_level above 0."
    return (
        f"{finding} It would take noise_level={1.01 * multiple * stated.noise_level:.3g} or more."
    )
