"""The saved format, and the way to it from each earlier one. No other code knows an old name.

A file holds a fitted object as a plain dict of its fields, with its class's name under "_type".
So renaming, adding or dropping a field of any class listed here makes a new format.
"""

from typing import Any

from .._auto import AutoModel
from .._base.estimator import FORMAT
from .._base.extrapolator import Part
from .._certify.certificate import Certificate, Sums
from .._certify.classes.certificate import ClassCertificate
from .._certify.classes.decay import Decay
from .._certify.classes.shape import Limits
from .._certify.constants import Assumptions, Constants, Physics
from .._ensemble.curve import CurveEnsemble
from .._ensemble.edge import Edge
from .._ensemble.gaussian_process import GaussianProcess, Kernel
from .._ensemble.inside import Inside
from .._ensemble.members import Frame, Member
from .._ensemble.modes import Modes
from .._ensemble.reference import Reference
from .._ensemble.surface import Axes, SurfaceEnsemble, SurfaceMember
from .._ensemble.survey import Scale
from .._extrapolator import Source
from .._forecast import Setup
from .._forecast.backtest import StepForecasts
from .._forecast.model import FittedSeries
from .._forecast.timeline import Timeline
from .._lstsq.bars import Bars
from .._lstsq.qr import TriangularSystem
from .._lstsq.samples import Rows, Totals
from .._lstsq.solution import Polynomial
from .._lstsq.stream import Fingerprints, Stream
from .._lstsq.target_rows import TargetRows
from .._lstsq.term_series import TermSeries
from .._polynomial.interval import StandardErrors
from .._polynomial.model import PolynomialModel
from .._predictors.constraints import Constraints, DecayCurve, Spline
from .._ratios.average import Ratio, RatioAverage
from .._ratios.model import RatioErrors, RationalModel
from .._utils.chebyshev import Terms
from .._validation.axis import Axis
from .._validation.calendar import Grid
from . import format_1, format_2
from .hand_weighed import HandWeighedEdge, HandWeighedEnsemble

Record = dict[str, Any]
_UPGRADES = {1: format_1.upgrade, 2: format_2.upgrade}
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Part, Source, AutoModel, RationalModel, RatioErrors, Axis, Grid, Terms),
        *(Totals, Rows, TriangularSystem, Polynomial, Stream, Fingerprints),
        *(Assumptions, Physics, Constants, Certificate, Sums, PolynomialModel, StandardErrors),
        *(Reference, TargetRows, Bars, Ratio, RatioAverage, Kernel, GaussianProcess, TermSeries),
        *(CurveEnsemble, Inside, Edge, Scale, Member, Frame, Modes),
        *(HandWeighedEnsemble, HandWeighedEdge, SurfaceEnsemble, SurfaceMember, Axes),
        *(ClassCertificate, Decay, Limits, Constraints, DecayCurve, Spline),
        *(Timeline, FittedSeries, Setup, StepForecasts),
    )
}


def to_saved(state: Record) -> Record:
    """Return an estimator's attributes as they go into a file."""
    return {name: _encode(value) if name[0] == "_" else value for name, value in state.items()}


def from_saved(state: Record) -> Record:
    """Return an estimator's attributes from a file of any format so far."""
    if (number := state.get("_format", FORMAT)) > FORMAT:
        raise ValueError(
            f"This model was saved in format {number}, and this release reads "
            f"formats up to {FORMAT}. Upgrade sklearn-chebext to load it."
        )
    for earlier in range(number, FORMAT):
        state = _UPGRADES[earlier](state)
    return {name: _decode(value) if name[0] == "_" else value for name, value in state.items()}


def _encode(value: Any) -> Any:
    if type(value) is list:
        return list(map(_encode, value))
    if _CLASSES.get(name := type(value).__name__) is type(value):
        return {"_type": name} | {k: _encode(getattr(value, k)) for k in value.__match_args__}
    return value


def _decode(value: Any) -> Any:
    if type(value) is list:
        return list(map(_decode, value))
    if type(value) is dict and "_type" in value:
        return _CLASSES[value["_type"]](**{k: _decode(v) for k, v in value.items() if k != "_type"})
    return value
