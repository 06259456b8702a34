"""The saved format, and the way from each earlier format to it.

A fitted estimator holds plain arrays, numbers and records (typed dicts). A file has the records
under the names in ``_SAVED_NAMES``, which match the fields of the types by position. So the
package can rename a field freely. Adding, dropping or reordering one needs a new format.
"""

from collections.abc import Callable
from typing import Any

from . import _format_1
from ._core.certify.certificate import Certificate, Sums
from ._core.certify.physics import Physics
from ._core.estimate.faces import TermFit
from ._core.estimate.interval import Spread
from ._core.estimate.scatter import Bars
from ._core.estimate.stretches import Evidence
from ._core.fitting import Model
from ._core.forecast.backtest import Outlook
from ._core.pool.building import Pool
from ._core.pool.candidates import Candidate, Frame
from ._core.pool.digest import Digest
from ._core.pool.kriging import Kriging
from ._core.pool.matern import Process
from ._core.pool.surfaces import Axes, Member, SurfacePool
from ._core.rational.ensemble import Ensemble
from ._core.rational.fitting import OwnSpread
from ._core.rational.ratio import Ratio
from ._core.solve.draws import Draws
from ._core.solve.polynomial import Polynomial
from ._core.solve.samples import Rows, RowTotals
from ._core.solve.stream import Stream
from ._core.solve.system import TriangularSystem
from ._input.axis import Axis
from ._input.series import Series
from ._input.steps import Grid

FORMAT = 3

Record = dict[str, Any]

_SAVED_NAMES: dict[Any, str] = {
    Sums: "alias alias_error misfit stretch",
    Certificate: "rho Q noise gaussian n_choices matrix depth rows sums misfit_error "
    "total_weight noise_weight widest heaviest y_rounding x_rounding",
    Physics: "amplitude speed is_damped",
    TermFit: "order degree used coef matrix noise",
    Spread: "scatter inner_gain edge_gain drift freedom span matrix bars",
    Bars: "x profile",
    Evidence: "rows physics",
    Model: "targets polynomial certificate evidence span spread digests is_guessed "
    "is_unfollowed is_oversampled verdict",
    Outlook: "value scale freedom",
    Pool: "left inside right x floor freedom wander offset scale bars",
    Frame: "x_zero x_side y_zero y_side centre half",
    Candidate: "kind n_rows frame fit is_relative least_slope error distance merit",
    Digest: "x y weight n scatter floor rounding offset scale bars",
    Kriging: "x y variance lengths signal noise",
    Process: "x y weight settings noise offset scale",
    Axes: "zero side centre half",
    Member: "axes fit is_relative inner_error face_error",
    SurfacePool: "members span depth n floor offset scale bars",
    Ensemble: "members factor noise offset scale",
    OwnSpread: "scatter freedom rim_error inflation bars",
    Ratio: "numerator denominator",
    Draws: "keys counts n_unknown",
    Polynomial: "n_columns order degree coef offset scale",
    RowTotals: "low high precision last_digit n_observations heaviest spread arithmetic "
    "n_points total_weight noise_weight widest weight_unit x_rounding span",
    Rows: "x y weight profile",
    Stream: "system totals kept draws",
    TriangularSystem: "n_columns order degree depth rows projection rss stretch anchor "
    "rows_error projection_error",
    Axis: "kind low high unit zone in_months",
    Series: "targets steps y",
    Grid: "rule origin step day time_of_day tolerance kind unit zone period library cycle open",
}


def to_saved(state: Record) -> Record:
    """Return an estimator's attributes as they go into a file."""
    return _rename(state, [(list(t.__annotations__), s.split()) for t, s in _SAVED_NAMES.items()])


def from_saved(state: Record) -> Record:
    """Return an estimator's attributes from a file of any format so far."""
    number = state.get("_format", FORMAT)
    if number > FORMAT:
        raise ValueError(
            f"This model was saved in format {number}, and this release reads "
            f"formats up to {FORMAT}. Upgrade sklearn-chebext to load it."
        )
    if number == 1:
        state = _format_1.upgrade(state)
    if number <= 2:
        state = _format_1.upgrade_2(state)
    return _rename(state, [(s.split(), list(t.__annotations__)) for t, s in _SAVED_NAMES.items()])


def _rename(state: Record, pairs: list[tuple[list[str], list[str]]]) -> Record:
    names = {frozenset(old): dict(zip(old, new, strict=True)) for old, new in pairs}

    def rename(record: Record) -> Record:
        record.pop("late", None)
        new = names.get(frozenset(record))
        return record if new is None else {new[key]: value for key, value in record.items()}

    return _map_records(state, rename)


def _map_records(value: Any, change: Callable[[Record], Record]) -> Any:
    """Copy nested lists and dicts, changing each dict after those inside it."""
    if type(value) is list:
        return [_map_records(item, change) for item in value]
    if type(value) is dict:
        return change({key: _map_records(item, change) for key, item in value.items()})
    return value
