"""Where one fitted curve settles."""

import numpy as np

from .._certify.classes.decay import Decay
from .._predictors.ensemble import EnsemblePredictor
from .._predictors.polynomial import PolynomialPredictor
from .._predictors.protocol import Predictor
from .._utils.arrays import Array
from .part import Part
from .uncertainty import Certified


def find_limit(part: Part, confidence: float) -> Array:
    """Return where a lone target settles, and that value's low and high end, in y's units."""
    predictor = part.predictor
    constraints = predictor.constraints
    if not (constraints and constraints.decay):
        raise ValueError(_why_no_limit(predictor))
    if isinstance(part.uncertainty, Certified):
        low, high = part.uncertainty.proof.feasible_sets[0].limit(1 - confidence)
    else:
        low, high = constraints.estimated.limit(1 - confidence)
    # The range is found apart from the fitted decay, whose limit may lie outside it.
    return np.array([np.clip(constraints.decay.limit, low, high), low, high])


def _why_no_limit(predictor: Predictor) -> str:
    """Return the error message for a predictor that has no fitted decay."""
    if isinstance(predictor, EnsemblePredictor | PolynomialPredictor) and predictor.is_refuted:
        return (
            "There is no limit to give: the samples refuted what was assumed, as fit warned. If "
            "the curve does decay, raise noise_level, or leave it out to have it estimated."
        )
    if any(isinstance(each, Decay) for each in predictor.assumptions):
        return "limit needs samples at three or more x. Fit on more rows."
    return "limit needs a decay. Fit with assume=ExponentialDecay() or assume=PowerLawDecay()."
