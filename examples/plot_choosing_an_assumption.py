"""
The same samples under four assumptions
=======================================

Simulated coffee cools from 90 °C, and is read to 0.01 °C for half an hour. Each statement below is
true of it, and each gives a certified range. The more it rules out, the narrower that is.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_chebext import ChebyshevExtrapolator, DampedModes, ExponentialDecay, Shape

minutes, later = np.arange(31.0), np.linspace(30, 60, 31)
celsius = (20 + 70 * np.exp(-minutes / 12)).round(2)
assumptions = {
    "it falls, and stays above 15 °C": Shape(values=(15, None), slope=(None, 0)),
    "it falls ever more slowly": Shape(slope=(None, 0), curvature=(0, None)),
    "it is a sum of damped modes": DampedModes(80, 10),
    "it only decays": ExponentialDecay(),
}

_, axes = plt.subplots(2, 2, figsize=(8, 5), sharex=True, sharey=True, layout="constrained")
for ax, (words, assume) in zip(axes.flat, assumptions.items(), strict=True):
    model = ChebyshevExtrapolator(assume=assume, noise_level=0.005).fit(minutes[:, None], celsius)
    low, high = model.predict_enclosure(later[:, None])
    ax.fill_between(later, low, high, color="C2", alpha=0.4, label="certified range")
    ax.plot(later, 20 + 70 * np.exp(-later / 12), "k--", lw=0.8, label="truth")
    ax.plot(minutes, celsius, "o", color="0.2", ms=3, label="samples")
    ax.set(title=words, xlim=(18, 60), ylim=(10, 38))
for ax in axes[1]:
    ax.set_xlabel("minutes")
for ax in axes[:, 0]:
    ax.set_ylabel("°C")
axes[1, 1].legend()
plt.show()
