"""The constants that a bound assumes, and what they imply for the series."""

from dataclasses import dataclass

import numpy as np

from .. import Array


@dataclass(frozen=True)
class Constants:
    """The bound's constants, on the scaled y; arrays run over targets."""

    rho: Array
    Q: Array
    noise: Array

    def take(self, targets: Array) -> "Constants":
        return Constants(self.rho[targets], self.Q[targets], self.noise[targets])


def terms_past_degree(rho: Array | float) -> Array:
    """Return how many terms to sum before the rest, bounded in closed form, is small."""
    return np.minimum(np.maximum(np.ceil(7 / np.log(rho)), 6), 160).astype(int)


def series_tail(constants: Constants, degree: Array | int) -> Array:
    """Bound, on [-1, 1], the part of one column's series above ``degree``."""
    rate = np.log(constants.rho)
    return 2 * np.exp(np.log(constants.Q) - (degree + 1) * rate) / np.sqrt(-np.expm1(-2 * rate))
