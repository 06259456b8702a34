"""Turn the arguments of ``fit`` and ``predict`` into clean arrays on [-1, 1]."""

import math
from collections import defaultdict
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
        size = np.maximum(np.abs(self.x), 1)
        if not self.columns:
            return self.axes[0].float_rounding * size
        own = np.array(list(map(Axis.point_rounding, self.axes, self.columns, self.x)))
        return own + self.earlier_rounding * size if self.earlier_rounding else own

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

    def select(self, targets: Array | list[int]) -> "Block":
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
        groups = defaultdict(list)
        for target, gaps in enumerate(absent):
            groups[gaps.tobytes()].append(target)
        return [self.select(targets).take(~absent[targets[0]]) for targets in groups.values()]

    def with_bars(self, bars: Array) -> "Block":
        """Add the bars of the caller's rows, raising those that are too small to give a weight."""
        bars = bars[self.rows]
        if bars.any():
            least = max(
                EXACT_SHARE * bars[bars > 0].min(), _LEAST_PROFILE * bars.max(), math.ulp(0)
            )
        else:  # exact data are still rounded to floats
            least = max(EPS * np.abs(self.y).max(initial=0) / 2, 1e-300)
        return replace(self, bars=np.maximum(bars, least))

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


def read_features(estimator: Any, X: Any, *, reset: bool) -> list[Column]:
    """Read X, and record or check its width and its column names."""
    if not reset:
        check_is_fitted(estimator)
    table = as_array(X, "X")
    if len(table.shape) == 2 and not (reset and type(table) is np.ndarray):
        validate_data(estimator, with_readable_names(table), reset=reset, skip_check_array=True)
    elif reset:  # an array or a lone column, whose lack of names scikit-learn is slow to see
        estimator.n_features_in_ = math.prod(table.shape[1:])
        vars(estimator).pop("feature_names_in_", None)
    elif estimator.n_features_in_ != 1 and is_lone_column(table):
        raise ValueError(f"X has 1 feature, but {estimator.n_features_in_} were fitted.")
    return read_columns(table)


def require_one_column(estimator: Any, n_columns: int, what: str = "") -> None:
    if n_columns != 1:
        raise ValueError(
            f"{type(estimator).__name__}{what} needs exactly one column, but X has "
            f"{n_columns} features. Fit on one of them, as in X[:, [0]]."
        )


def read_targets(
    y: Any, n_rows: int, omit: bool | None, name: str = "y"
) -> tuple[Array, Array | None, Array]:
    """Return y as (n_targets, n_rows), its absent cells, which hold 0, and each one's precision."""
    y = as_array(y, name)
    if y.shape[:1] != (n_rows,) or len(y.shape) > 2:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {name} must have shape "
            f"({n_rows},) or ({n_rows}, n_targets), not {y.shape}."
        )

    # A plain array of floats need not be read column by column.
    if type(y) is np.ndarray and y.dtype == float and y.size:
        values = y.reshape(n_rows, -1).T
        precision = np.full(len(values), EPS)
        if np.isfinite(y).all():
            return values, None, precision
        if omit and not np.isinf(y).any():
            return np.nan_to_num(values), np.isnan(values), precision

    columns = [read_column(y, name)] if len(y.shape) == 1 else read_columns(y, name)
    absent = np.zeros((len(columns), n_rows), bool)
    for target, column in enumerate(columns):
        if column.kind != NUMBER:
            raise ValueError(f"{name} holds {column.kind}. Convert it to numbers.")
        if (rows := absent_rows([column], name, omit)) is not None:
            absent[target] = rows
    values = np.array([column.values for column in columns], float)
    precision = np.maximum([column.precision for column in columns], EPS)
    return values, absent if absent.any() else None, precision


