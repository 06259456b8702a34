"""Fit the ensemble of one target, and use it to estimate the error of another fit.

A fit's distance from the ensemble is nearly its error.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from .building import fit_curve
from .curve import BACKTESTED_SPANS, CurveEnsemble
from .predictive import Predictive, profile_at
from .rows import TargetRows
from .surface import SurfaceEnsemble, fit_surface

Ensemble = CurveEnsemble | SurfaceEnsemble
# Plain axes keep an estimate the same under any shift, but leave more errors unforeseen. That
# matters most on few rows: these are counts of rows, and the standard error's widening at each.
_WIDENING = (35, 80), (1.85, 0.75)


def fit_ensemble(rows: TargetRows, zeros: list[float | None] | None = None) -> Ensemble:
    """Logarithmic axes are tried if ``zeros`` says where each column's 0 is."""
    if rows.x.ndim > 1:
        return fit_surface(rows, zeros)
    if len(rows.x) < 3:  # too few for a window, but a table's members cope
        return fit_surface(replace(rows, x=rows.x[None]))
    return fit_curve(rows.compressed(), zeros[0] if zeros else None, logarithms=bool(zeros))


@dataclass(frozen=True)
class Reference:
    """An ensemble on plain axes that is fitted on first use. Only its rows are saved."""

    rows: TargetRows

    @cached_property
    def ensemble(self) -> Ensemble:
        return fit_ensemble(self.rows)

    @cached_property
    def typical_error(self) -> float:
        """How far a sample lies from the ensemble, on the scaled y and for a profile of 1."""
        x = np.atleast_2d(self.rows.x)
        x = x[:, :: x.shape[1] // 64 + 1]
        found = self.ensemble.predict(x)
        noise = found.noise / profile_at(self.rows.bars, x)
        return float(np.median(np.hypot(found.standard_error, noise)) / self.rows.scale)

    def predict(self, x: Array) -> Predictive:
        found, rows = self.ensemble.predict(x), self.rows
        if len(x) > 1:
            return found
        # Few rows cannot tell noise from shape. Error bars do, however few the rows.
        widening = np.interp(rows.n if rows.bars is None else np.inf, *_WIDENING)
        # Many rows earn a narrower interval only just past the edge.
        spans = np.maximum(rows.x[0] - x[0], x[0] - rows.x[-1]) / (rows.x[-1] - rows.x[0])
        trust = np.interp(spans, (0, 0.01, *BACKTESTED_SPANS), (0, 1, 1, 0))
        factor = np.maximum(widening, widening**trust)
        return found._replace(standard_error=factor * found.standard_error)
