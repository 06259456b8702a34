"""
From a physical statement to a certified number
===============================================

A simulated tide gauge reads to the millimetre every six minutes. Nothing in the tide is faster
than six hours, and it stays within two metres of its mean. That is enough to certify the level
twenty minutes after the last reading, how fast it is rising, and its mean over the record.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_chebext import BandLimited, ChebyshevExtrapolator, ExtrapolationDisplay

MINUTE, HOUR = np.timedelta64(1, "m"), np.timedelta64(1, "h")
start = np.datetime64("2024-05-01T00:00")


def tide(times):
    angle = 2 * np.pi * ((times - start) / HOUR)
    return (
        3 + 1.1 * np.sin(angle / 12.42) + 0.4 * np.cos(angle / 23.93) + 0.1 * np.sin(angle / 6.21)
    )


times = start + 6 * MINUTE * np.arange(181)
levels = tide(times).round(3)
known = BandLimited(amplitude=2, shortest_period=6 * HOUR)
model = ChebyshevExtrapolator(assume=known, noise_level=0.0005).fit(times, levels)

soon = times[-1:] + 20 * MINUTE
low, high = model.predict_enclosure(soon)
rise, rise_bound = model.derivative(times[-1:], per=HOUR, return_bound=True)
area, area_bound = model.integral(times[0], times[-1], per=18 * HOUR, return_bound=True)
print(f"certified: {model.certified_}")
print(f"in 20 minutes: {low[0]:.3f} to {high[0]:.3f} m (truly {tide(soon)[0]:.3f})")
print(f"rising now by {rise[0]:.2f} ± {rise_bound[0]:.2f} m an hour")
print(f"mean level {area:.4f} ± {area_bound:.4f} m")

# %%
# The bound is that of one polynomial. The enclosure is within about twice the best that any method
# could certify from the same statement.

display = ExtrapolationDisplay.from_estimator(model, times, levels, extend=0.1, enclosure=True)
after = times[-1] + MINUTE * np.arange(108)
display.ax_.plot(after, tide(after), "k--", linewidth=0.8, label="truth")
display.ax_.set(xlim=(times[-30], after[-1]), xlabel="", ylabel="level, m")
display.ax_.legend(fontsize="small")
plt.show()
