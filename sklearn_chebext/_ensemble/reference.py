"""Fit the ensemble of one target, and use it to estimate the error of another fit.

A fit's distance from the ensemble is nearly its error.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._lstsq.bars import profile_at
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .building import fit_curve
from .curve import CurveEnsemble
from .surface import SurfaceEnsemble
from .surface_fitting import fit_surface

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
    """An ensemble on plain axes that is fitted on first use. Only its rows are saved.

    Plain axes keep an estimate the same under any shift of x or y.
    """

    rows: TargetRows

    @cached_property
    def ensemble(self) -> Ensemble:
        return fit_ensemble(self.rows)

    @cached_property
    def typical_error(self) -> float:
        """How far a sample lies from the ensemble, on the scaled y and for a profile of 1."""
        x = np.atleast_2d(self.rows.x)
        x = x[:, :: x.shape[1] // 64 + 1]  # at most 64 rows are enough for a median
        if isinstance(self.ensemble, CurveEnsemble):
            found = self.ensemble.predict_inside(x)
        else:
            found = self.ensemble.predict(x)
        noise = found.noise / profile_at(self.rows.bars, x)
        return float(np.median(np.hypot(found.above, noise)) / self.rows.scale)

    def predict(self, x: Array) -> Predictive:
        return self.ensemble.predict(x)
