"""Textbook limits on rounding errors. None is tuned: each holds in the worst case.

The limit on sums is from Higham, *Accuracy and Stability of Numerical Algorithms*, section 3.1.
"""

from typing import Any

import numpy as np

from .._utils.arrays import EPS, Array

SAFETY = 1 + 2.0**-28
"""Covers the rounding in working out a bound itself, a short sum of positive terms."""
_NARROW_TYPES: list[Any] = [np.finfo(np.float16), np.finfo(np.float32)]


def of_sum(n_terms: Any) -> Any:
    """Limit the error of a sum of products, in any order, divided by the sum of their sizes.

    This is Higham's n u / (1 - n u), with the unit roundoff u = eps / 2. The factor 0.501 in
    place of 0.5 covers the denominator.
    """
    return 0.501 * EPS * (n_terms + 1)


def of_term(degree: Any) -> Any:
    """Limit the error of T_k by its recurrence, divided by its largest size z^k.

    Here z is 1 on [-1, 1], and ``chebyshev.growth(x)`` outside.

    Step j errs by 1.5 eps, and that grows by at most k - j on the way to step k.
    """
    return 0.75 * EPS * np.square(degree, dtype=float)


def of_series(degrees: Array) -> Array:
    """Limit the error of an evaluated series, for each unit of |c_k| z^k.

    This also covers the product basis, whose factor U_s errs by at most eps s², and in which
    T_k has coefficients that add up to at most k.
    """
    return 4 * of_term(degrees) + EPS * (len(degrees) + 2)


def of_type(size: Any, precision: Any) -> Array:
    """Limit the spacing of floats up to ``size``, in a type whose epsilon is ``precision``.

    Near zero the spacing stops shrinking, at the smallest subnormal number of that type.
    """
    least: Any = np.finfo(float).smallest_subnormal
    for info in _NARROW_TYPES:
        is_as_narrow = precision >= float(info.eps)
        least = np.maximum(least, np.where(is_as_narrow, float(info.smallest_subnormal), 0.0))
    return np.maximum(precision * size, least)
