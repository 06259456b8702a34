"""Stable extrapolation of smooth data, with error bounds, for scikit-learn."""

from . import theory
from ._assumptions import BandLimited, DampedModes, ExponentialDecay, PowerLawDecay, Shape
from ._auto import AutoExtrapolator
from ._edge_split import EdgeSplit
from ._estimate import Estimate
from ._extrapolator import ChebyshevExtrapolator
from ._extrapolator_cv import ChebyshevExtrapolatorCV
from ._features import ChebyshevFeatures
from ._forecaster import ChebyshevForecaster, Forecast
from ._grouped_extrapolator import GroupedExtrapolator
from ._pad import pad
from ._plot.display import ExtrapolationDisplay
from ._predict import crossing, inverse_predict, predict_bound, predict_enclosure, predict_interval
from ._rational import RationalExtrapolator
from ._utils.messages import AssumptionWarning, ExtrapolationWarning
from ._utils.objects import _blank  # noqa: F401

__version__ = "0.2.0"
__all__ = [
    "AssumptionWarning",
    "AutoExtrapolator",
    "BandLimited",
    "ChebyshevExtrapolator",
    "ChebyshevExtrapolatorCV",
    "ChebyshevFeatures",
    "ChebyshevForecaster",
    "DampedModes",
    "EdgeSplit",
    "Estimate",
    "ExponentialDecay",
    "ExtrapolationDisplay",
    "ExtrapolationWarning",
    "Forecast",
    "GroupedExtrapolator",
    "PowerLawDecay",
    "RationalExtrapolator",
    "Shape",
    "crossing",
    "inverse_predict",
    "pad",
    "predict_bound",
    "predict_enclosure",
    "predict_interval",
    "theory",
]
