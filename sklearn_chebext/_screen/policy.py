"""Apply the ``outliers`` and ``jumps`` parameters to one fit, and say what was done."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.axis import Axis
from .._input.training import Block, drops_outliers, map_points, place
from .._utils.arrays import Array
from .column import Found
from .departures import Departures, departures_of, peaks_near_edges
from .jumps import NO_JUMPS, Jumps, name_places
from .search import search_block

# A fit of fewer rows follows the waves that it can see.
_FEWEST_AVERAGED = 400


class Screen:
    """``rows`` has the numbers of each target's outliers. ``drops`` says if they are left out.

    With ``all_jumps`` the estimator aligns them itself. Otherwise, if it ``follows`` the jumps just
    inside an edge, those are taken out here, and its parts put them back.
    """

    def __init__(
        self,
        estimator: Any,
        n_targets: int,
        find: Callable[[Block, Array, bool], Found] = search_block,
        *,
        all_jumps: bool = False,
        follows: bool = False,
    ) -> None:
        self.looks = estimator.outliers != "keep"
        self.drops = drops_outliers(estimator)
        self.find = find
        self.all_jumps = all_jumps
        self.follows = follows and self.drops
        self.is_reported = False
        self.rows = [np.empty(0, int)] * n_targets
        self._found: dict[int, tuple[Block, Array, Array, Jumps]] = {}
        self._peaks: dict[int, tuple[Axis, Array]] = {}

    def sift(self, blocks: list[Block]) -> list[Block]:
        """Search the blocks, and return what is to be fitted of them."""
        kept = [each for block in blocks for each in self._sift(block)]
        for block in kept:
            if self.drops and len(block.columns) == 1 and block.y.shape[1] > _FEWEST_AVERAGED:
                (axis,), (x,), _ = place(block.columns)
                peaks = peaks_near_edges(x, block.y)
                self._peaks |= {t: (axis, own) for t, own in zip(block.targets, peaks, strict=True)}
        return kept

    def _sift(self, block: Block) -> list[Block]:
        if not (self.looks or self.all_jumps):
            return [block]
        x = place(block.columns).x
        misses, jumps = self.find(block, x, self.all_jumps)
        if not self.looks:
            misses[:] = 0
        has_outliers = np.count_nonzero(misses, axis=1)
        y = block.y
        for k, target in enumerate(block.targets.tolist()):
            own = jumps[k] if self.all_jumps or self.follows else NO_JUMPS
            if not (own or has_outliers[k]):
                continue
            self.rows[target] = np.sort(np.arange(block.n_rows)[block.rows][misses[k] != 0])
            self._found[target] = (block, x[0], misses[k] * self.drops, own)
            if own and self.follows:
                y = y.copy() if y is block.y else y
                y[k] -= own.since(0.0, x[0])
        block = replace(block, y=y)
        return block.without(misses != 0) if self.drops and has_outliers.any() else [block]

    def jumps(self, target: int, axes: list[Axis]) -> Jumps:
        """Return a target's jumps, on the axes of its fit."""
        if target not in self._found:
            return NO_JUMPS
        block, x, _, jumps = self._found[target]
        return jumps.moved(x, map_points(axes, block.columns)[0])

    def departures(
        self, target: int, axes: list[Axis], aligned: Jumps | None = None
    ) -> Departures | None:
        """Describe what a target's fit left out, given any jumps that it aligned itself."""
        if target not in self._found and target not in self._peaks:
            return None
        found = Departures(np.empty((1, 0)), np.empty((2, 0)))
        if target in self._found:
            block, _, misses, _ = self._found[target]
            followed = self.jumps(target, axes) if self.follows else NO_JUMPS
            x = map_points(axes, block.columns)
            found = replace(departures_of(x, misses, aligned or followed), followed=followed)
        if target in self._peaks and self._peaks[target][0] == axes[0]:
            found = replace(found, peaks=self._peaks[target][1])
        return found

    @property
    def is_dropped(self) -> Array:
        """Mark the targets that have lost rows."""
        return np.array([len(rows) > 0 and self.drops for rows in self.rows])

    def message(self) -> str:
        """Name the outliers and the followed jumps. The text is empty if there is no news."""
        if self.is_reported:
            return ""
        sentences = [outlier_message(self.rows, self.drops)]
        if self.follows and any(jumps for *_, jumps in self._found.values()):
            sentences.append(
                "y jumps to a new level a few rows from an edge. The prediction follows it, and "
                "the ranges also cover a return to the old level."
            )
        return " ".join(sentences).strip()


def outlier_message(rows: list[Array], are_dropped: bool) -> str:
    """Name the outliers of each target, or return "" if there are none."""
    where = name_places(rows)
    if not where:
        return ""
    done = (
        'Such rows were fitted; set outliers="drop" to leave them out, or "keep" if they are real.'
    )
    if are_dropped:
        done = (
            "Such rows were left out of the prediction, and the ranges allow for them; set "
            'outliers="keep" to fit them.'
        )
    return f"y is far off the rest in {where}. {done}"
