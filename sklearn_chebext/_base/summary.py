"""The summary of an extrapolator."""

import numpy as np

from .._assumptions import as_list
from .._queries.part import Part
from .._queries.statement import Statement
from .._report.certificate import Standing, certificate_facts, noise_fact
from .._report.edge import edge_ranges, edge_table, spell_span
from .._report.facts import (
    MOST_SHOWN,
    Names,
    Shift,
    by_target,
    drops_outliers,
    jump_fact,
    row_facts,
    title,
)
from .._report.places import spell_at
from .._utils.arrays import Array
from .._utils.text import Fact, Text, page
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
        places = self._by_target(lambda part, position: (part, position))
        names = Names.of(self, len(places))
        statement = self._statement or self._statement_from_parameters()

        # The table comes first, since an empty enclosure in it refutes the certificate.
        is_certified = np.array([part.uncertainty.is_certified for part, _ in places])
        shown = [part.select(position) for part, position in _to_show(places, is_certified)]
        ranges = edge_ranges(shown, names)
        is_empty = np.zeros(len(places), bool)
        for (target, _), found in ranges.items():
            is_empty[target] |= found.is_certified and np.any(found.low > found.high)
        ranges = {key: found for key, found in ranges.items() if not is_empty[key[0]]}

        has_outliers = np.array([len(rows) > 0 for rows in by_target(self.outliers_)])
        standing = Standing(
            is_certified,
            has_outliers & drops_outliers(self),
            is_empty,
            self._obstacle_to_certificate(),
            self._spell_domain(names),
            self._interaction_order(),
            self._parts[0].axes[0].in_months,
        )
        deviations = [] if statement.has_noise else self._by_target(self._noise_deviation)
        facts = [
            *row_facts(self, spell_span(self._parts, names)),
            self._jump_fact(names),
            Fact("Fit", self._describe_fit()),
            noise_fact(statement, np.array(deviations), getattr(self, "noise_level_", None)),
            *certificate_facts(statement, standing, names, is_as_fitted=bool(self._statement)),
        ]
        return page(title(self, names.y, names.x), facts, edge_table(ranges, names))

    def _interaction_order(self) -> int:
        """Return the most columns that a certificate allows in one term."""
        return 1

    def _spell_domain(self, names: Names) -> str:
        if any(part.axes != self._parts[0].axes for part in self._parts):
            return "each target's own span"
        return spell_span(self._parts[:1], names, of_domain=True)

    def _jump_fact(self, names: Names) -> Fact:
        shifts: list[Shift] = []
        n_aligned = 0
        for part in self._parts:
            jumps = getattr(part.predictor, "jumps", None)
            if not jumps:
                continue
            n_aligned += len(jumps)
            if len(shifts) < MOST_SHOWN:
                name = names.y[part.targets[0]] if len(names.y) > 1 else ""
                ends = spell_at(part.axes[0], jumps.ends[:MOST_SHOWN].tolist())
                shifts += [Shift(size, x, name) for size, x in zip(jumps.sizes, ends, strict=False)]
        return jump_fact(self, shifts, n_aligned)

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


def _to_show(places: list[tuple[Part, int]], is_certified: Array) -> list[tuple[Part, int]]:
    """Return the first few targets. If they are all of one kind, the last makes way for another."""
    shown = places[:MOST_SHOWN]
    others = np.flatnonzero(is_certified != is_certified[0])
    if others.size and others[0] >= MOST_SHOWN:
        shown[-1] = places[others[0]]
    return shown