def read_weights(sample_weight: Any, n_rows: int, omit: bool | None) -> Array | None:
    """Return the weights, with 0 for the absent ones."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    (weight, *others), _, _ = read_targets(sample_weight, n_rows, omit, "sample_weight")
    if others:
        raise ValueError(f"sample_weight must have shape ({n_rows},): all targets share it.")
    if weight.min() < 0:
        raise ValueError(
            f"Negative values in sample_weight, such as {weight.min()} in row {weight.argmin()}. "
            "Weights are frequencies: give 0 to leave a row out."
        )
    return weight


def read_bars(y_error: Any, n_targets: int, n_rows: int, unused: Array | None = None) -> Array:
    """Return the bars as (1 or n_targets, n_rows). Only ``unused`` cells may be missing."""
    data = as_array(y_error, "y_error")
    data = data if data.shape else np.full(n_rows, data)
    if data.shape not in ((n_rows,), (n_rows, 1), (n_rows, n_targets)):
        raise ValueError(
            f"y_error must be a number, or have shape ({n_rows},) or ({n_rows}, {n_targets}), not "
            f"{data.shape}. Of a lower and an upper bar, give the larger."
        )
    bars, absent, precision = read_targets(data, n_rows, True, "y_error")
    # A narrow type may have rounded a bar down.
    bars = bars * np.where(precision > EPS, 1 + precision, 1)[:, None]
    if absent is not None:
        bars[absent] = np.nan
    is_good = bars >= 0 if unused is None else (bars >= 0) | unused
    if not is_good.all():
        raise ValueError(
            f"y_error is negative or missing in row {is_good.all(axis=0).argmin()}. Error bars "
            "must be finite and not negative: correct it, or drop that row."
        )
    return bars


def read_training(
    estimator: Any, X: Any, y: Any, sample_weight: Any, y_error: Any = None, *, reset: bool = True
) -> list[Block]:
    """Read the arguments of ``fit``. Without ``reset``, a target may have no usable row."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    X = as_array(X, "X")
    y = as_array(y, "y")
    columns = read_features(estimator, X, reset=reset)
    n_rows = len(columns[0].values)
    values, absent, precision = read_targets(y, n_rows, estimator._omits_missing_y())
    n_targets = len(values)
    omit = estimator._omits_missing()
    weight = read_weights(sample_weight, n_rows, omit)

    # Leave out the rows that no target can use, and those of a clock that was not yet set.
    whole = Block(np.arange(n_targets), n_rows, slice(None), columns, values, precision, weight)
    unusable = unusable_rows(columns, weight, omit, allow_none=not reset)
    if unusable is not None:
        whole = whole.take(~unusable)
    n_undated = 0
    if estimator.outliers != "keep":
        is_unset = np.logical_or.reduce(list(map(unset_clock_rows, whole.columns)))
        if n_undated := int(np.count_nonzero(is_unset)):
            warn_of_unset_clock(np.arange(n_rows)[whole.rows][is_unset])
            whole = whole.take(~is_unset)

    # Split the targets by the rows that they lack, and by their error bars.
    is_unused = np.ones(values.shape, bool)
    is_unused[:, whole.rows] = False if absent is None else absent[:, whole.rows]
    n_unused = is_unused.sum(axis=1)
    if reset and n_unused.max() == n_rows:
        raise ValueError(
            f"Target {n_unused.argmax()} of y is missing in every usable row. Drop it."
        )
    blocks = [whole] if absent is None else whole.without(absent[:, whole.rows])
    if y_error is not None:
        bars = read_bars(y_error, n_targets, n_rows, is_unused)
        if len(bars) > 1:  # a target with bars of its own has weights of its own
            blocks = [block.select([k]) for block in blocks for k in range(len(block.y))]
        bars = np.broadcast_to(bars, values.shape)
        blocks = [block.with_bars(bars[block.targets[0]]) for block in blocks]
    for column in blocks[0].columns:
        check_reading(column)

    # Note the names, and why rows were left out. A stream that has no record gets none.
    n_unweighted = 0 if weight is None else n_rows - int(np.count_nonzero(weight))
    record = Record(
        x_names=names_of(X),
        y_names=names_of(y),
        n_rows=n_rows,
        n_missing=n_unused - n_unweighted - n_undated,
        n_unweighted=n_unweighted,
        n_undated=n_undated,
        drops_outliers=drops_outliers(estimator),
        x_precision=max(column.precision for column in columns),
    )
    earlier = estimator._training_record
    if reset:
        estimator._training_record = record
        estimator._x_type = type_of_x(X, 0, columns[0])
        estimator._y_is_1d = len(y.shape) == 1
    elif earlier and len(earlier.n_missing) == n_targets:  # else the chunk is refused
        estimator._training_record = earlier.plus(record)
    return blocks


def has_named_degree(estimator: Any) -> bool:
    is_named = not isinstance(getattr(estimator, "degree", "auto"), str)
    return is_named or getattr(estimator, "degrees", None) is not None


def drops_outliers(estimator: Any) -> bool:
    """Whoever names a degree wants that fit of the rows as given, unless they say otherwise."""
    policy = estimator.outliers
    return policy == "drop" or (policy == "auto" and not has_named_degree(estimator))


def unusable_rows(
    columns: list[Column], weight: Array | None, omit: bool | None, *, allow_none: bool = False
) -> Array | None:
    """Mark the rows that have no x or no weight."""
    unusable = absent_rows(columns, "X", omit)
    if weight is not None and not weight.all():
        unusable = weight == 0 if unusable is None else unusable | (weight == 0)
    if unusable is not None and unusable.all() and not allow_none:
        raise ValueError(
            "No row is left to fit: in each, X is missing or sample_weight is zero. Give some row "
            "both an x and a positive weight."
        )
    return unusable


def map_points(axes: list[Axis], columns: list[Column], absent: Array | None = None) -> Array:
    """Return the points on the axes' scale, shape (n_columns, n_rows); absent rows get 0."""
    mapped = list(map(Axis.to_unit, axes, columns))
    x = mapped[0][None] if len(mapped) == 1 else np.array(mapped)
    if absent is not None:
        x[:, absent] = 0
    return x


def check_confidence(confidence: Any) -> None:
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise ValueError(f"confidence={confidence!r} must lie between 0 and 1, as 0.9 does.")


def place(columns: list[Column], domain: Any = None) -> Placement:
    """Map training points to [-1, 1], from the given domain or else from their span."""
    axes = list(map(Axis.spanning, columns)) if domain is None else given_axes(domain, columns)
    return place_on(axes, columns, domain)


def place_on(axes: list[Axis], columns: list[Column], domain: Any) -> Placement:
    """Map training points to known axes, which must hold them."""
    x = map_points(axes, columns)
    rounding = np.array(list(map(Axis.rounding, axes, columns)))
    if domain is not None:
        # A point may pass the domain's end by its rounding. It is then moved onto the end, and
        # that move counts as more rounding.
        overshoot = np.abs(x).max(axis=1, initial=1) - 1
        index = np.argmax(overshoot - rounding)
        if overshoot[index] > rounding[index]:
            raise ValueError(
                f"Column {index} of X, in usable row {np.abs(x[index]).argmax()}, is outside "
                f"domain={domain!r}. Widen domain, or leave it None to span the data."
            )
        rounding += overshoot
        np.clip(x, -1, 1, out=x)
    return Placement(axes, x, float(rounding.max()))
