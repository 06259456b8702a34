"""The transformers that are known to be one-to-one, with their inverses and their rounding errors.

A certificate passes through these and no others. A transformer's type must match exactly, since a
subclass may do anything. Arrays have shape (n_samples, n_columns).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._utils.arrays import EPS, Array

# Twice the 4 units in the last place by which numpy's vectorised functions may be off.
_ULPS = 8
# Those of a power, exp(t) with |t| < 745, whose t is off by a few of its own.
_ULPS_OF_POWER = 4096


class Map(NamedTuple):
    """z = ``forward(x)``, which rises if ``sign`` is 1, and runs from ``least`` to ``most``.

    Its computed value is off by at most ``ulps`` eps (|z| + ``offset``), even if x was rounded.
    Only an affine map has a ``slope``.
    """

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    least: Any = -np.inf
    most: Any = np.inf
    sign: int = 1
    offset: Any = 0.0
    ulps: Any = _ULPS
    slope: Any = None

    def preimage(self, ends: Array) -> Array:
        """Enclose the x whose z lie between a low and a high end, which run along a first axis."""
        low, high = rounded_outward(ends)
        low = np.maximum(low, self.least)
        high = np.minimum(high, self.most)
        values = np.array([self.inverse(low), self.inverse(high)])[:: self.sign]

        # Nothing is known if no z is left, or if the ends are on two sides of a pole.
        is_known = (low <= high) & (values[0] <= values[1])
        if self.inverse is np.reciprocal:
            is_known &= np.signbit(low) == np.signbit(high)
        return np.where(is_known, rounded_outward(values, self.ulps), UNLIMITED)


UNLIMITED = np.array([[[-np.inf]], [[np.inf]]])


def rounded_outward(ends: Array, ulps: Any = _ULPS) -> Array:
    """Widen computed ends by their rounding error. Rounding keeps a number's sign."""
    slack = ulps * (EPS * np.abs(np.nan_to_num(ends)) + np.finfo(float).smallest_subnormal)
    widened = ends + np.sign(UNLIMITED) * slack
    return np.where(np.signbit(widened) == np.signbit(ends), widened, ends)


def _affine(slope: Any, intercept: Any) -> list[Map]:
    slope = np.asarray(slope, float)
    intercept = np.asarray(intercept, float)
    forward = lambda x: slope * x + intercept  # noqa: E731
    return [Map(forward, lambda z: (z - intercept) / slope, offset=np.abs(intercept), slope=slope)]


def _centred(centre: Any, scale: Any) -> list[Map]:
    """(x - centre) / scale, where None leaves that part out."""
    scale = 1.0 if scale is None else scale.astype(float)
    return _affine(1 / scale, 0.0 if centre is None else -centre.astype(float) / scale)


def _standard(scaler: Any) -> list[Map]:
    return _centred(scaler.mean_ if scaler.with_mean else None, scaler.scale_)


def _power(transformer: Any) -> list[Map]:
    """The transforms of Box and Cox (1964), and of Yeo and Johnson (2000)."""
    above = transformer.lambdas_.astype(float)
    below = 2 - above

    def limit(power: Array) -> Array:
        """Where (x^power - 1) / power ends as x grows."""
        return np.where(power < 0, -1 / power, np.inf)

    def two_sided(one_sided: Any, x: Array) -> Array:
        """Yeo-Johnson is Box-Cox of 1 + |x|, with one power above 0 and another below."""
        return np.where(x >= 0, one_sided(np.abs(x), above), -one_sided(np.abs(x), below))

    # scikit-learn may subtract 1 from the power itself, and so lose eps / power.
    powers = np.abs([above, below])
    offset = 1 / np.where(powers < EPS, 1, powers).min(axis=0)
    ulps = _ULPS_OF_POWER + powers.max(axis=0)
    if transformer.method == "box-cox":
        forward = lambda x: special.boxcox(x, above)  # noqa: E731
        inverse = lambda z: np.exp(_log_of_base(z, above))  # noqa: E731
        least = -limit(-above)
    else:
        forward = partial(two_sided, special.boxcox1p)
        inverse = partial(two_sided, lambda z, power: np.expm1(_log_of_base(z, power)))
        least = -limit(below)
    maps = [Map(forward, inverse, least, limit(above), offset=offset, ulps=ulps)]
    return maps + _standard(transformer._scaler) if transformer.standardize else maps


def _log_of_base(z: Array, power: Array) -> Array:
    """Return log x, where z = (x^power - 1) / power. A tiny power stands in for 0."""
    power = np.where(power == 0, 1e-100, power)
    return np.log1p(np.maximum(z * power, -1)) / power


