"""The list of models that are tried at each edge of a curve."""

from dataclasses import dataclass
from typing import NamedTuple

from .members import MATERN, RATIONAL


class Form(NamedTuple):
    """A polynomial with ``n_powers`` terms, plus ``n_rates`` exponentials."""

    n_powers: int
    n_rates: int

    @property
    def fewest_rows(self) -> int:
        """One row for each parameter, and one to spare if several rates must be told apart."""
        n_spare = 1 if self.n_rates > 1 else 0
        return self.n_powers + 2 * self.n_rates + n_spare


# A mode is a pair of exponentials, which can make a damped wave.
FORMS = {
    "constant": Form(1, 0),
    "line": Form(2, 0),
    "quadratic": Form(3, 0),
    "exponential": Form(1, 1),
    "knee": Form(2, 1),
    "1 mode": Form(1, 2),
    "2 modes": Form(2, 4),
}
KINDS = (*FORMS, RATIONAL, MATERN)


class Variant(NamedTuple):
    """A way to continue a fit past the edge. Each variant is a member of its own."""

    is_anchored: bool = False  # the fit is shifted to pass through the last row
    damping: float = 0  # the rate, per span of x, at which its slope dies away


_AS_FITTED = Variant()
_ANCHORED = Variant(is_anchored=True)
_WITH_DAMPING = (_AS_FITTED, Variant(damping=1.5), Variant(damping=7))


@dataclass(frozen=True)
class Recipe:
    """A kind of model on the ``share`` of the rows nearest the edge, and at least ``fewest``."""

    kind: str
    share: float
    fewest: int
    variants: tuple[Variant, ...] = (_AS_FITTED,)
    on_logarithms: bool = True

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(
                f"A recipe has the unknown kind {self.kind!r}. "
                f"Use one of {list(KINDS)}, or add the kind to FORMS."
            )


RECIPES = (
    Recipe("constant", 0, 1, on_logarithms=False),
    Recipe("constant", 0.1, 3, on_logarithms=False),
    Recipe("constant", 1, 3, on_logarithms=False),
    Recipe("line", 0, 2, _WITH_DAMPING),
    Recipe("line", 0.1, 3, _WITH_DAMPING),
    Recipe("line", 0.25, 4, (_AS_FITTED, Variant(is_anchored=True, damping=3))),
    Recipe("line", 0.5, 5),
    Recipe("line", 1, 2, (_AS_FITTED, _ANCHORED)),
    Recipe("quadratic", 0.08, 4, (_AS_FITTED, Variant(is_anchored=True, damping=4))),
    Recipe("quadratic", 0.35, 7),
    Recipe("quadratic", 1, 3),
    Recipe("exponential", 0, 3),  # Aitken's rule, and on log x Richardson's with an unknown power
    Recipe("exponential", 0.15, 4),
    Recipe("exponential", 0.5, 7, (_AS_FITTED, _ANCHORED)),
    Recipe("exponential", 1, 4),
    Recipe("knee", 0.8, 8),
    Recipe("1 mode", 1, 7, on_logarithms=False),
    Recipe("2 modes", 1, 14, on_logarithms=False),
    Recipe(RATIONAL, 1, 8),
    Recipe(RATIONAL, 0.25, 8),
    Recipe(RATIONAL, 0.125, 8),
    Recipe(MATERN, 0.45, 10),
)
