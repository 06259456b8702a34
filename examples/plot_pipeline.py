"""
ChebyshevFeatures beside other columns
======================================

Quarterly US consumption, from FRED through statsmodels, is modelled as a smooth trend in time
plus the effects of income and unemployment. The last four years are held out, and
``extrapolation`` decides what the trend does there.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.datasets import macrodata

from sklearn_chebext import ChebyshevFeatures

data = macrodata.load_pandas().data
data["date"] = pd.date_range("1959", periods=len(data), freq="QS")
X, y = data[["date", "realdpi", "unemp"]], data["realcons"]
past, shown = slice(None, -16), slice(-60, None)

_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
for mode in ("continue", "linear", "constant"):
    columns = make_column_transformer(
        (ChebyshevFeatures(8, include_bias=False, extrapolation=mode), ["date"]),
        remainder=StandardScaler(),
    )
    prediction = make_pipeline(columns, LinearRegression()).fit(X[past], y[past]).predict(X)
    error = np.abs(prediction - y)[-16:].mean()
    ax.plot(X["date"][shown], prediction[shown], label=f'"{mode}": held-out error {error:.0f}')
print(columns.get_feature_names_out())

ax.plot(X["date"][shown], y[shown], "k.", label="actual")
ax.axvline(X["date"][past].max(), color="0.5", linestyle=":", label="edge of the training data")
ax.set(ylabel="US consumption, billions of 2005 dollars")
ax.legend()
plt.show()
