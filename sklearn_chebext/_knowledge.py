"""What a user states about f and the noise, and what is said when the data contradict it."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ._arrays import Array
from ._assumptions import (
    Assumption,
    BandLimited,
    DampedModes,
    counts_months,
    physics_on,
    time_scale,
)
from ._certify.contradictions import CONSISTENT, DECAY, RANGE
from ._chebyshev import MAX_DEGREE
from ._messages import warn
from ._outliers import outlying_cells
from ._polynomial.model import fit_polynomials
from ._polynomial.plan import Request
from ._sklearn_private import Interval, StrOptions
from ._validation.axis import Axis
from ._validation.training import Block, place, read_training, require_one_column

KNOWLEDGE_CONSTRAINTS: dict[str, Any] = {
    "rho": [StrOptions({"auto"}), Interval(Real, 1, None, closed="neither")],
    "noise_level": [StrOptions({"auto"}), Interval(Real, 0, None, closed="left")],
    "Q": [StrOptions({"auto"}), Interval(Real, 0, None, closed="neither")],
    "assume": [BandLimited, DampedModes, None],
    "noise": [StrOptions({"bounded", "gaussian"})],
}


class Knowledge:
    """The parameters that a certificate rests on, as one call of ``fit`` finds them."""

    def __init__(self, estimator: Any, y_error: Any) -> None:
        self.estimator, self.has_bars = estimator, y_error is not None
        self.assume: Assumption | None = estimator.assume
        self.rho, self.Q, self.noise_level = (
            None if isinstance(given, str) else float(given)
            for given in (estimator.rho, estimator.Q, estimator.noise_level)
        )
        self.gaussian = estimator.noise == "gaussian"
        if self.assume is not None and (self.rho or self.Q):
            raise ValueError("assume stands in for rho and Q. Give it or them, not both.")
        if self.has_bars and self.noise_level is not None:
            warn("y_error stands in for noise_level, which is not used. Give only one of them.")

    @property
    def statement(self) -> list[Any]:
        """What a verdict is about. A stream's verdicts stand for as long as this does."""
        noise = "bars" if self.has_bars else self.noise_level
        constants = ["auto" if value is None else value for value in (self.rho, self.Q, noise)]
        return [*constants, self.gaussian, repr(self.assume)]

    def read(self, *arguments: Any, reset: bool = True) -> list[Block]:
        """Read the arguments of ``fit``. Under an assumption in days, months are unequal."""
        blocks = read_training(self.estimator, *arguments, reset=reset)
        if self.assume is None or counts_months(self.assume):
            return blocks
        return [
            replace(b, columns=[c._replace(in_months=False) for c in b.columns]) for b in blocks
        ]

    def request(
        self, degree: str | Array, highest: int, axes: list[Axis], bar: float | None
    ) -> Request:
        """Restate the parameters on [-1, 1]; ``bar`` is the unit of any error bars."""
        physics = None
        if self.assume is not None:
            require_one_column(self.estimator, len(axes), " with assume")
            physics = physics_on(axes[0], self.assume)
        is_smooth = bool(physics or (self.rho and self.Q))
        gaussian = self.gaussian or (bar is not None and not is_smooth)
        noise = self.noise_level if bar is None else bar
        return Request(self.rho, self.Q, noise, gaussian, physics, degree, highest)

    def find_outliers(self, block: Block, x: Array) -> Array:
        """Mark the outlying cells. Rows that agree with what was stated are none."""
        domain = getattr(self.estimator, "domain", None)
        placed = place(block.columns, domain) if self.assume or self.rho else None
        noise = (self.noise_level or 0.0) * (block.bars is None)
        if placed is None:
            return outlying_cells(block, x, noise)
        degree = np.zeros(len(block.y), int)
        request = self.request(degree, MAX_DEGREE, placed.axes, block.largest_bar)
        bend = request.physics.largest_bend(placed.x[0]) if request.physics else 0.0
        is_outlier = outlying_cells(block, x, noise + bend)
        order = getattr(self.estimator, "interaction_order", 1 if len(x) == 1 else 0)
        if request.is_complete and order and (some := np.flatnonzero(is_outlier.any(axis=1))).size:
            samples = block.select(some).samples(placed, order)
            ((_, model),) = fit_polynomials(samples, replace(request, degree=degree[some]))
            is_outlier[some[model.verdict == CONSISTENT]] = False
        return is_outlier

    def contradiction(self, verdict: Array) -> str:
        """Say what the data refute, and what to change. This is empty if they refute nothing."""
        if not verdict.any():
            return ""
        where = "" if len(verdict) == 1 else f" (targets {np.flatnonzero(verdict).tolist()})"
        return f"{self._finding(verdict[verdict > 0][0])} The bound is not certified{where}."

    def _finding(self, verdict: int) -> str:
        rho, Q, noise = (
            f"the estimated {name}" if isinstance(value, str) else f"{name}={value}"
            for name in ("rho", "Q", "noise_level")
            for value in [getattr(self.estimator, name)]
        )
        noise, name = ("y_error",) * 2 if self.has_bars else (noise, "noise_level")
        if assume := self.assume:
            if verdict == RANGE:
                return (
                    f"y swings further than amplitude={assume.amplitude} allows. Raise amplitude."
                )
            length, time = time_scale(assume)
            return (
                f"The samples change faster, or scatter more, than {time}={length}, amplitude="
                f"{assume.amplitude} and {noise} allow. Shorten {time}, or allow more noise."
            )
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
