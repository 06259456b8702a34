"""The saved format: the tag of each kind of fitted object, and the fields that a file holds of it.

The strings here are the format, so change none without a new format and a migration. The names in
the code are free. To rename a class, keep its tag. To rename an attribute, write its field as
``saved_name=attribute``.
"""

from typing import Any, NamedTuple

from .._certify.checked_fit import CheckedFit, Sums
from .._certify.classes.decay import Decay
from .._certify.classes.feasible_set import FeasibleSet
from .._certify.classes.shape import ShapeLimits
from .._certify.premises import Constants, Premises, SpeedLimit
from .._ensemble.backtests import Scale
from .._ensemble.curve import CurveEnsemble
from .._ensemble.edge import Edge
from .._ensemble.gaussian_process import GaussianProcess, Kernel
from .._ensemble.inside import Inside
from .._ensemble.members import Frame, Member
from .._ensemble.modes import Modes
from .._ensemble.ratios import Ratio, RatioAverage
from .._ensemble.reference import Reference
from .._ensemble.surface import Axes, SurfaceEnsemble, SurfaceMember
from .._forecast.backtest import StepForecasts
from .._forecast.effects import Effects
from .._forecast.model import FittedSeries
from .._forecast.settings import Priors, Setup
from .._forecast.timeline import Timeline
from .._grouped.curve import Continuation, CurveRecord
from .._grouped.table import SharedAxis
from .._grouped.typical import TypicalCurve
from .._input.axis import Axis
from .._input.calendar import Grid
from .._input.record import ColumnType, Record
from .._input.regressors import Known
from .._lstsq.qr import TriangularSystem
from .._lstsq.samples import Rows, Totals
from .._lstsq.solution import Polynomial
from .._lstsq.stream import Fingerprints, Stream
from .._lstsq.target_rows import Bars, TargetRows
from .._lstsq.term_series import TermSeries
from .._polynomial.model import PolynomialModel, Smoothness, StandardErrors
from .._polynomial.sources import Source
from .._predictors.constraints import Constraints, Fence, StatedLine
from .._predictors.decay_curve import DecayCurve
from .._predictors.ensemble import EnsemblePredictor
from .._predictors.polynomial import HandoverPredictor, PolynomialPredictor
from .._predictors.rational import RatioErrors, RationalPredictor
from .._predictors.spline import Spline
from .._queries.part import Part
from .._queries.proof import Ellipse, Proof
from .._queries.statement import Statement
from .._queries.uncertainty import Certified, Estimated
from .._screen.departures import Departures
from .._screen.jumps import Jumps
from .._utils.chebyshev import Terms
from .._utils.objects import resolved
from .retired import EdgeErrors, HandWeighedEdge, HandWeighedEnsemble

FORMAT = 5
"""The number of the format that this file describes."""


class Saved(NamedTuple):
    """A class, and the names of its saved fields with spaces between them."""

    kind: Any
    fields: str

    def attributes(self) -> dict[str, str]:
        """Map each saved name to the attribute that holds it."""
        pairs = (field.partition("=") for field in self.fields.split())
        return {saved: attribute or saved for saved, _, attribute in pairs}


