"""The description of one way to forecast."""

from typing import NamedTuple

POLYNOMIAL_KINDS = ("fit", "shifted")


class Method(NamedTuple):
    """One way to forecast. The fields are the columns of the forecaster's ``fits_``.

    ``degree`` is that of a polynomial, or the order of an autoregression. A seasonal pattern with
    a value for each phase has as many ``harmonics`` as its season has steps.
    """

    kind: str
    window: int
    degree: int
    harmonics: int = 0
    season_window: int = 0
    log: bool = False
    is_shrunk: bool = False
