"""What every class of functions provides. All values are on the scaled y, with x on [-1, 1]."""

from typing import NamedTuple, Protocol

from ..._utils.arrays import Array
from ..differences import DerivativeLimits


class NoiseTest(NamedTuple):
    """Whether it is proved that no function fits, and the multiple of the noise that one needs.

    The multiple is an estimate. Only ``is_refuted`` rests on a checked witness.
    """

    multiple: float
    is_refuted: bool


class Encloser(Protocol):
    """The functions of one class that agree with some samples."""

    def least_noise(self) -> NoiseTest:
        """Test whether there is any such function."""

    def ends(self, x: Array, moved: Array) -> Array:
        """Return f's low and high ends, shape (2, n_points). Each x may be off by ``moved``.

        An end that is infinite or NaN says nothing.
        """


class FunctionClass(Encloser, Protocol):
    """What ``FeasibleSet`` needs of an assumption."""

    def derivative_limits(self) -> list[DerivativeLimits]:
        """Return alternative limits on the derivatives. Every f obeys at least one of them."""

    def between(self, x: Array, ends: Array) -> Array:
        """Return f's low and high end between two x, given its ``ends`` at them, shape (2, 2)."""
