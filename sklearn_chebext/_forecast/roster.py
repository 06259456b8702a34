"""Keep track of the series that could not be fitted.

Timelines and batches number only the fitted series, but the user's results cover all of them.
"""

from typing import Any, NamedTuple

import numpy as np

from .._input.ids import spell_id
from .._input.misreadings import MOST_NAMED
from .._utils.arrays import Array


class SeriesIndex(NamedTuple):
    """The ids of all series, if they have any, and which were fitted, unless all were."""

    ids: Array | None
    is_fitted: Array | None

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
        more = f" and {len(numbers) - MOST_NAMED} more" if len(numbers) > MOST_NAMED else ""
        return f"{noun} {', '.join(names)}{more}"
