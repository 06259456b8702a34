"""What an extrapolator tells its summary."""

import numpy as np

from .._assumptions import as_list
from .._queries.part import Part
from .._queries.statement import Statement
from .._report.extrapolator import summarise_extrapolator
from .._utils.text import Text
from .extrapolator import ExtrapolatorMixin


class SummaryMixin(ExtrapolatorMixin):
    """For an extrapolator that can describe its fit, and estimate its noise."""

    # A model that an earlier release saved has none.
    _statement: Statement | None = None

    @property
    def _has_bars(self) -> bool:
        return (self._statement or self._statement_from_parameters()).has_bars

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
        return summarise_extrapolator(self, self._statement or self._statement_from_parameters())

    def _interaction_order(self) -> int:
        """Return the most columns that a certificate allows in one term."""
        return 1

    def _statement_from_parameters(self) -> Statement:
        """Piece together what was stated, for a model that has no record of it."""

        def given(name: str) -> float | None:
            value = getattr(self, name, "auto")
            return None if isinstance(value, str) else float(value)

        is_refuted = self._by_target(self._is_refuted)
        is_certified = any(part.uncertainty.is_certified for part in self._parts)
        return Statement(
            given("rho"),
            given("Q"),
            as_list(getattr(self, "assume", None)),
            given("noise_level"),
            has_bars=is_certified and given("noise_level") is None,
            gaussian=getattr(self, "noise", "") == "gaussian",
            refuted=np.flatnonzero(is_refuted).tolist(),
        )

    def _is_refuted(self, part: Part, position: int) -> bool:
        """Whether the predictor itself shows that one target's samples refute what was stated."""
        return False
