"""Merge what is known of two sets of rows, in memory that does not grow with them."""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import EPS, Array, column_norms
from .qr import TriangularSystem, merge_systems
from .samples import LEAST_WEIGHT, Rows, Totals, merge_repeats, y_map
from .solution import Solution
from .target_rows import chosen_points, hash_rows, subsample

# More fingerprints notice rarer repeats, and take 16 bytes each.
_REMEMBERED = 4096
# Each chunk also leaves its least fingerprint, shifted down by this many bits. That sorts before
# the fingerprints of single rows, so a repeated chunk is noticed long after its rows are forgotten.
_CHUNK_SHIFT = np.uint64(20)


@dataclass(frozen=True)
class Fingerprints:
    """The least fingerprints of one target's rows so far, and in how many chunks each came.

    A row that comes again brings no fresh draw of the noise.
    ``n_unknown`` more chunks left no fingerprints, and each may have held any row.
    """

    keys: Array
    counts: Array
    n_unknown: int

    @classmethod
    def unknown(cls) -> "Fingerprints":
        return cls(np.empty(0, np.uint64), np.empty(0, int), 1)

    @classmethod
    def of(cls, x: Array, y: Array) -> "Fingerprints":
        """Remember one chunk, whatever the order of its rows."""
        # Adding 0.0 turns -0.0 into 0.0, whose bits differ.
        keys = hash_rows((np.vstack([x, y]) + 0.0).view(np.uint64))
        if len(keys) > _REMEMBERED:
            keys = np.partition(keys, _REMEMBERED)[:_REMEMBERED]
        keys = np.unique(np.append(keys, keys.min() >> _CHUNK_SHIFT))[:_REMEMBERED]
        return cls(keys, np.ones(len(keys), int), 0)

    def merge(self, second: "Fingerprints") -> "Fingerprints":
        keys, place = np.unique(np.append(self.keys, second.keys), return_inverse=True)
        counts = np.bincount(place, np.append(self.counts, second.counts)).astype(int)
        kept = np.argsort(-counts, kind="stable")[:_REMEMBERED]  # a repeat is never forgotten
        return Fingerprints(keys[kept], counts[kept], self.n_unknown + second.n_unknown)


@dataclass(frozen=True)
class Stream:
    """All rows so far, with a subsample for whatever needs rows themselves."""

    system: TriangularSystem
    totals: Totals
    kept: Rows | None
    fingerprints: list[Fingerprints]

    @classmethod
    def start(cls, solution: Solution, fingerprints: list[Fingerprints]) -> "Stream":
        assert solution.samples
        kept = solution.samples.take(chosen_points(solution.samples.x)).rows()
        kept = replace(kept, weight=kept.weights)
        return cls(solution.system, solution.totals, kept, fingerprints)

    def solution(self) -> Solution:
        """Return the fits to all rows so far. A row that came k times is one draw of weight k."""
        passes = [seen.counts.max(initial=0) + seen.n_unknown for seen in self.fingerprints]
        totals = replace(self.totals, heaviest=self.totals.heaviest * passes)
        samples = None
        if self.kept:
            samples = subsample(self.kept, totals, self.system.terms)
        return Solution(self.system, totals, samples, has_all_rows=False)

    def select(self, is_chosen: Array) -> "Stream":
        """Return the stream of some targets alone."""
        names = "projection", "rss", "anchor", "projection_error"
        return Stream(
            replace(self.system, **{k: getattr(self.system, k)[..., is_chosen] for k in names}),
            self.totals.select(is_chosen),
            None if self.kept is None else self.kept.rows(is_chosen),
            [self.fingerprints[k] for k in np.flatnonzero(is_chosen)],
        )

    def merge(self, other: "Stream") -> "Stream":
        """Stack two triangular systems and factorise again, which loses nothing."""
        # Bring both streams to one scale of y and one unit of weight.
        low = np.minimum(self.totals.low, other.totals.low)
        high = np.maximum(self.totals.high, other.totals.high)
        unit = max(self.totals.weight_unit, other.totals.weight_unit)
        first = self._rescaled(low, high, unit)
        second = other._rescaled(low, high, unit)

        totals = _merge_totals(first.totals, second.totals)
        kept = None
        if first.kept and second.kept:
            kept, has_repeats = merge_repeats(first.kept.followed_by(second.kept))
            kept = kept.take(chosen_points(kept.x))
            if has_repeats:  # averaging them rounded y once more
                totals = replace(totals, arithmetic=totals.arithmetic + 4 * EPS)
        fingerprints = list(map(Fingerprints.merge, first.fingerprints, second.fingerprints))
        system = merge_systems([first.system, second.system])
        return Stream(system, totals, kept, fingerprints)

    def _rescaled(self, low: Array, high: Array, unit: float) -> "Stream":
        """Restate a stream for a wider range of y and a larger unit of weight."""
        system = self.system
        totals = self.totals
        kept = self.kept

        # The scaled y becomes ``shrink * y + shift``, and each weight is multiplied by ``share``.
        offset, scale = y_map(low, high)
        shrink = np.where(totals.high > totals.low, totals.scale / scale, 0.0)
        shift = (totals.offset - offset) / scale
        share = max(totals.weight_unit / unit, LEAST_WEIGHT)
        root = np.sqrt(share)
        is_moved = (totals.offset != offset) | (totals.scale != scale)
        is_reweighted = share != 1

        # The shift of y goes to the constant term.
        anchor = system.anchor * shrink
        anchor[0] += shift
        # Whatever changes is rounded, in proportion to the norms of the system's columns.
        sizes = column_norms(system.rows)
        rows_error = system.rows_error + (EPS * sizes if is_reweighted else 0)
        rounded = sizes[0] + sizes[: len(anchor)] @ np.abs(anchor)
        rounded *= np.where(is_moved | is_reweighted, 2 * EPS, 0.0)
        projection = system.projection * shrink + system.rows[:, :1] * shift
        system = replace(
            system,
            rows=system.rows * root,
            projection=projection * root,
            rss=system.rss * shrink**2 * share,
            anchor=anchor,
            rows_error=rows_error * root,
            projection_error=(system.projection_error * shrink + rounded) * root,
        )
        totals = replace(
            totals,
            low=low,
            high=high,
            heaviest=totals.heaviest * share,
            spread=totals.spread * shrink,
            arithmetic=totals.arithmetic * shrink + np.where(is_moved, 3 * EPS, 0.0),
            total_weight=totals.total_weight * share,
            noise_weight=totals.noise_weight * share,
            weight_unit=unit,
        )
        if kept is not None:
            weight = np.maximum(kept.weights * share, LEAST_WEIGHT**2)
            kept = replace(kept, y=kept.y * shrink[:, None] + shift[:, None], weight=weight)
        return replace(self, system=system, totals=totals, kept=kept)


def _merge_totals(first: Totals, second: Totals) -> Totals:
    """Combine totals that are on one scale: counts add up, and limits take the worse value."""
    changes = {}
    for name in ("n_observations", "n_points", "total_weight", "noise_weight"):
        changes[name] = getattr(first, name) + getattr(second, name)
    for name in ("precision", "heaviest", "spread", "arithmetic", "x_rounding", "widest"):
        changes[name] = np.maximum(getattr(first, name), getattr(second, name))
    spans = np.vstack([first.span, second.span])
    changes["span"] = np.array([spans.min(axis=0), spans.max(axis=0)])
    changes["last_digit"] = np.minimum(first.last_digit, second.last_digit)
    return replace(first, **changes)
