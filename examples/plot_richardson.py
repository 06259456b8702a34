"""
The limit as a step goes to zero
================================

Richardson's rule removes the leading term of a method's error, if its power is known.
``AutoExtrapolator`` needs no power, and says how far to trust its answer. Give it the steps as X,
and predict at 0.

Here the trapezoid rule integrates a square root. Its error falls as h^1.5, not as the usual h².
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import trapezoid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_chebext import AutoExtrapolator, ChebyshevExtrapolator

cells = 2 ** np.arange(1, 7)
steps = 1 / cells[:, None]


def integrals(f):
    return np.array([trapezoid(f(np.linspace(0, 1, n + 1)), dx=1 / n) for n in cells])


sums = integrals(np.sqrt)
model = AutoExtrapolator().fit(steps, sums)
(limit,) = model.predict([[0]])
(low,), (high,) = model.predict_interval([[0]], y_error=0)
by_wrong_power = (4 * sums[-1] - sums[-2]) / 3
print(f"limit {limit:.6f}, from {low:.6f} to {high:.6f}; the integral is {2 / 3:.6f}")

# %%
# If the error is known to be a series in h², as it is for a smooth function, say so with a
# pipeline. A polynomial in h² through all the sums is Romberg's rule, and gains many more digits.

smooth_sums = integrals(np.exp)
romberg = make_pipeline(
    FunctionTransformer(np.square),
    ChebyshevExtrapolator(degree=len(cells) - 1, outliers="keep", out_of_reach="ignore"),
)
(by_known_power,) = romberg.fit(steps, smooth_sums).predict([[0]])
print(f"finest sum off by {abs(smooth_sums[-1] - (np.e - 1)):.0e}")
print(f"Romberg's rule off by {abs(by_known_power - (np.e - 1)):.0e}")

# %%
# Each line shows how far one estimate of the square root's integral is off.

_, ax = plt.subplots(layout="constrained")
ax.loglog(steps, np.abs(sums - 2 / 3), "ko-", label="trapezoid sums")
ax.axhline(abs(by_wrong_power - 2 / 3), color="C1", label="Richardson's rule, assuming h²")
ax.axhline(abs(limit - 2 / 3), color="C0", label="AutoExtrapolator at h = 0")
ax.set_xscale("log", base=2)
ax.set(xlabel="step h", ylabel="error")
ax.legend()
plt.show()
