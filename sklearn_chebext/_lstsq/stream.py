"""Merge what is known of two sets of rows, in memory that does not grow with them."""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import EPS, Array, column_norms
from .qr import TriangularSystem, merge_systems
from .samples import LEAST_WEIGHT, Rows, Samples, Totals, merge_repeats, run_starts, y_map
from .solution import Solution
from .subsample import chosen_points, hash_rows, subsample

# More fingerprints notice rarer repeats, and take 16 bytes each.
_REMEMBERED = 4096
# Shrinking one fingerprint of each chunk ranks it before those of single rows.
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
    def unknown(cls, n_chunks: int = 1) -> "Fingerprints":
        return cls(np.empty(0, np.uint64), np.empty(0, int), n_chunks)

    @classmethod
    def of(cls, x: Array, y: Array) -> "Fingerprints":
        """Remember one chunk, whatever the order of its rows."""
        keys = hash_rows((np.vstack([x, y]) + 0.0).view(np.uint64))
        if len(keys) > _REMEMBERED:
            keys = np.partition(keys, _REMEMBERED)[:_REMEMBERED]
        keys = np.unique(np.append(keys, keys.min() >> _CHUNK_SHIFT))[:_REMEMBERED]
        return cls(keys, np.ones(len(keys), int), 0)

    def merge(self, second: "Fingerprints") -> "Fingerprints":
        keys, place = np.unique(np.append(self.keys, second.keys), return_inverse=True)
        counts = np.bincount(place, np.append(self.counts, second.counts)).astype(int)
        kept = np.argsort(-counts, kind="stable")[:_REMEMBERED]  # a repeat is never forgotten
        return Fingerprints(
            keys=keys[kept], counts=counts[kept], n_unknown=self.n_unknown + second.n_unknown
        )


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
        totals, samples = replace(self.totals, heaviest=self.totals.heaviest * passes), None
        if kept := self.kept:
            rest = np.zeros(len(kept.y)), totals, self.system.terms
            samples = subsample(Samples(kept.x, kept.y, kept.weight, kept.profile, *rest))
        return Solution(self.system, totals, samples, has_all_rows=False)

    def select(self, is_chosen: Array) -> "Stream":
        """Return the stream of some targets alone."""
        names = "projection", "rss", "anchor", "projection_error"
        return Stream(
            replace(self.system, **{k: getattr(self.system, k)[..., is_chosen] for k in names}),
            self.totals.select(is_chosen),
            self.kept and self.kept.rows(is_chosen),
            [self.fingerprints[k] for k in np.flatnonzero(is_chosen)],
        )

    def merge(self, other: "Stream") -> "Stream":
        """Stack two triangular systems and factorise again, which loses nothing."""
        low = np.minimum(self.totals.low, other.totals.low)
        high = np.maximum(self.totals.high, other.totals.high)
        unit = max(self.totals.weight_unit, other.totals.weight_unit)
        first, second = self._rescaled(low, high, unit), other._rescaled(low, high, unit)
        a, b, changes = first.totals, second.totals, {}
        for name in ("n_observations", "n_points", "total_weight", "noise_weight"):
            changes[name] = getattr(a, name) + getattr(b, name)
        for name in ("precision", "heaviest", "spread", "arithmetic", "x_rounding", "widest"):
            changes[name] = np.maximum(getattr(a, name), getattr(b, name))
        spans = np.vstack([a.span, b.span])
        changes["span"] = np.array([spans.min(axis=0), spans.max(axis=0)])
        changes["last_digit"] = np.minimum(a.last_digit, b.last_digit)
        kept = None
        if first.kept and second.kept:
            kept, has_repeats = _merge_kept(first.kept, second.kept)
            changes["arithmetic"] = changes["arithmetic"] + 4 * EPS * has_repeats
        fingerprints = list(map(Fingerprints.merge, first.fingerprints, second.fingerprints))
        system = merge_systems([first.system, second.system])
        return Stream(system, replace(a, **changes), kept, fingerprints)

    def _rescaled(self, low: Array, high: Array, unit: float) -> "Stream":
        """Restate a stream for a wider range of y and a larger unit of weight."""
        system, totals, kept = self.system, self.totals, self.kept
        old_offset, old_scale = totals.offset, totals.scale
        offset, scale = y_map(low, high)
        shrink = np.where(totals.high > totals.low, old_scale / scale, 0.0)
        shift, share = (old_offset - offset) / scale, max(totals.weight_unit / unit, LEAST_WEIGHT)
        is_moved, root = (old_offset != offset) | (old_scale != scale), np.sqrt(share)

        anchor = system.anchor * shrink
        anchor[0] += shift
        sizes = column_norms(system.rows)
        rows_error = system.rows_error + EPS * sizes * (share != 1)
        rounded = sizes[0] + sizes[: len(anchor)] @ np.abs(anchor)
        rounded *= 2 * EPS * (is_moved | (share != 1))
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
            arithmetic=totals.arithmetic * shrink + 3 * EPS * is_moved,
            total_weight=totals.total_weight * share,
            noise_weight=totals.noise_weight * share,
            weight_unit=unit,
        )
        if kept:
            weight = np.maximum(kept.weights * share, LEAST_WEIGHT**2)
            kept = replace(kept, y=kept.y * shrink[:, None] + shift[:, None], weight=weight)
        return replace(self, system=system, totals=totals, kept=kept)


def _merge_kept(first: Rows, second: Rows) -> tuple[Rows, bool]:
    """Return the subsample of two subsamples, and whether they shared an x."""
    has_profile = first.profile is not None
    x, y = np.hstack([first.x, second.x]), np.hstack([first.y, second.y])
    weight = np.append(first.weights, second.weights)
    if first.profile is not None and second.profile is not None:
        y = np.vstack([y, np.append(first.profile, second.profile)])
    order = np.lexsort(x[::-1])
    is_first = run_starts(x[:, order])
    y, weight, _, _ = merge_repeats(is_first, y[:, order], weight[order])
    x = x[:, order[is_first]]
    chosen = chosen_points(x)
    y, profile = (y[:-1, chosen], y[-1, chosen]) if has_profile else (y[:, chosen], None)
    return Rows(x=x[:, chosen], y=y, weight=weight[chosen], profile=profile), not is_first.all()
