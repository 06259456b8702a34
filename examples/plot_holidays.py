"""
Holidays and promotions
=======================

A shop knows its promotions and its holidays in advance. Further columns of X tell the forecaster
about them. These sales are made up: a promotion adds 60, and Christmas takes away 150.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_chebext import ChebyshevForecaster

rng = np.random.default_rng(1)
days = pd.date_range("2023-01-01", "2025-12-31")
X = pd.DataFrame({"day": days})
X["promotion"] = rng.random(len(days)) < 0.1
X["christmas"] = (days.month == 12) & days.day.isin([24, 25, 26])
usual = 200 + 0.05 * np.arange(len(days)) + 30 * (days.day_of_week >= 5)
sales = usual + 60 * X["promotion"] - 150 * X["christmas"] + rng.normal(0, 5, len(days))

past, future = X[:-28], X[-28:]
model = ChebyshevForecaster(28).fit(past, sales[:-28].rename("sales"))
print(model.summary())

# %%
# ``forecast`` needs the future rows. With the dates alone, it misses both kinds of day.

times, values, low, high = model.forecast(X=future)
dates_alone = ChebyshevForecaster(28).fit(past[["day"]], sales[:-28]).forecast()

_, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.plot(days[-56:], sales[-56:], ".", color="0.25", label="sales")
ax.plot(times, values, label="with regressors")
ax.fill_between(times, low, high, alpha=0.3, label="90% interval")
ax.plot(times, dates_alone.values, "--", label="dates alone")
ax.legend(fontsize="small")
plt.show()
