"""When one fitted curve crosses a level, and where it settles."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._assumptions import check_positive
from .._certify.crossing import LATTICE, certified_crossing
from .._polynomial.model import PolynomialModel
from .._predictors.constraints import Constraints
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .._validation.axis import Axis, stack_exactly
from .._validation.columns import NUMBER, Column
from .._validation.training import Points

_SPANS = 10
# An estimate looks at so many points, which crowd toward the edge, and then zooms in.
_POINTS, _ZOOMS, _ZOOM_POINTS = 600, 2, 33
_EVEN_WITHIN = 0.1


@dataclass(frozen=True)
class Questions:
    """One target of one column. ``span`` is its samples', on [-1, 1].

    Where a ``polynomial`` is what predicts, its crossing is the best guess if it is plausible.
    """

    axis: Axis
    span: Array
    predictive: Callable[[Array], Predictive]
    certified: PolynomialModel | None
    constraints: Constraints | None
    polynomial: PolynomialModel | None = None

    def crossing(self, level: float, until: Column | None, confidence: float) -> Array:
        """Return the value, and the low and the high end, in X's units."""
        length = float(np.ptp(self.span))
        if not length or self.axis.is_point:
            raise ValueError("crossing needs samples at two or more x. Fit on more rows.")
        end = self.span[1] + _SPANS * length
        if until is not None:
            end = float(self.axis.to_unit(until)[0])
        if self.span[0] <= end <= self.span[1]:
            raise ValueError(
                "until lies among the samples. Give one past the last, or before the first."
            )
        if self.constraints and until is not None:
            check_positive(self.constraints.nominal.assumptions, until.values, "until")
        # Look no further than an answer can be written in X's type, so that none is cut short.
        first, last = self.axis.expressible
        if not first <= end <= last:
            end = min(max(end, first), last)
            until = None
        side = 1 if end > self.span[1] else -1
        edge = self.span[int(side > 0)]
        turns = np.arcsinh(abs(end - edge) / (_EVEN_WITHIN * length))

        def place(share: Array) -> Array:
            """Map [0, 1] to the stretch from the edge to the end."""
            return np.where(
                share < 1, edge + side * _EVEN_WITHIN * length * np.sinh(turns * share), end
            )

        value, near, far = self._estimate(level, place, confidence)
        if self.certified:
            near, far = self._prove(self.certified, level, place, confidence)
        if polynomial := self.polynomial:
            (own,) = _first_roots(
                lambda share: self._toward(polynomial.polynomial(place(share)[None]), level, edge)
            )
            is_near = (
                own < np.inf and not polynomial.checked.beyond_reach(place(np.array([[own]]))).any()
            )
            value = own if is_near and near <= own <= far else value
        shares = np.clip(value, near, far), min(near, 1), far
        found = [
            self._in_x(share, place, outward * side, side, until)
            for share, outward in zip(shares, (1, -1, 1), strict=True)
        ]
        if shares[0] == shares[1]:
            found[0] = found[1]
        return stack_exactly([found[0], *found[1:][::side]])[:, 0]

    def _toward(self, curves: Array, level: float, edge: float) -> Array:
        """Return how far curves are from the level, as positive on the side where the edge is."""
        return (curves - level) * np.sign(self.predictive(np.array([[edge]])).centre[0] - level)

    def _estimate(self, level: float, place: Callable[[Array], Array], confidence: float) -> Array:
        """Return where the curve's centre, and the two ends of its interval, reach the level."""
        sign = np.sign(
            self._toward(np.array(level + 1.0 + abs(level)), level, float(place(np.array(0.0))))
        )

        def gaps(share: Array) -> Array:
            found = self.predictive(place(share)[None])
            ends = np.array(
                found._replace(noise=0 * found.noise).interval(found.centre, confidence)
            )
            if self.constraints:
                ends = np.clip(ends, *self.constraints.values)
            ends = np.sort(sign * (ends[:, 0] - level), axis=0)
            return np.vstack([sign * (found.centre - level), ends])

        return _first_roots(gaps)

    def _prove(
        self,
        model: PolynomialModel,
        level: float,
        place: Callable[[Array], Array],
        confidence: float,
    ) -> tuple[float, float]:
        def x(*points: int) -> Array:
            return place(np.array(points) / LATTICE)

        near, far = certified_crossing(
            lambda point: model.joint_enclosure(
                Points([self.axis], [], x(point)[None]), confidence, LATTICE + 1
            )[:, 0],
            lambda points, ends: model.between(self.axis, x(*points), ends, confidence),
            level,
        )
        return near / LATTICE, np.inf if far is None else far / LATTICE

    def _in_x(
        self,
        share: float,
        place: Callable[[Array], Array],
        rounding: int,
        side: int,
        until: Column | None,
    ) -> Array:
        """Return a point in X's own type, as an array of one, rounded up if ``rounding`` is 1."""
        axis = self.axis
        if np.isinf(share):
            return (
                np.array([side * np.inf])
                if axis.kind == NUMBER
                else axis.interval(np.nan, np.nan)[:1]
            )
        if share == 1 and until is not None:
            given = Axis.spanning(until._replace(in_months=axis.in_months))
            axis = replace(axis, low=given.low, high=given.high)
        x = float(place(np.array(share)))
        return axis.interval(x, x, outwards=True)[[int(rounding > 0)]]

    def limit(self, confidence: float) -> Array:
        """Return the value, and the low and the high end, in y's units."""
        if not (self.constraints and self.constraints.decay):
            raise ValueError(
                "limit needs a decay that the samples obey. Fit with assume=ExponentialDecay() or "
                "assume=PowerLawDecay(), on three or more x."
            )
        classes = (
            self.certified.classes[0]
            if self.certified and self.certified.classes
            else self.constraints.estimated
        )
        low, high = classes.limit(1 - confidence)
        return np.array([np.clip(self.constraints.decay.limit, low, high), low, high])


def _first_roots(curves: Callable[[Array], Array]) -> Array:
    """Return where on [0, 1] each row of ``curves`` first falls to 0, or inf."""
    grid = np.linspace(0, 1, _POINTS)
    values = curves(grid)
    rows, roots = np.arange(len(values)), np.full(len(values), np.inf)
    is_found, grids = (values <= 0).any(axis=1), np.tile(grid, (len(values), 1))
    for zoom in range(_ZOOMS + 1):
        after = (values <= 0).argmax(axis=1)
        pair = np.maximum(after - 1, 0), after
        (start, stop), (above, below) = (
            [table[rows, k] for k in pair] for table in (grids, values)
        )
        if zoom < _ZOOMS:
            grids = np.linspace(start, stop, _ZOOM_POINTS, axis=1)
            values = curves(grids.ravel()).reshape(len(rows), *grids.shape)[rows, rows]
            values[:, -1] = np.minimum(values[:, -1], 0)
    share = np.nan_to_num(above / (above - below), posinf=0, neginf=0)
    return np.where(is_found, start + (stop - start) * share, roots)
