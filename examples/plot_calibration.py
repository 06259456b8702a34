"""
Temperatures from a thermocouple
================================

A type K thermocouple's voltage is tabulated every 50 °C (NIST ITS-90, to a microvolt).
``inverse_predict`` turns a column of readings into temperatures, each with a 90% range.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_chebext import AutoExtrapolator

table = pd.DataFrame({"celsius": np.arange(0, 1001, 50)})
table["mV"] = np.ravel(
    [
        [0.000, 2.023, 4.096, 6.138, 8.138, 10.153, 12.209],
        [14.293, 16.397, 18.516, 20.644, 22.776, 24.905, 27.025],
        [29.129, 31.213, 33.275, 35.313, 37.326, 39.314, 41.276],
    ]
)
model = AutoExtrapolator().fit(table[["celsius"]], table["mV"])

# The full table has these at 123, 456, 789 and 1040 °C. The last is past the standards.
readings = [5.043, 18.771, 32.824, 42.826]
true = np.array([123, 456, 789, 1040])
found = model.inverse_predict(readings, as_frame=True)
print(found.round(2))

_, (curve, errors) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
curve.plot(table["celsius"], table["mV"], ".", label="standards")
curve.plot(found["value"], readings, "x", label="readings")
curve.set(xlabel="temperature (°C)", ylabel="voltage (mV)")
curve.legend()
errors.vlines(true, found["low"] - true, found["high"] - true, "C1", label="90% range")
errors.plot(true, found["value"] - true, "xC1", label="best guess")
errors.axhline(0, color="gray", linewidth=0.8)
errors.set(xlabel="true temperature (°C)", ylabel="error (°C)")
errors.legend()
plt.show()
