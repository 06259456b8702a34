"""A cross-validation splitter that tests extrapolation."""

from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from ._input.columns import Column, absent_rows, read_column, read_named_column, split_columns
from ._input.misreadings import warn_if_merged
from ._utils.arrays import Array, quiet
from ._utils.holdout import LAYER_SHARE, N_LAYERS, edge_splits
from ._utils.objects import reduce_by_public_name


class EdgeSplit(BaseCrossValidator):
    """Hold out the edges of the data, by the value of one column.

    The first split tests the outermost layer, the next the layer inside that, and so on. Each
    trains only on the rows inside its layer, so every test point is an extrapolation. The
    order of the rows is immaterial, equal x stay together, and missing x are left out.

    Parameters
    ----------
    n_splits : int, default=3
        The number of splits.
    test_fraction : float, default=0.08
        The share of the distinct x in a layer, at each edge that is tested. A layer has at
        least two rows, as R² needs; if the x are too few for that, successive layers overlap.
    side : {"both", "right", "left"}, default="both"
        With "both", each split tests a layer at either edge.
    column : int or str, default=None
        The position of the column, or its name in a data frame. By default it is the first
        of numbers or dates that has enough distinct values for the splits.

    Examples
    --------
    >>> from sklearn_chebext import EdgeSplit
    >>> X = [[x] for x in range(8)]
    >>> for train, test in EdgeSplit(2).split(X):
    ...     print(train, test)
    [1 2 3 4 5 6] [0 7]
    [2 3 4 5] [1 6]
    """

    n_splits: int
    test_fraction: float
    side: str
    column: int | str | None

    __reduce_ex__ = reduce_by_public_name

    def __init__(
        self,
        n_splits: int = N_LAYERS,
        *,
        test_fraction: float = LAYER_SHARE,
        side: str = "both",
        column: int | str | None = None,
    ) -> None:
        if not (isinstance(n_splits, Integral) and n_splits >= 1):
            raise ValueError(f"n_splits={n_splits!r} must be an integer of at least 1.")
        if not (isinstance(test_fraction, Real) and 0 < test_fraction < 1):
            raise ValueError(f"test_fraction={test_fraction!r} must lie between 0 and 1.")
        if side not in ("both", "right", "left"):
            raise ValueError(f'side={side!r} must be "both", "right" or "left".')
        if not isinstance(column, Integral | str | None):
            raise ValueError(f"column={column!r} must be a position or a name.")
        self.n_splits = n_splits
        self.test_fraction = test_fraction
        self.side = side
        self.column = column

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return ``n_splits``; the arguments are ignored."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the splits.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The points. Only ``column`` is read.
        y, groups : object
            Ignored.

        Yields
        ------
        train, test : ndarray
            The indices of the rows.
        """
        yield from self._splits(X)

    @quiet
    def _splits(self, X: Any) -> list[tuple[Array, Array]]:
        if self.column is not None:
            return self._split_by(read_named_column(X, self.column))
        errors = []
        for data in split_columns(X, "X"):
            try:
                return self._split_by(read_column(data, "X"))
            except ValueError as error:  # text, or too few distinct values
                errors.append(error)
        raise errors[0]

    def _split_by(self, column: Column) -> list[tuple[Array, Array]]:
        # Split the rows that have an x, and then return to X's own row numbers.
        absent = absent_rows([column], "X", True)
        rows = np.arange(len(column.values)) if absent is None else np.flatnonzero(~absent)
        column = column.take(rows)
        warn_if_merged(column)
        splits = edge_splits(column.values, self.n_splits, self.test_fraction, self.side)
        if len(splits) < self.n_splits:
            raise ValueError(
                f"n_splits={self.n_splits} layers of test_fraction={self.test_fraction} leave "
                f"fewer than two of the {len(np.unique(column.values))} distinct x to train on "
                f"(n_samples={len(rows)}). Lower n_splits or test_fraction."
            )
        return [(rows[train], rows[test]) for train, test in splits]
