"""The package's warnings."""

import sys
import warnings
from typing import Any


class ExtrapolationWarning(UserWarning):
    """A prediction was asked for where the model has no grounds for it."""


class AssumptionWarning(UserWarning):
    """The data contradict what was stated of the function or of the noise."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_misfit(is_missed: Any, finding: str) -> None:
    """Point to the estimator that tries more kinds of model, if any target needs it."""
    if targets := [k for k, missed in enumerate(is_missed) if missed]:
        where = f" (targets {targets[:8]})" * (len(is_missed) > 1)
        warn(
            f"{finding}{where}. Use AutoExtrapolator, which also tries local fits, smoothers and "
            "logarithmic axes."
        )
