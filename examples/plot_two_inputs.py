"""
A table of two inputs
=====================

The density of sea water depends on temperature and salinity together. This table follows the
international equation of state at the surface (UNESCO's EOS-80), to three
decimals. Fit it up to 30 °C, and predict the rows at 32 and 34 °C.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

from sklearn_chebext import AutoExtrapolator, ChebyshevExtrapolator, ExtrapolationDisplay


def density(t, s):
    fresh = polyval(
        t, [999.842594, 6.793952e-2, -9.09529e-3, 1.001685e-4, -1.120083e-6, 6.536332e-9]
    )
    first = polyval(t, [0.824493, -4.0899e-3, 7.6438e-5, -8.2467e-7, 5.3875e-9])
    return (
        fresh
        + first * s
        + polyval(t, [-5.72466e-3, 1.0227e-4, -1.6546e-6]) * s**1.5
        + 4.8314e-4 * s**2
    )


table = pd.MultiIndex.from_product(
    [range(0, 35, 2), range(5, 41, 5)], names=["temperature", "salinity"]
).to_frame(index=False)
y = density(table["temperature"], table["salinity"]).round(3).rename("density, kg/m³")
is_known = table["temperature"] <= 30
models = {
    "additive quartic": ChebyshevExtrapolator(4, out_of_reach="ignore"),
    "with interactions": ChebyshevExtrapolator(interaction_order=2),
    "AutoExtrapolator": AutoExtrapolator(),
}
for name, model in models.items():
    error = model.fit(table[is_known], y[is_known]).predict(table[~is_known]) - y[~is_known]
    print(f"{name:18} is off by up to {np.abs(error).max():.4f} kg/m³")

# %%
# A slice along temperature, at the salinity of the open ocean.

display = ExtrapolationDisplay.from_estimator(
    models["with interactions"],
    table[is_known],
    y[is_known],
    feature="temperature",
    at={"salinity": 35},
)
is_new = ~is_known & (table["salinity"] == 35)
display.ax_.plot(
    table["temperature"][is_new], y[is_new], "ko", mfc="white", label="held out", zorder=5
)
display.ax_.legend(fontsize="small")
plt.show()
