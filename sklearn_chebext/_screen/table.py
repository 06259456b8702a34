"""Outliers among several columns: residuals of a trimmed fit that their neighbours do not share."""

import numpy as np
from scipy import spatial

from .._lstsq.samples import SMALL
from .._utils.arrays import Array
from .._utils.chebyshev import Terms

OUTLYING = 8
"""A gross error is this many times the typical one."""
# A suspect row is compared with this many nearest rows, itself included.
_NEIGHBOURS = 9
# More suspects than this show a poor fit, and not outliers.
_MOST_SUSPECTS = 2000


def screen_table(x: Array, y: Array, tolerance: Array) -> Array:
    """Return how far each cell of y is off the fit, or 0 unless it is an outlier."""
    n_columns, n_rows = x.shape
    sample = slice(None, None, n_rows // SMALL + 1)
    terms = Terms(n_columns)
    most_terms = min(x[:, sample].shape[1] / 8, 64)
    degree = min(terms.highest_degree(most_terms), 4)
    design = terms.design(x[:, sample], degree)  # (n_terms, n_sampled)

    misses = np.zeros(y.shape)
    tree = None
    for target, values in enumerate(y):
        # Fit the sample twice, each time without the rows that were far off before.
        residual = values[sample] - np.median(values[sample])
        for _ in range(2):
            is_kept = np.abs(residual) <= OUTLYING * np.quantile(np.abs(residual), 0.75)
            kept = design[:, is_kept]
            gram = kept @ kept.T
            coef = np.linalg.lstsq(gram, kept @ values[sample][is_kept], rcond=None)[0]
            residual = values[sample] - coef @ design
        typical = np.quantile(np.abs(residual), 0.75)
        noise = np.maximum(typical, tolerance[target] + 1e-9 * np.abs(values).max())

        # Suspect the rows, among all, that miss this fit by far.
        residual = values - terms.evaluate(coef[None], x)[0]
        suspects = np.flatnonzero(np.abs(residual) > OUTLYING * noise)
        if not 0 < len(suspects) <= _MOST_SUSPECTS:
            continue

        # Far from the other rows the fit is itself unsure, by the square root of the leverage.
        suspect_design = terms.design(x[:, suspects], degree)
        leverage = np.sum(suspect_design * (np.linalg.pinv(gram) @ suspect_design), axis=0)
        inflation = np.sqrt(np.maximum(leverage, 1))
        suspects = suspects[np.abs(residual[suspects]) > OUTLYING * noise[suspects] * inflation]
        if not len(suspects):
            continue

        # A miss that the nearest rows share is the fit's fault. Compare with the third largest
        # among them: the largest is the suspect's own, and one neighbour may be an outlier too.
        if tree is None:
            tree = spatial.KDTree(x.T, balanced_tree=False)
        _, nearest = tree.query(x[:, suspects].T, min(_NEIGHBOURS, n_rows))
        third_largest = np.sort(np.abs(residual[nearest]), axis=1)[:, -3]
        is_alone = np.abs(residual[suspects]) > 1.5 * OUTLYING * third_largest
        misses[target, suspects[is_alone]] = residual[suspects[is_alone]]
    return misses
