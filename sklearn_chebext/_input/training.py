"""Turn the arguments of ``fit`` and ``predict`` into clean arrays on [-1, 1]."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from .._lstsq.samples import Observations, Samples, prepare_samples
from .._utils.arrays import EPS, Array
from .axis import Axis, given_axes
from .columns import (
    NUMBER,
    Column,
    absent_rows,
    as_array,
    is_finite,
    is_lone_column,
    read_column,
    read_columns,
    with_readable_names,
)
from .misreadings import check_reading, unset_clock_rows, warn_of_unset_clock
from .record import Record, names_of, type_of_x

# An error bar of 0 would give an infinite weight, so it is raised to this share of the least other.
EXACT_SHARE = 1e-4
# No bar is below this share of the largest, or weights would overflow. Raising a bar keeps every
# bound true.
_LEAST_PROFILE = 1e-50


class Placement(NamedTuple):
    """The axes of some training rows, their places x, and how far rounding may have moved those."""

    axes: list[Axis]
    x: Array
    rounding: float


@dataclass(frozen=True)
class Points:
    """The rows to predict, and their places x on some axes, as (n_columns, n_rows).

    ``columns`` is empty for points that the library chose itself, directly on [-1, 1].
    ``earlier_rounding`` is how far a transformer's rounding may have moved a point in the domain.
    """

    axes: list[Axis]
    columns: list[Column]
    x: Array
    earlier_rounding: float = 0.0

    def rounding(self) -> Array:
        """Return how far the type that each coordinate came in may have moved it."""
        if not self.columns:
            return self.axes[0].float_rounding * np.maximum(np.abs(self.x), 1)
        by_column = zip(self.axes, self.columns, self.x, strict=False)
        own = np.array([axis.point_rounding(column, x) for axis, column, x in by_column])
        return (
            own + self.earlier_rounding * np.maximum(np.abs(self.x), 1)
            if self.earlier_rounding
            else own
        )

    def take(self, rows: Array) -> "Points":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, x=self.x[:, rows])

    def exactly(self) -> tuple[Array, int] | None:
        """Return the first column before any rounding, as ``Axis.exactly`` does."""
        return self.axes[0].exactly(self.columns[0]) if self.columns else None

    def leave_constant(self) -> Array:
        """Mark the points that differ from the training rows in a column that was constant."""
        is_constant = [axis.is_point for axis in self.axes]
        return (self.x[is_constant] != 0).any(axis=0)


@dataclass(frozen=True)
class Block:
    """The usable rows of those targets that lack the same rows.

    ``targets`` and ``rows`` are their numbers in the caller's y, which has ``n_rows`` rows. ``y``
    is (len(targets), n_usable), and ``y_precision`` the machine epsilon of each target's type.
    ``weight`` and the error ``bars`` are (n_usable,).
    """

    targets: Array
    n_rows: int
    rows: Array | slice
    columns: list[Column]
    y: Array
    y_precision: Array
    weight: Array | None
    bars: Array | None = None
    is_relative: bool = False  # the bars are known only up to a factor

    def take(self, rows: Array | slice) -> "Block":
        """Return some of the rows, by their positions in this block."""
        return replace(
            self,
            rows=np.arange(self.n_rows)[self.rows][rows],
            columns=[column.take(rows) for column in self.columns],
            y=self.y[:, rows],
            weight=None if self.weight is None else self.weight[rows],
            bars=None if self.bars is None else self.bars[rows],
        )

    def select(self, targets: Array) -> "Block":
        """Return some of the targets, by their positions in this block."""
        if np.array_equal(self.targets[targets], self.targets):  # spare a copy of y
            return self
        return replace(
            self,
            targets=self.targets[targets],
            y=self.y[targets],
            y_precision=self.y_precision[targets],
        )

    def without(self, absent: Array) -> list["Block"]:
        """Leave out the cells of y that ``absent`` marks, and group the targets anew."""
        blocks = []
        for targets in group_by_gaps(absent):
            rows = np.flatnonzero(~absent[targets[0]])
            blocks.append(self.select(targets).take(rows))
        return blocks

    @property
    def largest_bar(self) -> float | None:
        return None if self.bars is None or self.is_relative else float(self.bars.max(initial=0))

    def samples(
        self, placement: Placement, order: int = 1, bar_unit: float | None = None
    ) -> Samples:
        """Prepare the placed rows for least squares.

        The profile is the error bars in units of ``bar_unit``, which is by default the largest.
        """
        profile = None if self.bars is None else self.bars / (bar_unit or self.bars.max())
        if profile is not None and self.weight is not None:
            weights = self.weight / profile**2
            if not 0 < weights.max() < np.inf:
                raise ValueError("sample_weight over y_error² overflows. Rescale sample_weight.")
        axes, x, rounding = placement
        found = prepare_samples(x, self.y, self.weight, self.y_precision, rounding, profile, order)
        if len(axes) > 1:
            return found
        # With one column, also keep the rows as they were given, before any rounding.
        given, tick = axes[0].exactly(self.columns[0])
        return replace(found, observations=Observations(given, tick, x[0], self.y, profile))


def group_by_gaps(absent: Array) -> list[Array]:
    """Return each set of targets that lack the same rows."""
    groups: dict[bytes, list[int]] = {}
    for target, gaps in enumerate(absent):
        groups.setdefault(gaps.tobytes(), []).append(target)
    return [np.array(targets) for targets in groups.values()]


def read_features(estimator: Any, X: Any, *, reset: bool) -> list[Column]:
    """Read X, and record or check its width and its column names."""
    if not reset:
        check_is_fitted(estimator)
    table = as_array(X, "X")
    if is_lone_column(table):  # an index or a 1-D array of times has no feature name to check
        if not reset and estimator.n_features_in_ != 1:
            raise ValueError(f"X has 1 feature, but {estimator.n_features_in_} were fitted.")
        if reset:
            estimator.n_features_in_ = 1
            vars(estimator).pop("feature_names_in_", None)
        return read_columns(table)
    is_table = len(table.shape) == 2 and 0 not in table.shape
    if is_table and reset and type(table) is np.ndarray:  # spares the search for column names
        estimator.n_features_in_ = table.shape[1]
        vars(estimator).pop("feature_names_in_", None)
    elif is_table:
        validate_data(estimator, with_readable_names(table), reset=reset, skip_check_array=True)
    return read_columns(table)


def require_one_column(estimator: Any, n_columns: int, what: str = "") -> None:
    if n_columns != 1:
        raise ValueError(
            f"{type(estimator).__name__}{what} needs exactly one column, but X has "
            f"{n_columns} features. Fit on one of them, as in X[:, [0]]."
        )


def read_targets(y: Any, n_rows: int, omit: bool | None) -> tuple[Array, Array | None, Array]:
    """Return y as (n_targets, n_rows), its absent cells, and each target's precision."""
    y = as_array(y, "y")
    if len(y.shape) not in (1, 2) or y.shape[0] != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: y must have shape ({n_rows},) or "
            f"({n_rows}, n_targets), not {y.shape}."
        )

    # A plain array of floats need not be read column by column.
    if type(y) is np.ndarray and y.dtype == float and y.size:
        values = y.reshape(n_rows, -1).T
        if is_finite(y):
            return values, None, np.full(len(values), EPS)
        if omit and not np.isinf(y).any():
            return np.nan_to_num(values), np.isnan(values), np.full(len(values), EPS)

    columns = _read_one_or_more(y, "y")
    for column in columns:
        if column.kind != NUMBER:
            raise ValueError(f"y holds {column.kind}. Convert it to numbers in a unit you choose.")
    absent = None
    if absent_rows(columns, "y", omit) is not None:
        absent = np.zeros((len(columns), n_rows), bool)
        for target, column in enumerate(columns):
            rows = absent_rows([column], "y", omit)
            if rows is not None:
                absent[target] = rows
    values = np.array([column.values for column in columns], float)
    precision = np.array([max(column.precision, EPS) for column in columns])
    return values, absent, precision


