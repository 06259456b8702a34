"""What the user stated, in their own units, and what the data said to it."""

from dataclasses import dataclass, field

from .._assumptions import Assumption, counts_months
from .._input.axis import Axis


@dataclass(frozen=True)
class Statement:
    """The parameters as ``fit`` found them; None was left to the data. No proof reads this.

    ``refuted`` lists the targets whose samples contradict them, and ``finding`` says how one does.
    ``straying`` lists those that only fit ``assume`` badly.
    """

    rho: float | None = None
    Q: float | None = None
    assume: list[Assumption] = field(default_factory=list)
    noise_level: float | None = None
    has_bars: bool = False
    gaussian: bool = False
    refuted: list[int] = field(default_factory=list)
    finding: str = ""
    straying: list[int] = field(default_factory=list)

    @property
    def has_noise(self) -> bool:
        return self.has_bars or self.noise_level is not None

    @property
    def has_smoothness(self) -> bool:
        return bool(self.assume or (self.rho and self.Q))

    def counts_time_as(self, axis: Axis) -> bool:
        """Whether ``assume`` counts time as the axis does. That of a running stream may not."""
        return not (self.assume and axis.in_months) or any(map(counts_months, self.assume))

    def repeats(self, other: "Statement") -> bool:
        """Whether both state the same, whatever the data said to it."""
        names = "rho", "Q", "assume", "noise_level", "gaussian"
        return all(repr(getattr(self, name)) == repr(getattr(other, name)) for name in names)
