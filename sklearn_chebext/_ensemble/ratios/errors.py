"""The interval of a ratio where there is no ensemble to refer to."""

from dataclasses import dataclass

import numpy as np

from ..._lstsq.samples import Samples
from ..._lstsq.target_rows import Bars, keep_bars, profile_at
from ..._utils.arrays import Array
from ..._utils.holdout import PROBES
from ..._utils.predictive import Predictive
from .average import RatioAverage

# The shares of the leader's standard error and of a held-out error in the ratios' interval.
_STANDARD_SHARE = 0.8
_BACKTEST_SHARE = 0.45


@dataclass(frozen=True)
class RatioErrors:
    """On the scaled y.

    ``held_out_error`` is by side, and ``inflation`` allows for correlated residuals.
    """

    noise: float
    freedom: int
    held_out_error: Array
    inflation: float
    bars: Bars | None

    def predict(self, ratios: RatioAverage, x: Array) -> Predictive:
        """Add up the leader's standard error, the members' spread and the held-out error."""
        value, standard, disagreement = ratios.predict_with_errors(x)
        past = np.maximum(np.abs(x) - 1, 0) / (PROBES.mean() - 1)
        held = ratios.scale * self.held_out_error[(x > 0).astype(int)] * np.sqrt(past)
        uncertainty = np.hypot.reduce(
            [_STANDARD_SHARE * standard, disagreement, _BACKTEST_SHARE * held]
        )
        noise = ratios.scale * self.noise * profile_at(self.bars, x[None])
        freedom = np.full(len(x), self.freedom)
        uncertainty *= self.inflation
        return Predictive(value, uncertainty, uncertainty, noise, freedom, freedom)


def errors_of_few(samples: Samples, ratios: RatioAverage, floor: float) -> RatioErrors:
    """One or two distinct x show nothing of the shape, so past them y's range is the error."""
    n = samples.totals.n_observations.min()
    noise = ratios.noise * np.sqrt(n / samples.totals.noise_weight)
    return RatioErrors(
        noise=float(max(noise, floor)),
        freedom=max(int(n) - samples.x.size, 1),
        held_out_error=np.ones(2),
        inflation=1.0,
        bars=keep_bars(samples),
    )