# The rounding of x moves a logarithm by an amount that does not shrink with it: hence the offsets.
_FUNCTIONS = [
    Map(np.log, np.exp, offset=1.0),
    Map(np.log2, np.exp2, offset=1.0),
    Map(np.log10, special.exp10, offset=1.0),
    Map(np.log1p, np.expm1, offset=1.0),
    Map(special.logit, special.expit, offset=1.0),
    Map(np.exp, np.log, least=0.0, ulps=_ULPS_OF_POWER),
    Map(np.sqrt, np.square, least=0.0),
    Map(np.cbrt, lambda z: z**3),
    Map(np.arcsinh, np.sinh),
    Map(np.reciprocal, np.reciprocal, sign=-1),
    Map(np.negative, np.negative, sign=-1, ulps=0, slope=-1.0),
]


def _function(transformer: Any) -> list[Map] | None:
    """Only ``func`` matters. Its true inverse is used, whatever ``inverse_func`` is."""
    known = [each for each in _FUNCTIONS if each.forward is transformer.func]
    return known if transformer.func is None or (known and not transformer.kw_args) else None


_TRANSFORMERS: dict[type, Callable[[Any], list[Map] | None]] = {
    preprocessing.FunctionTransformer: _function,
    preprocessing.MaxAbsScaler: lambda scaler: _centred(None, scaler.scale_),
    preprocessing.MinMaxScaler: lambda scaler: _affine(scaler.scale_, scaler.min_),
    preprocessing.PowerTransformer: _power,
    preprocessing.RobustScaler: lambda scaler: _centred(scaler.center_, scaler.scale_),
    preprocessing.StandardScaler: _standard,
}


def own_map(transformer: Any) -> Map:
    """Return a FunctionTransformer's own two functions, as a map whose sign is not known.

    They are called directly, since its methods refuse infinities.
    """
    forward = partial(transformer.func or np.asarray, **transformer.kw_args or {})
    inverse = partial(transformer.inverse_func or np.asarray, **transformer.inv_kw_args or {})
    return Map(forward, inverse, sign=0)


def maps_of(transformer: Any) -> list[Map] | None:
    """Return the maps that a fitted transformer applies in turn, or None if it is not known."""
    if type(transformer) not in _TRANSFORMERS or getattr(transformer, "clip", False):
        return None
    return _TRANSFORMERS[type(transformer)](transformer)


class Rounding(NamedTuple):
    """The result z of some maps is off by at most eps (``relative`` |z| + ``absolute``).

    eps is that of the narrowest float type that was used, at ``fit`` or since.
    """

    relative: Any = 0.0
    absolute: Any = 0.0


def single_steps(transformer: Any) -> list[Any]:
    """List the transformers in any nesting of plain pipelines, in the order that they run."""
    if isinstance(transformer, str | None):  # "passthrough"
        return []
    if type(transformer) is FrozenEstimator:
        return single_steps(transformer.estimator)
    if type(transformer) is Pipeline:
        return [single for _, step in transformer.steps for single in single_steps(step)]
    return [transformer]


_EXACT = Rounding()


def refusal(reason: str) -> ValueError:
    return ValueError(
        f"The model is certified, but {reason} For an estimate, call predict_interval, or fit "
        "with no stated noise."
    )


def rounding_through(steps: list[Any], name: str, rounding: Rounding = _EXACT) -> Rounding:
    """Follow X or y through its transformers, or raise at the first that cannot be followed."""
    for step in steps:
        if name == "X" and (later := steps_after_picking(step)) is not None:
            # Any column may now be in any place.
            rounding = rounding_through(later, name, Rounding(*map(np.max, rounding)))
            continue
        maps = maps_of(step)
        if maps is None:
            raise refusal(
                f"{name}'s {type(step).__name__} is not known to preserve a certificate. Use a "
                "scaler that does not clip, PowerTransformer, a ColumnTransformer that only picks "
                "columns or has one branch, or a func that is numpy's own log, log2, log10, log1p, "
                "exp, sqrt, cbrt, arcsinh, reciprocal or negative, or scipy's logit."
            )
        for each in maps:
            if each.slope is None and np.any(rounding.relative):
                raise refusal(
                    f"{name}'s {type(step).__name__} is not linear, so the rounding of the steps "
                    "before it cannot be followed. Put it first, or transform the data yourself."
                )
            # An affine map scales the earlier error, which is then relative to z - intercept.
            relative = rounding.relative + each.ulps
            carried = 0.0 if each.slope is None else np.abs(each.slope) * rounding.absolute
            rounding = Rounding(relative, carried + relative * each.offset)
    return rounding


def steps_after_picking(step: Any) -> list[Any] | None:
    """If a step picks columns and then treats them all alike, return the steps that do so."""
    if isinstance(step, SelectorMixin) and type(step).__module__.startswith("sklearn."):
        return []
    if type(step) is not ColumnTransformer or step.transformer_weights:
        return None
    branches = [single_steps(branch) for _, branch, _ in used_branches(step)]
    if len(branches) == 1:
        return branches[0]
    return [] if all(maps_of(each) == [] for branch in branches for each in branch) else None


def used_branches(step: ColumnTransformer) -> list[tuple[str, Any, Any]]:
    """Return the entries of ``transformers_`` that give the result some columns."""
    used = [name for name, place in step.output_indices_.items() if place.stop > place.start]
    return [entry for entry in step.transformers_ if entry[0] in used]
