"""What a user states about f and the noise, and what is said when the data contradict it."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._assumptions import (
    BandLimited,
    DampedModes,
    ExponentialDecay,
    PowerLawDecay,
    Shape,
    as_list,
    counts_months,
    restate,
    time_scale,
)
from .._certify.contradictions import DECAY, OUTSIDE_CLASS, RANGE
from .._certify.premises import SpeedLimit
from .._input.axis import Axis, as_month_starts
from .._input.training import Block, place, read_training, require_one_column
from .._polynomial.cut import Cut, fit_polynomials
from .._polynomial.plan import Request
from .._queries.statement import Statement
from .._screen.column import Found
from .._screen.search import search_block
from .._utils.arrays import Array
from .._utils.chebyshev import MAX_DEGREE
from .._utils.messages import AssumptionWarning, warn
from .._utils.sklearn_private import Interval, StrOptions

STATED_CONSTRAINTS: dict[str, Any] = {
    "rho": [StrOptions({"auto"}), Interval(Real, 1, None, closed="neither")],
    "noise_level": [StrOptions({"auto"}), Interval(Real, 0, None, closed="left")],
    "Q": [StrOptions({"auto"}), Interval(Real, 0, None, closed="neither")],
    "assume": [BandLimited, DampedModes, ExponentialDecay, PowerLawDecay, Shape, list, tuple, None],
    "noise": [StrOptions({"bounded", "gaussian"})],
}


class StatedParameters:
    """The parameters that a certificate rests on, as one call of ``fit`` finds them."""

    def __init__(self, estimator: Any, y_error: Any) -> None:
        self.estimator = estimator
        self.has_bars = y_error is not None
        self.assume = as_list(estimator.assume)
        self.rho = _number_or_none(estimator.rho)
        self.Q = _number_or_none(estimator.Q)
        self.noise_level = _number_or_none(estimator.noise_level)
        self.gaussian = estimator.noise == "gaussian"
        if self.assume and (self.rho or self.Q):
            raise ValueError("assume stands in for rho and Q. Give it or them, not both.")
        if self.has_bars and self.noise_level is not None:
            warn("y_error stands in for noise_level, which is not used. Give only one of them.")

    @property
    def summary(self) -> list[Any]:
        """What was stated, as plain values. While this is unchanged, a stream stays refuted."""
        noise = "bars" if self.has_bars else self.noise_level
        constants = ["auto" if value is None else value for value in (self.rho, self.Q, noise)]
        return [*constants, self.gaussian, repr(self.estimator.assume)]

    def read(self, *arguments: Any, reset: bool = True) -> list[Block]:
        """Read the arguments of ``fit``.

        Under ``assume``, monthly periods are dates in elapsed time, unless it counts in months.
        """
        blocks = read_training(self.estimator, *arguments, reset=reset)
        timed = [counts_months(each) for each in self.assume if time_scale(each)[0] is not None]
        if len(set(timed)) > 1 and blocks[0].columns[0].in_months:
            raise ValueError(
                "assume counts some times in months and some in days. Give all in one unit."
            )
        if not self.assume or any(timed):
            return blocks
        return [replace(b, columns=list(map(as_month_starts, b.columns))) for b in blocks]

    def can_certify_on(self, axis: Axis) -> bool:
        """Whether the axis counts time as ``assume`` does. That of a running stream may not."""
        if not (self.assume and axis.in_months):
            return True
        return any(map(counts_months, self.assume))

    def request(
        self,
        degree: str | Array,
        highest: int,
        axes: list[Axis],
        bar: float | None,
        extrapolation: str = "auto",
    ) -> Request:
        """Restate the parameters on [-1, 1]; ``bar`` is the unit of any error bars."""
        if self.assume:
            require_one_column(self.estimator, len(axes), " with assume")
        assumptions = [restate(each, axes[0]) for each in self.assume]
        speed_limit = next((each for each in assumptions if isinstance(each, SpeedLimit)), None)
        is_smooth = bool(assumptions or (self.rho and self.Q))
        # Error bars are standard deviations, unless a certificate can use them as limits.
        gaussian = self.gaussian or (bar is not None and not is_smooth)
        noise = self.noise_level if bar is None else bar
        return Request(
            self.rho,
            self.Q,
            noise,
            gaussian,
            speed_limit,
            assumptions,
            degree,
            highest,
            extrapolation,
        )

    def search(self, block: Block, x: Array, all_jumps: bool) -> Found:
        """Search a block. A target has no outliers if all its rows fit what was stated."""
        allowance = (self.noise_level or 0.0) if block.bars is None else 0.0
        if not (self.assume or self.rho):
            return search_block(block, x, all_jumps, allowance)

        # A function of the assumed class may itself bend between rows.
        placed = place(block.columns, getattr(self.estimator, "domain", None))
        degree = np.zeros(len(block.y), int)
        request = self.request(degree, MAX_DEGREE, placed.axes, block.largest_bar)
        bend = request.speed_limit.largest_bend(placed.x[0]) if request.speed_limit else 0.0
        found = search_block(block, x, all_jumps, allowance + bend)

        # Clear the suspects that do not refute the premises. With several columns, only an
        # estimator that states its interactions can test those.
        order = getattr(self.estimator, "interaction_order", 1 if len(x) == 1 else 0)
        suspects = np.flatnonzero(found.misses.any(axis=1))
        if request.can_certify and order and suspects.size:
            samples = block.select(suspects).samples(placed, order)
            cuts, _ = fit_polynomials(samples, replace(request, degree=degree[suspects]))
            for cut in cuts:
                if not cut.is_refuted:
                    found.misses[suspects[cut.targets]] = 0
        return found

    def tested_by(self, cuts: list[Cut]) -> Statement:
        """Return what was stated, with what the data refute of it and what to change."""
        noise_level = None if self.has_bars else self.noise_level
        stated = Statement(self.rho, self.Q, self.assume, noise_level, self.has_bars, self.gaussian)
        refuted = [cut for cut in cuts if cut.is_refuted]
        if not refuted:
            return stated
        targets = np.sort(np.concatenate([cut.targets for cut in refuted])).tolist()

        # Explain the first of them.
        first = min(refuted, key=lambda cut: cut.targets[0])
        verdict = first.model.verdict[0]
        if self.assume:
            failure = first.feasible_sets[0].least_noise() if first.feasible_sets else None
            finding = self._failed_assumption(verdict, failure) + self._noise_needed(failure)
        else:
            finding = self._failed_constants(verdict)
        return replace(stated, refuted=targets, finding=finding)

    def with_straying(self, statement: Statement, targets: list[int], n_targets: int) -> Statement:
        """With no stated noise an assumption cannot be refuted, but it may still fit badly."""
        if targets:
            where = f" of targets {targets}" if n_targets > 1 else ""
            warn(
                f"The samples{where} stray from assume={self.estimator.assume!r} by far more than "
                "their noise. The predictions obey it all the same, so check it, or leave it out.",
                AssumptionWarning,
            )
        return replace(statement, straying=targets)

    def _named(self, name: str) -> str:
        """Refer to a parameter in a message."""
        if name == "noise_level" and self.has_bars:
            return "y_error"
        value = getattr(self.estimator, name)
        return f"the estimated {name}" if isinstance(value, str) else f"{name}={value}"

    def _failed_constants(self, verdict: int) -> str:
        rho, Q, noise = map(self._named, ("rho", "Q", "noise_level"))
        name = "y_error" if self.has_bars else "noise_level"
        if verdict == RANGE:
            return f"The range of y is wider than {Q} allows. Raise Q."
        if verdict == DECAY:
            return (
                f"The residuals fall more slowly with the degree than {rho} and {Q} "
                "allow. Lower rho, or raise Q."
            )
        if self.rho is None and self.Q is None:
            return f"The residuals are larger than {noise} allows. Raise {name}."
        return (
            f"The residuals are larger than {noise} allows at {rho}. Raise {name}, or "
            "lower rho if the function is less smooth."
        )

    def _failed_assumption(self, verdict: int, failure: tuple[int, float] | None) -> str:
        """``failure`` indexes the assumption whose own test failed, if one did."""
        noise = self._named("noise_level")
        assume = self.assume[failure[0] if failure else 0]
        # The other tests are those of the first assumption that gives an ellipse.
        with_speed = [each for each in self.assume if isinstance(each, BandLimited | DampedModes)]
        if with_speed and (verdict != OUTSIDE_CLASS or not failure):
            assume = with_speed[0]

        if not isinstance(assume, BandLimited | DampedModes):
            return f"No function that obeys {assume!r} comes within {noise} of all samples."
        kind = type(assume).__name__
        if verdict == RANGE:
            return (
                f"y swings further than {kind} with amplitude={assume.amplitude} allows. "
                "Raise amplitude."
            )
        length, name = time_scale(assume)
        return (
            f"The samples change faster, or scatter more, than {kind} with {name}={length}, "
            f"amplitude={assume.amplitude} and {noise} allow. Shorten {name}, or allow more noise."
        )

    def _noise_needed(self, failure: tuple[int, float] | None) -> str:
        """Say how much noise would fit, given its multiple of the stated level."""
        if not failure:
            return ""
        multiple = failure[1]
        if np.isinf(multiple):
            return " At any noise level, its limits contradict each other over X's span."
        if self.has_bars or self.noise_level is None:
            return f" It would take {multiple:.3g} times that noise."
        if self.noise_level == 0:
            return " Give a noise_level above 0."
        return f" It would take noise_level={1.01 * multiple * self.noise_level:.3g} or more."


def _number_or_none(parameter: float | str) -> float | None:
    return None if isinstance(parameter, str) else float(parameter)
