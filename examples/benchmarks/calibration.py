"""Measure how often the 90% ranges of inverse_predict hold, and how wide they are.

Usage: python examples/benchmarks/calibration.py
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scoring import geometric_mean, show

from sklearn_chebext import AutoExtrapolator, ChebyshevExtrapolator

ESTIMATORS = [ChebyshevExtrapolator, AutoExtrapolator]
CURVES = {
    "line": lambda x, bend: x,
    "quadratic": lambda x, bend: x - 0.3 * bend * x**2,
    "saturating": lambda x, bend: x / (1 + bend * x),
    "exponential": lambda x, bend: np.expm1(bend * x) / np.expm1(bend),
}
N_DRAWS = 40

# NIST's Statistical Reference Datasets: ozone monitors, and a load cell. Each is x, y, x, y, ...
NORRIS = """
0.2 0.1 337.4 338.8 118.2 118.1 884.6 888.0 10.1 9.2 226.5 228.1 666.3 668.5 996.3 998.5 448.6 449.1
777.0 778.9 558.2 559.2 0.4 0.3 0.6 0.1 775.5 778.1 666.9 668.8 338.0 339.3 447.5 448.9 11.6 10.8
556.0 557.7 228.1 228.3 995.8 998.0 887.6 888.8 120.2 119.6 0.3 0.3 0.3 0.6 556.8 557.6 339.1 339.3
887.2 888.0 999.0 998.5 779.0 778.9 11.1 10.2 118.3 117.6 229.2 228.9 669.1 668.4 448.9 449.2
0.5 0.2
"""
# The deflections at loads of 150,000 to 3,000,000, twice over.
PONTIUS = """
.11019 .21956 .32949 .43899 .54803 .65694 .76562 .87487 .98292 1.09146 1.20001 1.30822 1.41599
1.52399 1.63194 1.73947 1.84646 1.95392 2.06128 2.16844 .11052 .22018 .32939 .43886 .54798 .65739
.76596 .87474 .98300 1.09150 1.20004 1.30818 1.41613 1.52408 1.63159 1.73965 1.84696 1.95445
2.06177 2.16829
"""
# NIST ITS-90, type K: mV from 0 to 1000 °C in steps of 50. It is computed from polynomial pieces.
TYPE_K = """
0.000 2.023 4.096 6.138 8.138 10.153 12.209 14.293 16.397 18.516 20.644 22.776 24.905 27.025 29.129
31.213 33.275 35.313 37.326 39.314 41.276
"""


def textbook_width(x, y, at):
    """Return the width of the inversion interval of a line, to first order."""
    line = stats.linregress(x, y)
    deviation = np.std(y - line.intercept - line.slope * x, ddof=2)
    spread = np.sqrt(1 + 1 / len(x) + (at - x.mean()) ** 2 / (len(x) * x.var()))
    return 2 * stats.t.ppf(0.95, len(x) - 2) * deviation * spread / abs(line.slope)


def generated(kind, name):
    held = []
    ratios = []
    for seed in range(N_DRAWS):
        rng = np.random.default_rng(seed)
        x = np.linspace(0, 1, rng.integers(5, 31))
        true = rng.uniform(0, 1, 50)
        deviation = 10 ** rng.uniform(-3, -1.8)
        bend = rng.uniform(0.3, 1.3)
        y, readings = (rng.normal(CURVES[name](at, bend), deviation) for at in (x, true))
        _, low, high = kind().fit(x[:, None], y).inverse_predict(readings)
        held.append(np.mean((low <= true) & (true <= high)))
        ratios.append(np.nanmedian((high - low) / textbook_width(x, y, true)))
    return np.mean(held), geometric_mean(ratios) if name == "line" else np.nan


def left_out(kind, x, y):
    """Read each standard but the outermost off a fit to the others."""
    held = []
    for row in np.flatnonzero((x > x.min()) & (x < x.max())):
        model = kind().fit(np.delete(x, row)[:, None], np.delete(y, row))
        try:
            _, low, high = model.inverse_predict([y[row]])
            held.append(low[0] <= x[row] <= high[0])
        except ValueError:  # the fit has a false turn, which counts as a miss
            held.append(False)
    return np.mean(held), np.nan


def main():
    warnings.simplefilter("ignore")
    norris, pontius, type_k = (np.array(text.split(), float) for text in (NORRIS, PONTIUS, TYPE_K))
    measured = {
        "Norris": (norris[::2], norris[1::2]),
        "Pontius": (np.tile(150_000 * np.arange(1.0, 21), 2), pontius),
        "type K": (np.arange(0.0, 1001, 50), type_k),
    }
    rows = {}
    for kind in ESTIMATORS:
        rows |= {(kind.__name__, name): generated(kind, name) for name in CURVES}
        rows |= {(kind.__name__, name): left_out(kind, *xy) for name, xy in measured.items()}
    table = pd.DataFrame(rows, index=["held", "width over the textbook's"]).T
    show("Calibration", table.rename_axis(["estimator", "data"]))


if __name__ == "__main__":
    main()
