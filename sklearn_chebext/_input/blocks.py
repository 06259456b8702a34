"""Group the targets by the rows that they lack."""

from dataclasses import dataclass, replace

import numpy as np

from .._core import EPS, Array
from .._core.solve.gaps import with_gaps
from .._core.solve.samples import SMALL, Samples, prepare_samples
from .axis import span_of, to_unit
from .columns import Column

# Targets with the very same gaps are quicker in a block of their own from this many on.
_MANY_ALIKE = 24
# A joined block takes 200 kB a target while it is fitted, and has a fixed cost in time.
_MOST_JOINED = 1024
# Fewer rows are not backtested, and more unequal weights could underflow.
_FEWEST_JOINED_ROWS, _WIDEST_WEIGHTS = 8, 1e12


@dataclass(frozen=True)
class Block:
    """The usable rows of those targets that lack the same rows.

    A *joined* block has targets that only span the same x. Its rows are in the order of x, and
    ``present`` marks those that each target has.
    """

    targets: Array
    n_rows: int
    rows: Array | slice
    columns: list[Column]
    y: Array
    y_precision: Array
    weight: Array | None
    bars: Array | None = None
    present: Array | None = None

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

    def without(self, absent: Array, *, join: bool = False) -> list["Block"]:
        """Leave out some cells, and group the targets anew; with ``join``, into few blocks."""
        whole = replace(self, present=None)
        absent = absent if self.present is None else absent | ~self.present
        groups = group_by_gaps(absent)
        joined: list[Block] = []
        if join and len(self.columns) == 1 and self.bars is None and absent.shape[1] <= SMALL:
            joined, groups = _join(whole, absent, groups)
        return joined + [whole.select(own).take(np.flatnonzero(~absent[own[0]])) for own in groups]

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
        own = prepare_samples(x, self.y, self.weight, self.y_precision, rounding, profile, order)
        return own if self.present is None else with_gaps(own, self.present)


def _join(block: Block, absent: Array, groups: list[Array]) -> tuple[list[Block], list[Array]]:
    """Join the small groups that span the same x. Return those blocks, and the other groups."""
    (column,), weight = block.columns, block.weight
    x = to_unit(span_of(column), column)
    order = np.argsort(x)
    if np.any(np.diff(x[order]) < 16 * EPS) or (
        weight is not None and weight.max() > _WIDEST_WEIGHTS * weight.min()
    ):
        return [], groups
    present = ~absent[:, order]
    starts, stops = present.argmax(axis=1), len(x) - present[:, ::-1].argmax(axis=1)
    counts, joined, others = present.sum(axis=1), [], []
    families: dict[tuple[int, int], list[Array]] = {}
    for own in groups:
        if len(own) < _MANY_ALIKE and counts[own[0]] >= _FEWEST_JOINED_ROWS:
            families.setdefault((starts[own[0]], stops[own[0]]), []).append(own)
        else:
            others.append(own)
    for (start, stop), family in families.items():
        if len(family) == 1:
            others += family
            continue
        members = np.concatenate(family)
        for targets in np.array_split(members, len(members) // _MOST_JOINED + 1):
            part, has = block.select(targets).take(order[start:stop]), present[targets, start:stop]
            # A gap holds its target's first value, which leaves the range of y as it is.
            joined.append(replace(part, y=np.where(has, part.y, part.y[:, :1]), present=has))
    return joined, others


def group_by_gaps(absent: Array) -> list[Array]:
    """Return each set of targets that lack the same rows."""
    groups: dict[bytes, list[int]] = {}
    for target, gaps in enumerate(absent):
        groups.setdefault(gaps.tobytes(), []).append(target)
    return [np.array(own) for own in groups.values()]
