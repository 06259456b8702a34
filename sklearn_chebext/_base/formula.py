"""A prediction as a Chebyshev series."""

from .extrapolator import ExtrapolatorMixin


class FormulaMixin(ExtrapolatorMixin):
    """For an extrapolator whose prediction is not itself a polynomial."""
