"""What an extrapolator tells its summary."""

from .._queries.part import Part
from .._queries.statement import Statement
from .._report.extrapolator import summarise_extrapolator
from .._utils.text import Text
from .extrapolator import ExtrapolatorMixin


class SummaryMixin(ExtrapolatorMixin):
    """For an extrapolator that can describe its fit, and estimate its noise."""

    _statement: Statement

    @property
    def _has_bars(self) -> bool:
        return self._statement.has_bars

    def _describe_fit(self) -> str:
        """Say in a line or two what was fitted."""
        raise NotImplementedError

    def _noise_deviation(self, part: Part, position: int) -> float:
        """Return the standard deviation that was estimated for one target's noise."""
        raise NotImplementedError

    def _obstacle_to_certificate(self) -> str:
        """Say why nothing that is stated could certify this fit, if that is so."""
        return ""

    def _summarise(self) -> Text:
        return summarise_extrapolator(self, self._statement)

    def _interaction_order(self) -> int:
        """Return the most columns that a certificate allows in one term."""
        return 1
