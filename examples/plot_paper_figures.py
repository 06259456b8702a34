"""
The paper's figures, redrawn
============================

The main results of Demanet and Townsend, *Stable extrapolation of analytic functions*
(arXiv:1605.09601), for f(x) = 1 / (1 + x²).
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sklearn_chebext import ChebyshevExtrapolator, theory


def f(x):
    return 1 / (1 + x**2)


def grid(n):
    return np.linspace(-1, 1, n)


rho = theory.rho_from_singularity(1j)
x = np.linspace(1, theory.reach(rho), 300)[:-1]
_, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
power, best, errors, plateau, singular, lebesgue = axes.flat

power.plot(x, theory.alpha(x, rho))
power.set(title="The error is the noise to the power alpha", xlabel="x", ylabel="alpha(x)")

best.semilogy(
    x, 2.2e-16 ** theory.alpha(x, rho) / (1 - theory.r(x, rho)), label="eps^alpha / (1 - r)"
)
best.semilogy(x, theory.minimax_witness(x, rho, 2.2e-16), label="the witness g")
best.semilogy(x, theory.minimax_lower_bound(x, rho, 2.2e-16), label="its lower bound")
best.set(title="The best possible in double precision", xlabel="x")

for degree in (10, 20, 30, 40):
    points = grid(4 * degree**2 + 1)
    fit = ChebyshevExtrapolator(degree).fit(points[:, None], f(points)).to_polynomial()
    wide = np.linspace(0, 1.6, 400)
    errors.semilogy(wide, np.abs(fit(wide) - f(wide)) + 1e-17, label=f"M = {degree}")
errors.axvline(theory.reach(rho), color="0.5", linestyle="--", label="reach")
errors.set(title="Without noise the error falls as r^M", xlabel="x", ylim=(1e-18, 1e10))

for n in (40_000, 4_000_000):
    noisy = f(grid(n)) + 1e-3 * np.random.default_rng(0).normal(size=n)
    coef = ChebyshevExtrapolator(100).fit(grid(n)[:, None], noisy).coef_
    plateau.semilogy(np.abs(coef), ".", label=f"{n:,} samples")
plateau.set(
    title="100 times the samples, a tenth of the noise", xlabel="degree", ylabel="coefficient"
)

degrees = np.arange(2, 41, 2)
values = [np.linalg.svd(chebvander(grid(4 * m**2 + 1), m), compute_uv=False) for m in degrees]
limits = [theory.singular_value_bounds(m, 4 * m**2 + 1) for m in degrees]
singular.semilogy(
    degrees, [(v[-1], v[0]) for v in values], "C0.", label=["least and largest", None]
)
singular.semilogy(degrees, limits, "C1", label=["their bounds", None])
singular.set(title="Singular values at M = sqrt(N) / 2", xlabel="M")

sizes = np.arange(2, 41, 2)
lebesgue.semilogy(
    sizes, [theory.lebesgue_constant(grid(n + 1)) for n in sizes], label="Lebesgue constant"
)
lebesgue.semilogy(
    sizes, [np.linalg.cond(chebvander(grid(n + 1), n)) for n in sizes], label="condition number"
)
lebesgue.set(title="Why not to interpolate: M = N", xlabel="N")

for ax in axes.flat[1:]:
    ax.legend(fontsize="small")
plt.show()
