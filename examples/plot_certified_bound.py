"""
A certified bound from a known singularity
==========================================

The field of a charge 1 m from a rail is 1 / (1 + x²), with poles at ±i. Knowing that gives
``rho`` and ``Q``, and the meter's last digit gives the noise level. The bound is then a theorem.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_chebext import ChebyshevExtrapolator, ExtrapolationDisplay, theory


def field(x):
    return 1 / (1 + x**2)


X = np.linspace(-1, 1, 201)[:, None]
y = field(X[:, 0]).round(8)

rho = 0.95 * theory.rho_from_singularity(1j, domain=(-1, 1))
constants = {"rho": rho, "Q": theory.Q_on_ellipse(field, rho), "noise_level": 0.5e-8}
model = ChebyshevExtrapolator("tightest", **constants).fit(X, y)
low, high = model.trusted_range(1e-3)
print(f"certified: {model.certified_}; the error is below 0.001 from {low:.3f} to {high:.3f}")

# %%
# The paper's degree M* is safe but low. ``"tightest"`` goes as high as pays. On the right, the
# coefficients fall along a line to the noise floor, as they do for data that suit the method.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
x = np.linspace(1, 1.35, 200)
for degree, colour in (("auto", "C0"), ("tightest", "C1")):
    fit = ChebyshevExtrapolator(degree, **constants).fit(X, y)
    value, bound = fit.predict(x[:, None], return_bound=True)
    left.semilogy(x, bound, colour, label=f'"{degree}" (degree {fit.degree_}): certified bound')
    left.semilogy(x, np.abs(value - field(x)), f"{colour}:", label="its true error")
left.set(xlabel="x", ylabel="error")
left.legend(fontsize="small")
ExtrapolationDisplay.from_estimator(model, X, y, kind="coefficients", ax=right)
plt.show()
