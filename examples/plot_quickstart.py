"""
Quick start: the Moon's distance
================================

Sample the distance to the Moon every six hours for 25 days, to the nearest metre, and
extrapolate it with no tuning. The truth is NASA JPL's DE421 ephemeris. That is itself built
from polynomial pieces, which flatters a polynomial method.
"""

from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
from jplephem.spk import SPK

from sklearn_chebext import ChebyshevExtrapolator, ExtrapolationDisplay

EARTH_MOON_BARYCENTRE, MOON, EARTH = 3, 301, 399


def moon_distance_km(times):
    julian_days = 2451545 + (times - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "D")
    with SPK.open(str(files("skyfield_data") / "data" / "de421.bsp")) as ephemeris:
        moon, earth = (
            ephemeris[EARTH_MOON_BARYCENTRE, b].compute(julian_days) for b in (MOON, EARTH)
        )
    return np.linalg.norm(moon - earth, axis=0)


times = np.datetime64("2024-03-01T00") + np.arange(101) * np.timedelta64(6, "h")
X, y = times[:, None], moon_distance_km(times).round(3)
model = ChebyshevExtrapolator().fit(X, y)

hours = np.array([6, 12, 24, 36, 48])
later = times[-1] + hours * np.timedelta64(1, "h")
prediction, bound = model.predict(later[:, None], return_bound=True)
error = np.abs(prediction - moon_distance_km(later))

print("hours past   prediction, km   bound, km   true error, km")
for row in zip(hours, prediction, bound, error, strict=True):
    print("{:10d} {:16.3f} {:11.3f} {:16.3f}".format(*row))
kind = "certified" if model.certified_ else "estimated from the data, not certified"
print(f"Degree {model.degree_}. The bound is {kind}.")

# %%
# The fit follows the Moon for about two days. The bound opens up before the fit fails.

_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ExtrapolationDisplay.from_estimator(model, X, y, extend=0.26, ax=ax)
around = times[0] + np.arange(-156, 757) * np.timedelta64(1, "h")
ax.plot(around, moon_distance_km(around), "k--", linewidth=0.8, label="truth")
ax.set(xlabel="", ylabel="distance to the Moon, km")
ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.68, 0))
plt.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png.")
