"""
Padding before a filter
=======================

A centred filter needs values past the edge. Reflecting or repeating the edge bends the result
toward the data; :func:`~sklearn_chebext.pad` continues the series instead. The data are monthly
means of Mauna Loa CO2 (Keeling and Whorf, Scripps), from statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import co2

from sklearn_chebext import pad

monthly = co2.load_pandas().data["co2"]["1985":"1999-05"].resample("MS").mean()
width, known = 6, monthly[:-6]


def yearly_average(padded):
    return np.convolve(padded, np.r_[0.5, np.ones(11), 0.5] / 12, "valid")[-30:]


paddings = {
    "pad": pad(known, width),
    '"reflect"': np.pad(known, width, "reflect"),
    '"edge"': np.pad(known, width, "edge"),
    "odd": np.pad(known, width, "reflect", reflect_type="odd"),
}
_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
truth, months = yearly_average(monthly), known.index[-30:]
for name, padded in paddings.items():
    smooth = yearly_average(padded)
    ax.plot(months, smooth, label=f"{name}: off by {abs(smooth[-1] - truth[-1]):.2f} ppm")
ax.plot(months, truth, "k--", label="with the real next six months")
ax.set(ylabel="12-month average of CO2, ppm")
ax.set_xticks(months[::6], months[::6].strftime("%b %Y"))
ax.legend()
plt.show()
