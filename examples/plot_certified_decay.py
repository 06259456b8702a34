"""
A certified range from "it only decays"
=======================================

Water's viscosity falls ever more slowly as it warms. Take a table up to 60 °C, assume only that
it is a sum of decaying exponentials, and certify the rest. The values are the international
formulation of Huber and others (2009), as the CoolProp package computes it, rounded to 1 µPa s.
"""

import matplotlib.pyplot as plt
import numpy as np
from CoolProp.CoolProp import PropsSI

from sklearn_chebext import AutoExtrapolator, ExponentialDecay

celsius = np.arange(2.0, 99, 2)
viscosity = 1e6 * PropsSI("V", "T", celsius + 273.15, "P", 101_325, "Water")
seen = celsius <= 60

model = AutoExtrapolator(assume=ExponentialDecay(), noise_level=0.5)
model.fit(celsius[seen, None], viscosity[seen].round())
low, high = model.predict_enclosure(celsius[:, None])
print(f"certified: {model.certified_}")
print(f"at 98 °C: {low[-1]:.0f} to {high[-1]:.0f}, and truly {viscosity[-1]:.0f} µPa s")

# %%
# The band is too narrow to see beside the whole curve, so the right side shows the distance from
# the truth. It always holds zero.

_, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, base in zip(axes, (0 * viscosity, viscosity), strict=True):
    ax.fill_between(
        celsius, low - base, high - base, color="C2", alpha=0.4, lw=0, label="certified range"
    )
    ax.plot(
        celsius[seen], (viscosity.round() - base)[seen], "o", color="0.2", ms=3, label="samples"
    )
    ax.plot(
        celsius[~seen],
        (viscosity - base)[~seen],
        "o",
        color="0.2",
        mfc="white",
        ms=4,
        label="held-out truth",
    )
    ax.set(xlabel="temperature, °C")
axes[0].set(ylabel="viscosity of water, µPa s")
axes[1].set(ylabel="distance from the truth, µPa s")
axes[0].legend()
plt.show()
