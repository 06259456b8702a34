"""
Polynomial against rational
===========================

No polynomial converges past the Bernstein ellipse. A ratio of two series can, and is usually
far more accurate, but it has no bound. Here both get 200 samples of tanh(2x) with noise 1e-6.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_chebext import ChebyshevExtrapolator, ExtrapolationDisplay, RationalExtrapolator

X = np.linspace(-1, 1, 200)[:, None]
y = np.tanh(2 * X[:, 0]) + 1e-6 * np.random.default_rng(0).normal(size=200)
polynomial = ChebyshevExtrapolator(extrapolation="continue", out_of_reach="ignore").fit(X, y)
rational = RationalExtrapolator().fit(X, y)
print(f"nearest poles {rational.poles_[:2].round(4)}; the true ones are ±{np.pi / 4:.4f}j")

_, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
x = np.linspace(1, 2, 200)
for ax, model, name in zip(axes, (polynomial, rational), ("polynomial", "rational"), strict=False):
    ExtrapolationDisplay.from_estimator(model, X, y, extend=0.5, ax=ax)
    ax.set_title(f"{name}, degree {model.degree_}")
    ax.legend(loc="lower center", fontsize="x-small", bbox_to_anchor=(0.58, 0))
    axes[2].semilogy(x, np.abs(model.predict(x[:, None]) - np.tanh(2 * x)), label=name)
axes[2].set(title="true error", xlabel="x")
axes[2].legend()
plt.show()
