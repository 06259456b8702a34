"""
Forecasting Mauna Loa CO2
=========================

The weekly record of Keeling and Whorf (Scripps), from statsmodels, comes with dates and with
59 missing weeks. Both go in as they are. The last two years are held out.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import YearLocator
from statsmodels.datasets import co2

from sklearn_chebext import ChebyshevForecaster, ExtrapolationDisplay

record = co2.load_pandas().data.rename_axis("date").reset_index()
past, future = record[:-104], record[-104:]

model = ChebyshevForecaster(104, season_length=365.25 / 7).fit(past[["date"]], past["co2"])
times, values, low, high = model.forecast()
print(f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}")
print(f"mean error {np.abs(values - future['co2']).mean():.2f} ppm")
print(f"inside the 90% interval: {future['co2'].between(low, high).mean():.0%}")
print(pd.DataFrame(model.fits_).head())

# %%
# Inside the record, ``predict`` is a local smooth. It fills the long gap of 1964.

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
recent, early = past[-260:], past[past["date"].between("1962", "1966")]
ExtrapolationDisplay.from_estimator(model, recent[["date"]], recent["co2"], ax=left)
left.plot(future["date"], future["co2"], "C3.", markersize=3, label="held out")
left.set(ylabel="CO2, ppm")
left.legend(fontsize="small")

right.plot(early["date"], early["co2"], ".", color="0.25", markersize=3, label="samples")
right.plot(early["date"], model.predict(early[["date"]]), label="smooth")
right.fill_between(
    early["date"], *model.predict_interval(early[["date"]]), alpha=0.3, label="90% interval"
)
right.xaxis.set_major_locator(YearLocator())
right.legend(fontsize="small")
plt.show()
