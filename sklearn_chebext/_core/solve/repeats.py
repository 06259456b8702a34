"""Find and merge rows that share their x."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import Array

HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_ROWS_AT_ONCE = 2**15


class Repeats(NamedTuple):
    """For each target: the weighted squares about the means, the largest gap to a mean, the
    number of distinct rows, and the most weight times profile² in one of them. Last, the sum
    of that over all rows."""

    scatter: Array
    spread: Array
    n_observations: Array
    heaviest: Array
    noise_weight: float


Values = tuple[Array, Array | None, Array | None]
"""Some rows' y, weights and profile."""


def no_repeats(n_targets: int, n_rows: int, weight: Array | None, profile: Array | None) -> Repeats:
    zeros, heaviest, total = np.zeros(n_targets), 1.0, float(n_rows)
    if weight is not None:
        shares = weight if profile is None else weight * profile**2
        heaviest, total = shares.max(), float(shares.sum())
    return Repeats(zeros, zeros, np.full(n_targets, n_rows), zeros + heaviest, total)


def run_starts(x: Array) -> Array:
    """Mark the first of each run of equal points."""
    return np.append(True, (x[:, 1:] != x[:, :-1]).any(axis=0))


def sort_and_merge(
    x: Array, n_targets: int, read: Callable[[Array], Values]
) -> tuple[Array, Values, Repeats]:
    """Return the distinct x in order, with their mean y, total weight and mean profile.

    ``read`` gives the values of some rows, so that all are never copied at once.
    """
    order = np.argsort(x[0]) if len(x) == 1 else np.lexsort(x[::-1])
    is_first = run_starts(x[:, order])
    if is_first.all():
        values = read(order)
        return x[:, order], values, no_repeats(n_targets, len(order), *values[1:])
    x = x[:, order[is_first]]
    means, totals, found, done = np.empty((n_targets, x.shape[1])), np.empty(x.shape[1]), [], 0
    profiles, noise_weight = [], 0.0
    cuts = {k + int(is_first[k:].argmax()) for k in range(0, len(order), _ROWS_AT_ONCE)}
    for start, stop in pairwise([*sorted(k for k in cuts if is_first[k]), len(order)]):
        (y, weight, profile), firsts = read(order[start:stop]), is_first[start:stop]
        weight = np.ones(stop - start) if weight is None else weight
        part = slice(done, done := done + int(firsts.sum()))
        means[:, part], totals[part], *about_means = merge_repeats(firsts, y, weight)
        if profile is not None:
            profiles.append(merge_repeats(firsts, profile[None], weight)[0][0])
            weight = weight * profile**2
        found.append([*about_means, *_count_observations(firsts, y, weight)])
        noise_weight += float(weight.sum())
    sums, largest = np.sum(found, axis=0), np.max(found, axis=0)
    repeats = Repeats(sums[0], largest[1], sums[2].astype(int), largest[3], noise_weight)
    return x, (means, totals, np.concatenate(profiles) if profiles else None), repeats


def are_distinct(x: Array) -> bool:
    """Look for a column with no repeat; sorting values is far cheaper than ordering rows."""
    for column in x[:2]:
        ordered = column if np.all(column[1:] >= column[:-1]) else np.sort(column)
        if np.all(ordered[1:] != ordered[:-1]):
            return True
    return False


def merge_repeats(is_first: Array, y: Array, weight: Array) -> tuple[Array, Array, Array, Array]:
    """Merge runs of rows. Return means, weights, scatter, and the largest gap to a mean."""
    starts, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    total = np.add.reduceat(weight, starts)
    gaps = y - y[:, starts][:, run]  # exact zeros where a run is constant
    shift = np.add.reduceat(gaps * weight, starts, axis=1) / total
    gaps -= shift[:, run]
    return y[:, starts] + shift, total, gaps**2 @ weight, np.abs(gaps).max(axis=1)


def _count_observations(is_first: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    """Return each target's number of distinct rows, and the weight of the heaviest."""
    alone = is_first & np.append(is_first[1:], True)
    if alone.all():
        return np.full(len(y), len(alone)), np.full(len(y), weight.max())
    run, shared = np.cumsum(is_first)[~alone], weight[~alone]
    counts, heaviest = [], []
    for values in y[:, ~alone]:
        order = np.lexsort((values, run))
        is_new = np.append(True, (np.diff(run) != 0) | (np.diff(values[order]) != 0))
        counts.append(is_new.sum())
        heaviest.append(np.add.reduceat(shared[order], np.flatnonzero(is_new)).max())
    return alone.sum() + np.array(counts), np.maximum(heaviest, weight.max())