SCHEMA = {
    # Axes and calendars
    "Axis": Saved(Axis, "kind low high unit zone in_months is_month_starts"),
    "Grid": Saved(
        Grid,
        "rule origin step day time_of_day tolerance kind unit zone period library cycle open "
        "clock epoch_type",
    ),
    "ColumnType": Saved(ColumnType, "library name dtype unit zone period categories is_ordered"),
    "Departures": Saved(Departures, "x shifts followed peaks"),
    "Jumps": Saved(Jumps, "starts ends sizes"),
    # Terms
    "Terms": Saved(Terms, "n_columns order"),
    # Rows and least squares
    "Totals": Saved(
        Totals,
        "low high precision last_digit n_observations heaviest spread arithmetic n_points "
        "total_weight noise_weight widest weight_unit x_rounding span",
    ),
    "Rows": Saved(Rows, "x y weight profile"),
    "TriangularSystem": Saved(
        TriangularSystem,
        "terms degree depth rows projection rss q_norm anchor rows_error projection_error",
    ),
    "Polynomial": Saved(Polynomial, "terms degree coef offset scale"),
    "Stream": Saved(Stream, "system totals kept fingerprints"),
    "Fingerprints": Saved(Fingerprints, "keys counts n_unknown"),
    "TargetRows": Saved(TargetRows, "x y weight n pure_error floor rounding offset scale bars"),
    "Bars": Saved(Bars, "x profile"),
    "TermSeries": Saved(TermSeries, "order degree used coef matrix noise"),
    # What a bound rests on
    "Assumptions": Saved(
        Premises, "rho Q noise gaussian physics=speed_limit statements=assumptions"
    ),
    "Physics": Saved(SpeedLimit, "amplitude speed is_damped"),
    "Constants": Saved(Constants, "rho Q noise gaussian"),
    "Certificate": Saved(
        CheckedFit,
        "polynomial constants n_choices matrix depth rows sums misfit_error total_weight "
        "noise_weight widest heaviest y_rounding x_rounding",
    ),
    "Sums": Saved(Sums, "alias alias_error misfit q_norm"),
    "ClassCertificate": Saved(
        FeasibleSet,
        "statements=assumptions rows noise gaussian y_rounding x_rounding offset scale "
        "given tick refutation",
    ),
    "Decay": Saved(Decay, "least_rate zero"),
    "Limits": Saved(ShapeLimits, "table"),
    # The polynomial
    "PolynomialModel": Saved(
        PolynomialModel,
        "polynomial smoothness=deferred_smoothness assumptions=premises verdict span errors",
    ),
    "Smoothness": Saved(Smoothness, "checked is_rough is_oversampled"),
    "Source": Saved(Source, "targets stream bar"),
    "StandardErrors": Saved(StandardErrors, "noise gain freedom matrix bars largest_leverage"),
    "EdgeErrors": Saved(
        EdgeErrors, "noise gain freedom matrix bars largest_leverage edge_gain drift span"
    ),
    # Ratios
    "RatioErrors": Saved(RatioErrors, "noise freedom held_out_error inflation bars"),
    "Ratio": Saved(Ratio, "numerator denominator"),
    "RatioAverage": Saved(RatioAverage, "members factor noise offset scale"),
    # The ensemble
    "Reference": Saved(Reference, "rows saved"),
    "Kernel": Saved(Kernel, "order lengths level slopes nugget variance"),
    "GaussianProcess": Saved(GaussianProcess, "x y weight kernels shares noise offset scale"),
    "CurveEnsemble": Saved(CurveEnsemble, "left inside right offset scale bars"),
    "Inside": Saved(Inside, "members log_weights x floor freedom has_bars y"),
    "Edge": Saved(Edge, "side x members scale distances weights log_spreads noise"),
    "Scale": Saved(Scale, "zero knee"),
    "Member": Saved(Member, "kind n_rows frame fit error"),
    "Frame": Saved(Frame, "x_zero x_side y_zero y_side centre half least_x"),
    "Modes": Saved(Modes, "coef rates damping"),
    "SurfaceEnsemble": Saved(
        SurfaceEnsemble, "members two_levels span depth n floor offset scale bars noise_factor"
    ),
    "SurfaceMember": Saved(SurfaceMember, "axes fit is_relative inner_error edge_error"),
    "Axes": Saved(Axes, "zero side centre half"),
    # The frozen ensemble of format 2
    "HandWeighedEnsemble": Saved(HandWeighedEnsemble, "left inside right offset scale bars"),
    "HandWeighedEdge": Saved(HandWeighedEdge, "members log_weights least_slopes distances"),
    # Fitted targets, and their uncertainty
    "Part": Saved(Part, "axes targets predictor uncertainty departures"),
    "Certified": Saved(Certified, "proof has_sharp_bound"),
    "Estimated": Saved(Estimated, "bars_are_limits forfeited"),
    "Proof": Saved(Proof, "ellipse feasible_sets"),
    "Ellipse": Saved(Ellipse, "checked rows speed_limit"),
    # Predictors
    "PolynomialPredictor": Saved(PolynomialPredictor, "model references"),
    "HandoverPredictor": Saved(HandoverPredictor, "model references bends"),
    "RationalPredictor": Saved(RationalPredictor, "ratios errors"),
    "EnsemblePredictor": Saved(
        EnsemblePredictor,
        "ensemble constraints=bend stated_noise gaussian is_refuted jumps stated_limits",
    ),
    "Constraints": Saved(Constraints, "decay spline values nominal fences line"),
    "StatedLine": Saved(StatedLine, "mean_x mean_y slope noise weight x_squares freedom bars"),
    "Fence": Saved(Fence, "side edge distances slopes intercepts narrowing last_step"),
    "DecayCurve": Saved(DecayCurve, "decay origin rates amplitudes limit"),
    "Spline": Saved(Spline, "knots values slopes"),
    # What a summary tells of the call of fit
    "Record": Saved(
        Record, "x_names y_names n_rows n_missing n_unweighted n_undated drops_outliers x_precision"
    ),
    "Statement": Saved(
        Statement, "rho Q assume noise_level has_bars gaussian refuted finding straying"
    ),
    # The forecaster
    "Timeline": Saved(
        Timeline,
        "grid last_step targets follows_clock month_effects zero_phases jumps effects known "
        "departures",
    ),
    "Effects": Saved(
        Effects,
        "low high recent coef covariance scale is_relative zero_phases "
        "replacing usual unknown least",
    ),
    "Known": Saved(Known, "steps values names owner"),
    "FittedSeries": Saved(FittedSeries, "targets steps y scatter setup stored"),
    "Setup": Saved(Setup, "season window degree longer_seasons priors"),
    "Priors": Saved(
        Priors,
        "by_trait spread_inputs spread_outputs strong_from sharp_season scorings "
        "seasonal_scorings deviation_per_typical "
        "disagreement_share digit_share quiet_samples volatility_power error_half_life "
        "warm_up_share least_growth_power window_ratio damping highest_degree "
        "highest_degree_beside_season least_factor_for_logs clear_detail peak_weight",
    ),
    "StepForecasts": Saved(StepForecasts, "value scale freedom skew"),
    # Related curves
    "SharedAxis": Saved(SharedAxis, "axis x_type"),
    "CurveRecord": Saved(
        CurveRecord, "x y n_rows has_certified_estimator continuations outlying_ends"
    ),
    "Continuation": Saved(Continuation, "side edge distances pooled own_share half_widths"),
    "TypicalCurve": Saved(TypicalCurve, "x median half_width"),
}
TAGS = {saved.kind: tag for tag, saved in SCHEMA.items()}


def encode(value: Any) -> Any:
    """Turn fitted objects into dicts, which have their class's tag under "_type"."""
    value = resolved(value)
    if type(value) is list:
        return [encode(item) for item in value]
    if type(value) not in TAGS:
        return value
    tag = TAGS[type(value)]
    record = {"_type": tag}
    for name, attribute in SCHEMA[tag].attributes().items():
        record[name] = encode(getattr(value, attribute))
    return record


def decode(value: Any) -> Any:
    """Undo ``encode``. A field that a record lacks gets its class's default."""
    if type(value) is list:
        return [decode(item) for item in value]
    if type(value) is not dict or "_type" not in value:
        return value
    saved = SCHEMA[value["_type"]]
    attributes = saved.attributes()
    fields = {attributes[name]: decode(item) for name, item in value.items() if name != "_type"}
    return saved.kind(**fields)


def items_of(value: Any) -> list[Any]:
    """An attribute holds one fitted object, or a list of them."""
    return value if type(value) is list else [value]
