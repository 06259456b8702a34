"""The ``outliers`` parameter: find wild rows, leave them out, and say so."""

from collections.abc import Callable

import numpy as np

from ._core import Array
from ._core.estimate.outliers import wild_rows
from ._core.solve.samples import last_digit
from ._input.blocks import Block
from ._input.training import place
from ._sklearn_private import StrOptions

OUTLIERS_CONSTRAINT = {"outliers": [StrOptions({"warn", "drop", "keep"})]}
_MOST_NAMED = 8
# Rounding alone can bend three readings by up to two last digits.
_DIGITS = 1.5


def find_outliers(block: Block, x: Array, allowance: Array | float = 0.0) -> Array:
    """Mark the block's wild cells. What its bars or a stated ``allowance`` explain is not wild."""
    y = block.y
    tolerance = last_digit(y, y.min(axis=1), y.max(axis=1), block.y_precision)[:, None] * _DIGITS
    if block.bars is not None:
        tolerance = np.maximum(tolerance, block.bars)
    return wild_rows(x, y, np.maximum(tolerance, allowance))


class Screening:
    """The wild rows of one fit, by target."""

    def __init__(
        self,
        policy: str,
        blocks: list[Block],
        find: Callable[[Block, Array], Array] = find_outliers,
    ) -> None:
        self.policy, self.find, self.is_reported = policy, find, False
        self.rows = [np.empty(0, int)] * sum(len(block.targets) for block in blocks)

    def look(self, block: Block, x: Array) -> Array | None:
        """Note a block's wild rows, and return their cells if there are any."""
        if self.policy == "keep" or not (is_wild := self.find(block, x)).any():
            return None
        numbers = np.arange(block.n_rows)[block.rows]
        for target, own in zip(block.targets, is_wild, strict=True):
            self.rows[target] = np.sort(numbers[own])
        return is_wild

    def drop(self, blocks: list[Block]) -> list[Block]:
        """Return the blocks less their wild rows, if those are to be dropped."""
        if self.policy != "drop":
            return blocks
        kept = []
        for block in blocks:
            if (is_wild := self.look(block, place(block.columns, None)[1])) is None:
                kept.append(block)
                continue
            kept += block.without(is_wild)
        return kept

    @property
    def is_dropped(self) -> Array:
        return np.array([len(own) > 0 and self.policy == "drop" for own in self.rows])

    def message(self) -> str:
        """Name the wild rows; this is empty if there are none."""
        if self.is_reported or not (targets := [k for k, own in enumerate(self.rows) if len(own)]):
            return ""
        rows = np.unique(np.concatenate(self.rows))
        named = ", ".join(map(str, rows[:_MOST_NAMED])) + ", ..." * (len(rows) > _MOST_NAMED)
        where = f" of targets {targets[:_MOST_NAMED]}" * (len(self.rows) > 1)
        found = f"y is wildly off the rest in row{'s' * (len(rows) > 1)} {named}{where}."
        if self.policy == "drop":
            return f'{found} Such rows were left out; set outliers="keep" to fit them.'
        return (
            f'{found} Correct it, or set outliers="drop" to leave it out, or "keep" if it is real.'
        )
