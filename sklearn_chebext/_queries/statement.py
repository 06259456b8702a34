"""What the user stated, in their own units, and what the data said to it."""

from dataclasses import dataclass, field

from .._assumptions import Assumption


@dataclass(frozen=True)
class Statement:
    """The parameters as ``fit`` found them; None was left to the data. No proof reads this.

    ``refuted`` lists the targets whose samples contradict them, and ``finding`` says how the first
    does. ``straying`` lists those that only fit ``assume`` badly.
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

    def contradiction(self, n_targets: int) -> str:
        """Return the text of a warning, which is empty if the data refute nothing."""
        if not self.refuted:
            return ""
        where = f" (targets {self.refuted})" if n_targets > 1 else ""
        return f"{self.finding} The bound is not certified{where}."

    @property
    def has_noise(self) -> bool:
        return self.has_bars or self.noise_level is not None

    @property
    def has_smoothness(self) -> bool:
        return bool(self.assume or (self.rho and self.Q))
