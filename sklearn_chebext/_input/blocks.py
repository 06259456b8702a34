"""Group the targets by the rows that they lack."""

from dataclasses import dataclass, replace

import numpy as np

from .._core import Array
from .._core.solve.samples import Samples, prepare_samples
from .columns import Column


@dataclass(frozen=True)
class Block:
    """The usable rows of those targets that lack the same rows."""

    targets: Array
    n_rows: int
    rows: Array | slice
    columns: list[Column]
    y: Array
    y_precision: Array
    weight: Array | None
    bars: Array | None = None

    def take(self, rows: Array | slice) -> "Block":
        """Return some of the rows, by their positions in this block."""
        weight, bars = (None if own is None else own[rows] for own in (self.weight, self.bars))
        numbers, columns = (
            np.arange(self.n_rows)[self.rows][rows],
            [c.take(rows) for c in self.columns],
        )
        return replace(
            self, rows=numbers, columns=columns, y=self.y[:, rows], weight=weight, bars=bars
        )

    def select(self, targets: Array) -> "Block":
        """Return some of the targets, by their positions in this block."""
        return replace(
            self,
            targets=self.targets[targets],
            y=self.y[targets],
            y_precision=self.y_precision[targets],
        )

    def without(self, absent: Array) -> list["Block"]:
        """Leave out some cells, and group the targets anew."""
        groups = group_by_gaps(absent)
        return [self.select(own).take(np.flatnonzero(~absent[own[0]])) for own in groups]

    @property
    def largest_bar(self) -> float | None:
        return None if self.bars is None else float(self.bars.max(initial=0))

    def samples(
        self, x: Array, rounding: float, order: int = 1, bar_unit: float | None = None
    ) -> Samples:
        """Put the rows, placed at x, in the core's form. Bars are in units of the largest."""
        profile = None if self.bars is None else self.bars / (bar_unit or self.bars.max())
        if profile is not None and self.weight is not None:
            weights = self.weight / profile**2
            if not 0 < weights.max() < np.inf:
                raise ValueError("sample_weight over y_error² overflows. Rescale sample_weight.")
        return prepare_samples(x, self.y, self.weight, self.y_precision, rounding, profile, order)


def group_by_gaps(absent: Array) -> list[Array]:
    """Return each set of targets that lack the same rows."""
    groups: dict[bytes, list[int]] = {}
    for target, gaps in enumerate(absent):
        groups.setdefault(gaps.tobytes(), []).append(target)
    return [np.array(own) for own in groups.values()]
