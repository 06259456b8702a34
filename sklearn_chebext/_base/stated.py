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
from .._certify.contradictions import CONSISTENT, DECAY, OUTSIDE_CLASS, RANGE
from .._certify.premises import SpeedLimit
from .._polynomial.model import fit_polynomials
from .._polynomial.plan import Request
from .._utils.arrays import Array
from .._utils.chebyshev import MAX_DEGREE
from .._utils.messages import warn
from .._utils.sklearn_private import Interval, StrOptions
from .._validation.axis import Axis, as_month_starts
from .._validation.outliers import outlying_cells
from .._validation.training import Block, place, read_training, require_one_column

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
        self.estimator, self.has_bars = estimator, y_error is not None
        self.assume = as_list(estimator.assume)
        self.rho, self.Q, self.noise_level = (
            None if isinstance(given, str) else float(given)
            for given in (estimator.rho, estimator.Q, estimator.noise_level)
        )
        self.gaussian = estimator.noise == "gaussian"
        if self.assume and (self.rho or self.Q):
            raise ValueError("assume stands in for rho and Q. Give it or them, not both.")
        if self.has_bars and self.noise_level is not None:
            warn("y_error stands in for noise_level, which is not used. Give only one of them.")

    @property
    def summary(self) -> list[Any]:
        """What a verdict is about. A stream's verdicts stand for as long as this does."""
        noise = "bars" if self.has_bars else self.noise_level
        constants = ["auto" if value is None else value for value in (self.rho, self.Q, noise)]
        return [*constants, self.gaussian, repr(self.estimator.assume)]

    def read(self, *arguments: Any, reset: bool = True) -> list[Block]:
        """Read the arguments of ``fit``. Months are equal only if an assumption counts them."""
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
        self, degree: str | Array, highest: int, axes: list[Axis], bar: float | None
    ) -> Request:
        """Restate the parameters on [-1, 1]; ``bar`` is the unit of any error bars."""
        if self.assume:
            require_one_column(self.estimator, len(axes), " with assume")
        assumptions = [restate(each, axes[0]) for each in self.assume]
        speed_limit = next((each for each in assumptions if isinstance(each, SpeedLimit)), None)
        is_smooth = bool(assumptions or (self.rho and self.Q))
        gaussian = self.gaussian or (bar is not None and not is_smooth)
        noise = self.noise_level if bar is None else bar
        return Request(self.rho, self.Q, noise, gaussian, speed_limit, assumptions, degree, highest)

    def find_outliers(self, block: Block, x: Array) -> Array:
        """Mark the outlying cells. Rows that agree with what was stated are none."""
        domain = getattr(self.estimator, "domain", None)
        placed = place(block.columns, domain) if self.assume or self.rho else None
        noise = (self.noise_level or 0.0) * (block.bars is None)
        if placed is None:
            return outlying_cells(block, x, noise)
        degree = np.zeros(len(block.y), int)
        request = self.request(degree, MAX_DEGREE, placed.axes, block.largest_bar)
        bend = request.speed_limit.largest_bend(placed.x[0]) if request.speed_limit else 0.0
        is_outlier = outlying_cells(block, x, noise + bend)
        order = getattr(self.estimator, "interaction_order", 1 if len(x) == 1 else 0)
        if request.can_certify and order and (some := np.flatnonzero(is_outlier.any(axis=1))).size:
            samples = block.select(some).samples(placed, order)
            ((_, model),) = fit_polynomials(samples, replace(request, degree=degree[some]))
            is_outlier[some[model.verdict == CONSISTENT]] = False
        return is_outlier

    def contradiction(self, verdict: Array, models: dict[int, tuple[Any, int]]) -> str:
        """Say what the data refute, and what to change. This is empty if they refute nothing.

        ``models`` has each target's model, and its position there.
        """
        if not verdict.any():
            return ""
        where = "" if len(verdict) == 1 else f" (targets {np.flatnonzero(verdict).tolist()})"
        model, position = models[first := int(np.argmax(verdict > 0))]
        failure = model.classes[position].least_noise() if model.classes else None
        return f"{self._finding(verdict[first], failure)} The bound is not certified{where}."

    def _finding(self, verdict: int, failure: tuple[int, float] | None) -> str:
        rho, Q, noise = (
            f"the estimated {name}" if isinstance(value, str) else f"{name}={value}"
            for name in ("rho", "Q", "noise_level")
            for value in [getattr(self.estimator, name)]
        )
        noise, name = ("y_error",) * 2 if self.has_bars else (noise, "noise_level")
        if self.assume:
            return self._failed_assumption(verdict, failure, noise)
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

    def _failed_assumption(
        self, verdict: int, failure: tuple[int, float] | None, noise: str
    ) -> str:
        with_speed = [each for each in self.assume if isinstance(each, BandLimited | DampedModes)]
        assume = (
            with_speed[0]
            if with_speed and (verdict != OUTSIDE_CLASS or not failure)
            else self.assume[failure[0] if failure else 0]
        )
        kind = type(assume).__name__
        if not isinstance(assume, BandLimited | DampedModes):
            finding = f"No function that obeys {assume!r} comes within {noise} of all samples."
        elif verdict == RANGE:
            finding = f"y swings further than {kind} with amplitude={assume.amplitude} allows. "
            finding += "Raise amplitude."
        else:
            length, time = time_scale(assume)
            finding = (
                f"The samples change faster, or scatter more, than {kind} with "
                f"{time}={length}, amplitude="
                f"{assume.amplitude} and {noise} allow. Shorten {time}, or allow more noise."
            )
        if not failure:
            return finding
        if np.isinf(multiple := failure[1]):
            return f"{finding} No noise would do: its limits contradict each other over X's span."
        if self.noise_level == 0 and not self.has_bars:
            return f"{finding} Give a noise_level above 0."
        if self.has_bars or not self.noise_level:
            return f"{finding} It would take {multiple:.3g} times that noise."
        return (
            f"{finding} It would take noise_level={1.01 * multiple * self.noise_level:.3g} or more."
        )
