"""
When will the disk be full?
===========================

A simulated disk has been filling for four months, with busy and quiet days. When does it reach
90%? ``crossing`` answers with a date, and with a range that should hold it nine times in ten.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_chebext import AutoExtrapolator, ExtrapolationDisplay

X = pd.DataFrame({"day": pd.date_range("2025-01-01", periods=120)})
used = pd.Series(
    52 + 0.25 * np.arange(120) + np.random.default_rng(0).normal(0, 0.6, 120), name="% used"
)

model = AutoExtrapolator().fit(X, used)
display = ExtrapolationDisplay.from_estimator(model, X, used, level=90, direction="up")
display.bound_.remove()
display.ax_.legend(loc="lower right", fontsize="small")
plt.show()

value, low, high = np.array(model.crossing(90, direction="up"), "datetime64[D]")
print(f"Between {low} and {high}, and most likely on {value}.")
