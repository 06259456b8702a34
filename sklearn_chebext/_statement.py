"""What a user states about f and the noise, and what is said when the data contradict it."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ._assumptions import (
    Assumption,
    BandLimited,
    DampedModes,
    counts_months,
    describe_contradiction,
    physics_on,
)
from ._core import Array
from ._core.certify import contradictions
from ._core.certify.physics import largest_bend
from ._core.estimate.plan import Request
from ._core.fitting import fit_samples
from ._input.axis import Axis
from ._input.blocks import Block
from ._input.training import place, read_training, require_one_column
from ._limits import MAX_DEGREE
from ._outliers import Screening, find_outliers
from ._sklearn_private import Interval, StrOptions
from ._warnings import AssumptionWarning, warn


class StatementMixin:
    """The parameters that a certificate rests on."""

    _statement_constraints: dict[str, Any] = {
        "rho": [StrOptions({"auto"}), Interval(Real, 1, None, closed="neither")],
        "noise_level": [StrOptions({"auto"}), Interval(Real, 0, None, closed="left")],
        "Q": [StrOptions({"auto"}), Interval(Real, 0, None, closed="neither")],
        "assume": [BandLimited, DampedModes, None],
        "noise": [StrOptions({"bounded", "gaussian"})],
    }
    rho: float | str
    noise_level: float | str
    Q: float | str
    assume: Assumption | None
    noise: str
    outliers: str

    def _request(
        self, degree: str | Array, highest: int, axes: list[Axis], bar: float | None
    ) -> Request:
        """Put the parameters in the core's terms; ``bar`` is the unit of any error bars."""
        rho, Q, noise = (
            None if isinstance(given, str) else float(given)
            for given in (self.rho, self.Q, self.noise_level)
        )
        physics = None
        if self.assume is not None:
            if rho or Q:
                raise ValueError("assume stands in for rho and Q. Give it or them, not both.")
            require_one_column(self, len(axes), " with assume")
            physics = physics_on(axes[0], self.assume)
        is_smooth = bool(physics or (rho and Q))
        gaussian = self.noise == "gaussian" or (bar is not None and not is_smooth)
        return Request(degree, rho, Q, noise if bar is None else bar, gaussian, highest, 1, physics)

    def _read(
        self, X: Any, y: Any, sample_weight: Any, y_error: Any, *, reset: bool = True
    ) -> list[Block]:
        """Months are unequal under an assumption whose time is a fixed length."""
        blocks = read_training(self, X, y, sample_weight, y_error, reset=reset)
        if self.assume is None or counts_months(self.assume):
            return blocks
        return [
            replace(b, columns=[c._replace(in_months=False) for c in b.columns]) for b in blocks
        ]

    def _screening(self, blocks: list[Block]) -> Screening:
        return Screening(self.outliers, blocks, self._find_outliers)

    def _find_outliers(self, block: Block, x: Array) -> Array:
        """Mark the wild cells. Rows that agree with what was stated are not wild."""
        axes, x, rounding = place(block.columns, getattr(self, "domain", None))
        request = self._request(np.zeros(len(block.y), int), MAX_DEGREE, axes, block.largest_bar)
        allowance: Array | float = request.noise if request.noise and block.bars is None else 0.0
        if request.physics:
            allowance = allowance + largest_bend(request.physics, x[0])
        is_wild = find_outliers(block, place(block.columns, None)[1], allowance)
        order = getattr(self, "interaction_order", 1 if len(axes) == 1 else 0)
        if request.is_complete and order and (targets := np.flatnonzero(is_wild.any(axis=1))).size:
            samples = block.select(targets).samples(x, rounding, order)
            (model,) = fit_samples(samples, replace(request, degree=0 * targets))[0]
            is_wild[targets[model["verdict"] == contradictions.CONSISTENT]] = False
        return is_wild

    def _note_statement(self, y_error: Any) -> list[Any]:
        """Return what the verdicts are about."""
        if y_error is not None and not isinstance(self.noise_level, str):
            warn("y_error stands in for noise_level, which is not used. Give only one of them.")
        given = (self.rho, self.Q, self.noise_level if y_error is None else "bars")
        constants = [value if isinstance(value, str) else float(value) for value in given]
        return [*constants, self.noise == "gaussian", repr(self.assume)]

    def _warn_of_contradiction(self, verdict: Array, has_bars: bool, more: str) -> None:
        first = verdict[np.flatnonzero(verdict)[0]]
        name = "y_error" if has_bars else "noise_level"
        rho, Q, noise = (
            f"the estimated {own}" if isinstance(value, str) else f"{own}={value}"
            for own, value in (("rho", self.rho), ("Q", self.Q), (name, self.noise_level))
        )
        noise = name if has_bars else noise
        if self.assume is not None:
            finding = describe_contradiction(self.assume, first == contradictions.RANGE, noise)
        elif first == contradictions.RANGE:
            finding = f"The range of y is wider than {Q} allows. Raise Q."
        elif first == contradictions.DECAY:
            finding = (
                f"The residuals fall more slowly with the degree than {rho} and {Q} "
                "allow. Lower rho, or raise Q."
            )
        elif isinstance(self.rho, str) and isinstance(self.Q, str):
            finding = f"The residuals are larger than {noise} allows. Raise {name}."
        else:
            finding = (
                f"The residuals are larger than {noise} allows at {rho}. Raise {name}, or "
                "lower rho if the function is less smooth."
            )
        where = "" if len(verdict) == 1 else f" (targets {np.flatnonzero(verdict).tolist()})"
        warn(f"{finding} The bound is not certified{where}. {more}".strip(), AssumptionWarning)