def _read_one_or_more(data: Any, name: str) -> list[Column]:
    """Read a table, or a 1-D array as one column."""
    return [read_column(data, name)] if len(data.shape) == 1 else read_columns(data, name)


def read_weights(sample_weight: Any, n_rows: int, omit: bool | None) -> Array | None:
    """Return the weights, with 0 for the absent ones."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    data = as_array(sample_weight, "sample_weight")
    if data.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), not {data.shape}.")
    column = read_column(data, "sample_weight")
    absent_rows([column], "sample_weight", omit)  # raises if a missing weight is not allowed
    weight = column.values.astype(float, copy=False)
    if column.kind != NUMBER:
        raise ValueError(f"sample_weight holds {column.kind}. Give it as numbers.")
    if weight.min() < 0:
        row = int(np.argmax(weight < 0))
        raise ValueError(
            f"Negative values in sample_weight, first {weight[row]} in row {row}. "
            "Weights are frequencies: give 0 to leave a row out."
        )
    return weight


def read_supervised(
    estimator: Any, X: Any, y: Any, *, reset: bool
) -> tuple[list[Column], Array, Array | None, Array]:
    """Read X's columns and y as ``read_targets`` does; with ``reset``, note if y is 1-D."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    columns = read_features(estimator, X, reset=reset)
    y = as_array(y, "y")
    if reset:
        estimator._x_type = type_of_x(X, 0, columns[0])
        estimator._y_is_1d = len(y.shape) == 1
    n_rows = len(columns[0].values)
    values, absent, precision = read_targets(y, n_rows, estimator._omits_missing_y())
    return columns, values, absent, precision


