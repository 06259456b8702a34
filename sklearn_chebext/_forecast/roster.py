"""Keep track of the series that could not be fitted.

Timelines and batches number only the fitted series, but the user's results cover all of them.
"""

from typing import Any, NamedTuple

import numpy as np

from .._input.ids import spell_id
from .._input.misreadings import MOST_NAMED
from .._utils.arrays import Array
from .._utils.messages import warn


class SeriesIndex(NamedTuple):
    """The ids of all series, if they have any, and which were fitted, unless all were."""

    ids: Array | None
    is_fitted: Array | None

    def fitted_numbers(self, n_series: int) -> Array:
        """Return the number of each fitted series among all."""
        return np.arange(n_series) if self.is_fitted is None else np.flatnonzero(self.is_fitted)

    def with_unfitted(self, values: Any, blank: Any) -> Any:
        """Extend a list or an array that runs over the fitted series to all series."""
        if self.is_fitted is None:
            return values
        if isinstance(values, list):
            remaining = iter(values)
            return [next(remaining) if is_fitted else blank for is_fitted in self.is_fitted]
        extended = np.empty((len(self.is_fitted), *values.shape[1:]), values.dtype)
        extended[self.is_fitted] = values
        extended[~self.is_fitted] = blank
        return extended

    def name(self, numbers: Any) -> str:
        """Name some series for a message, given their numbers among all."""
        if self.ids is None:
            noun = "target" if len(numbers) == 1 else "targets"
            names = [str(number) for number in numbers[:MOST_NAMED]]
        else:
            noun = "series"
            names = [spell_id(self.ids[number]) for number in numbers[:MOST_NAMED]]
        if len(numbers) > MOST_NAMED:
            return f"{noun} {', '.join(names)} and {len(numbers) - MOST_NAMED} more"
        return f"{noun} {', '.join(names)}"

    def warn_of_unfitted(self, reasons: dict[int, str], n_series: int) -> None:
        findings = []
        for reason in dict.fromkeys(reasons.values()):
            numbers = [number for number in reasons if reasons[number] == reason]
            findings.append(f"There are {reason} in {self.name(numbers)}.")
        warn(
            f"{len(reasons)} of {n_series} series cannot be fitted, and will be "
            f"forecast as NaN. {' '.join(findings)} Correct or drop such series."
        )
