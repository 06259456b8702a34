"""
Quick start: the next decade of CO2
===================================

Fit the yearly mean of CO2 at Mauna Loa up to 1991, with no tuning, and compare with what
followed. The data are Keeling and Whorf's, from statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial import Polynomial
from statsmodels import datasets

from sklearn_chebext import ChebyshevExtrapolator

yearly = datasets.co2.load_pandas().data["co2"]["1959":].resample("YS").mean()
years, ppm = yearly.index.year.to_numpy(), yearly.to_numpy()
is_known = years <= 1991
model = ChebyshevExtrapolator().fit(years[is_known, None], ppm[is_known])

later = years[~is_known, None]
print("year   prediction   90% interval     measured")
for row in zip(
    later[:, 0], model.predict(later), *model.predict_interval(later), ppm[~is_known], strict=True
):
    print("{:4d} {:12.1f} {:7.1f} to {:5.1f} {:10.1f}".format(*row))

# %%
# numpy's polynomial follows the samples just as well, and gives no sign that it is about to fail.

grid = np.linspace(years[0], years[-1] + 1, 400)
_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.fill_between(
    grid, *model.predict_interval(grid[:, None]), alpha=0.25, lw=0, label="its 90% interval"
)
ax.plot(grid, model.predict(grid[:, None]), label="ChebyshevExtrapolator()")
ax.plot(
    grid, Polynomial.fit(years[is_known], ppm[is_known], 8)(grid), "C3", label="numpy, degree 8"
)
ax.plot(years[is_known], ppm[is_known], "o", color="0.2", ms=4, label="samples")
ax.plot(
    years[~is_known], ppm[~is_known], "o", color="0.2", mfc="white", ms=5, label="held-out truth"
)
ax.axvline(1991, color="0.6", ls=":")
ax.set(ylim=(305, 395), xlim=grid[[0, -1]], ylabel="CO2 at Mauna Loa, ppm")
handles, labels = ax.get_legend_handles_labels()
ax.legend(
    [handles[k] for k in (3, 4, 1, 0, 2)], [labels[k] for k in (3, 4, 1, 0, 2)], loc="upper left"
)
plt.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png.")