def read_training(
    estimator: Any, X: Any, y: Any, sample_weight: Any, y_error: Any = None, *, reset: bool = True
) -> list[Block]:
    """Read the arguments of ``fit``. Without ``reset``, a target may have no usable row."""
    omit = estimator._omits_missing()
    columns, values, absent, precision = read_supervised(estimator, X, y, reset=reset)
    n_targets, n_rows = values.shape
    weight = read_weights(sample_weight, n_rows, omit)

    # Leave out the rows that no target can use.
    unusable = unusable_rows(columns, weight, omit, allow_none=not reset)
    whole = Block(np.arange(n_targets), n_rows, slice(None), columns, values, precision, weight)
    if unusable is not None:
        whole = whole.take(np.flatnonzero(~unusable))
    n_placed = whole.y.shape[1]
    if estimator.outliers != "keep":
        whole = _without_unset_clock(whole)

    # Split the targets by the rows that they lack, and by their error bars.
    blocks = [whole]
    if absent is not None:
        if reset:
            require_some_rows(absent[:, whole.rows])
        blocks = whole.without(absent[:, whole.rows])
    if y_error is not None:
        blocks = _with_bars(blocks, y_error, values.shape)
    for column in blocks[0].columns:
        check_reading(column)

    # Note the names, and why rows were left out.
    n_unweighted = 0 if weight is None else n_rows - int(np.count_nonzero(weight))
    n_undated = n_placed - whole.y.shape[1]
    n_missing = np.full(n_targets, n_rows - n_unweighted - n_undated)
    for block in blocks:
        n_missing[block.targets] -= block.y.shape[1]
    names = names_of(X), names_of(y)
    drops = drops_outliers(estimator)
    x_precision = max(column.precision for column in columns)
    record = Record(*names, n_rows, n_missing, n_unweighted, n_undated, drops, x_precision)
    _remember(estimator, record, reset=reset)
    return blocks


def has_named_degree(estimator: Any) -> bool:
    is_named = not isinstance(getattr(estimator, "degree", "auto"), str)
    return is_named or getattr(estimator, "degrees", None) is not None


def drops_outliers(estimator: Any) -> bool:
    """Whoever names a degree wants that fit of the rows as given, unless they say otherwise."""
    policy = estimator.outliers
    return policy == "drop" or (policy == "auto" and not has_named_degree(estimator))


def _remember(estimator: Any, record: Record, *, reset: bool) -> None:
    """Start the estimator's record, or add a chunk to it. A stream that has none gets none."""
    earlier = estimator._training_record
    if reset:
        estimator._training_record = record
    elif earlier and len(earlier.n_missing) == len(record.n_missing):  # else the chunk is refused
        estimator._training_record = earlier.plus(record)


def _without_unset_clock(block: Block) -> Block:
    """Leave out the rows that a clock stamped before it was set, since their times are unknown."""
    is_unset = np.logical_or.reduce([unset_clock_rows(column) for column in block.columns])
    if not is_unset.any():
        return block
    warn_of_unset_clock(np.arange(block.n_rows)[block.rows][is_unset])
    return block.take(np.flatnonzero(~is_unset))


def _with_bars(blocks: list[Block], y_error: Any, shape: tuple[int, int]) -> list[Block]:
    """Give each block its error bars. ``shape`` is (n_targets, n_rows) of the caller's y."""
    unused = np.ones(shape, bool)
    for block in blocks:
        unused[np.ix_(block.targets, np.arange(block.n_rows)[block.rows])] = False
    bars = read_bars(y_error, *shape, unused)
    if len(bars) == 1:
        return [
            replace(block, bars=_positive_bars(bars[0, block.rows], block.y)) for block in blocks
        ]

    # A target with bars of its own has weights of its own, and so needs a block of its own.
    singles = []
    for block in blocks:
        for position, target in enumerate(block.targets):
            single = block.select(np.array([position]))
            singles.append(replace(single, bars=_positive_bars(bars[target, block.rows], single.y)))
    return singles


