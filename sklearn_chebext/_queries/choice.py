"""Decide whether a fit is certified. ``certified_`` is read off the result."""

from .._polynomial.cut import Cut
from .._predictors.protocol import Predictor
from .certified import Certified
from .estimated import Estimated
from .proof import Ellipse, Proof
from .protocol import Uncertainty


def choose_uncertainty(predictor: Predictor, tested: Cut | None, is_forfeited: bool) -> Uncertainty:
    """Return the uncertainty of a predictor, given the polynomial that tested what was stated.

    A certificate ``is_forfeited`` if the rows that were tested are not all those that were given,
    or if their axis does not count time as ``assume`` does.
    """
    if tested is None or not tested.model.premises.can_certify:
        return Estimated()
    premises = tested.model.premises
    is_own_polynomial = not predictor.predicts_centre

    # Constants that were estimated take no part in a proof.
    ellipse = None
    if premises.is_complete:
        ellipse = Ellipse(tested.model.checked, tested.enclosure_rows, premises.speed_limit)
    proof = Proof(ellipse, tested.feasible_sets)
    certified = Certified(proof, has_sharp_bound=is_own_polynomial and not premises.needs_classes)
    if not (tested.is_refuted or is_forfeited):
        return certified

    # An ensemble has an estimate of its own. A polynomial keeps what it can of what was stated.
    if not is_own_polynomial:
        return Estimated()
    is_usable = bool(proof.rows) and not tested.is_refuted
    return Estimated(certified.bars_are_limits, certified if is_usable else None)
