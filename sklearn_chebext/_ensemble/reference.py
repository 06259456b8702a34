"""Fit the ensemble of one target, and use it to estimate the error of another fit.

A fit's distance from the ensemble is nearly its error.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.objects import Deferred
from .._utils.predictive import Predictive
from .curve import CurveEnsemble, fit_curve
from .surface import SurfaceEnsemble, fit_surface

Ensemble = CurveEnsemble | SurfaceEnsemble


def fit_ensemble(rows: TargetRows, zeros: list[float | None] | None = None) -> Ensemble:
    """Logarithmic axes are tried if ``zeros`` says where each column's 0 is."""
    if rows.x.ndim > 1:
        return fit_surface(rows, zeros)
    if len(rows.x) < 3:  # too few for a window, but a table's members cope
        return fit_surface(replace(rows, x=rows.x[None]))
    return fit_curve(rows.compressed(), zeros[0] if zeros else None, logarithms=bool(zeros))


@dataclass(frozen=True)
class Reference:
    """An ensemble on plain axes that is fitted on first use.

    Plain axes keep it the same under any shift of x or y. If it only estimates errors, its rows
    alone are saved. One that predicts is ``saved`` too, so that retraining does not change it.
    """

    rows: TargetRows
    saved: Ensemble | Deferred[Ensemble] | None = None

    @classmethod
    def kept(cls, rows: TargetRows) -> "Reference":
        return cls(rows, Deferred(partial(fit_ensemble, rows)))

    @cached_property
    def ensemble(self) -> Ensemble:
        if isinstance(self.saved, Deferred):
            return self.saved.result
        return self.saved or fit_ensemble(self.rows)

    def predict(self, x: Array) -> Predictive:
        return self.ensemble.predict(x)