def require_some_rows(absent: Array) -> None:
    is_empty = absent.all(axis=1)
    if is_empty.any():
        raise ValueError(
            f"Target {is_empty.argmax()} of y is missing in every usable row. Drop it."
        )


def unusable_rows(
    columns: list[Column], weight: Array | None, omit: bool | None, *, allow_none: bool = False
) -> Array | None:
    """Mark the rows that have no x or no weight."""
    unusable = absent_rows(columns, "X", omit)
    if weight is not None and not weight.all():
        if not weight.any() and not allow_none:
            raise ValueError("sample_weight is zero in every row. Give some row a positive weight.")
        unusable = weight == 0 if unusable is None else unusable | (weight == 0)
    if unusable is not None and unusable.all() and not allow_none:
        raise ValueError("X has no row left that can be fitted: all are missing or unweighted.")
    return unusable


def map_points(axes: list[Axis], columns: list[Column], absent: Array | None = None) -> Array:
    """Return the points on the axes' scale, shape (n_columns, n_rows); absent rows get 0."""
    mapped = [axis.to_unit(column) for axis, column in zip(axes, columns, strict=True)]
    x = mapped[0][None] if len(mapped) == 1 else np.array(mapped)
    if absent is not None:
        x[:, absent] = 0
    return x


def check_confidence(confidence: Any) -> None:
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise ValueError(f"confidence={confidence!r} must lie between 0 and 1, as 0.9 does.")


def read_bars(y_error: Any, n_targets: int, n_rows: int, unused: Array | None = None) -> Array:
    """Return the bars as (1 or n_targets, n_rows). Only ``unused`` cells may be missing."""
    data = as_array(y_error, "y_error")
    if not data.shape:
        data = np.full(n_rows, data)
    if data.shape not in ((n_rows,), (n_rows, 1), (n_rows, n_targets)):
        raise ValueError(
            f"y_error must be a number, or have shape ({n_rows},) or ({n_rows}, {n_targets}), not "
            f"{data.shape}. Of a lower and an upper bar, give the larger."
        )
    columns = _read_one_or_more(data, "y_error")
    if any(column.kind != NUMBER for column in columns):
        raise ValueError("y_error must hold numbers, in y's units.")
    bars = np.array([column.values for column in columns], float)
    for target, column in enumerate(columns):
        for gaps in (column.missing, column.masked):
            if gaps is not None:
                bars[target, gaps] = np.nan
        if column.precision > EPS:  # a narrow type may have rounded a bar down
            bars[target] *= 1 + column.precision

    is_bad = ~(bars >= 0)  # negative or NaN
    if unused is not None:
        is_bad = is_bad & ~unused
    if is_bad.any():
        row = np.argwhere(is_bad)[0, 1]
        raise ValueError(
            f"y_error is negative or missing in row {row}. Error bars must be "
            "finite and not negative: correct it, or drop that row."
        )
    return bars


def _positive_bars(bars: Array, y: Array) -> Array:
    """Raise the bars that are too small to give a weight."""
    if not bars.any():  # exact data are still rounded to floats
        return np.full(len(bars), max(EPS * np.abs(y).max(initial=0) / 2, 1e-300))
    least = max(EXACT_SHARE * bars[bars > 0].min(), _LEAST_PROFILE * bars.max())
    return np.maximum(bars, max(least, np.finfo(float).smallest_subnormal))


def place(columns: list[Column], domain: Any = None) -> Placement:
    """Map training points to [-1, 1], from the given domain or else from their span."""
    axes = list(map(Axis.spanning, columns)) if domain is None else given_axes(domain, columns)
    return place_on(axes, columns, domain)


def place_on(axes: list[Axis], columns: list[Column], domain: Any) -> Placement:
    """Map training points to known axes, which must hold them."""
    x = map_points(axes, columns)
    rounding = [axis.rounding(column) for axis, column in zip(axes, columns, strict=True)]
    if domain is not None:
        # A point may pass the domain's end by its rounding. It is then moved onto the end, and
        # that move counts as more rounding.
        for index, points in enumerate(x):
            overshoot = max(-points.min(), points.max(), 1) - 1
            if overshoot > rounding[index]:
                raise ValueError(
                    f"Column {index} of X, in usable row {np.abs(points).argmax()}, is outside "
                    f"domain={domain!r}. "
                    "Widen domain, or leave it None to span the data."
                )
            rounding[index] += overshoot
        np.clip(x, -1, 1, out=x)
    return Placement(axes, x, max(rounding))
