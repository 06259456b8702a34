"""Fit a low polynomial plus exponentials to many short windows at once.

This one form holds constants, lines, quadratics, decays, knees and waves. Leading axes run over
the windows, and t goes from -1 at a window's far end to 0 at its edge.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._ratios.search import triangle
from .._utils.arrays import Array

# A single exponential starts from the best of these rates. Faster ones fit only the last row.
_FASTEST = 40.0
_RATES = np.outer([-1, 1], np.geomspace(0.25, 0.6 * _FASTEST, 7)).ravel()
# The steps for so many exponentials. Several start from ESPRIT, which is closer, and take two.
_NEWTON_STEPS = {0: 0, 1: 3}
# ESPRIT reads an even grid of at most this many points, at these shares of a third of its length.
_MOST_GRID, _LAGS = 192, np.linspace(0, 1, 14) ** 1.5
# Exponents are cut here, so that far values are large but finite.
_LARGEST_EXPONENT = 100.0


@dataclass(frozen=True)
class Modes:
    """``coef`` holds the polynomial's coefficients, then one for each of the ``rates``.

    Past the edge, t slows to a halt at 1 / ``damping``, so that a slope dies away.
    """

    coef: Array
    rates: Array
    damping: Array

    def predict(self, t: Array) -> Array:
        if np.any(self.damping):
            damping = self.damping[..., None]
            t = np.where(t > 0, -np.expm1(-damping * np.maximum(t, 0)) / damping, t)
        terms = _terms(t, self.coef.shape[-1] - self.rates.shape[-1], self.rates)
        return (self.coef[..., None, :] @ terms)[..., 0, :].real

    def shifted(self, amount: Array) -> "Modes":
        coef = self.coef.copy()
        coef[..., 0] += amount
        return replace(self, coef=coef)

    def take(self, window: slice | tuple[int, ...]) -> "Modes":
        return Modes(
            np.array(self.coef[window]),
            np.array(self.rates[window]),
            np.array(self.damping[window]),
        )


class ModesFit(NamedTuple):
    """The fits, their weighted squared residuals, and the triangular factors of their Jacobians."""

    modes: Modes
    rss: Array
    factor: Array

    def part(self, windows: slice) -> "ModesFit":
        return ModesFit(self.modes.take(windows), self.rss[windows], self.factor[windows])

    def leverage(self, t: Array) -> Array:
        """Return the standard error at t of each fit to all rows, for noise of 1."""
        rates = self.modes.rates[:, 0]
        slopes = _jacobian(t, self.modes.coef.shape[-1] - rates.shape[-1], rates)
        return np.linalg.norm(np.linalg.solve(self.factor[:, 0].swapaxes(-1, -2), slopes), axis=-2)


def fit_modes(t: Array, y: Array, root: Array, n_powers: int, n_rates: int) -> ModesFit:
    """Fit by variable projection: each Gauss-Newton step moves only the rates."""
    rates = np.empty((*t.shape[:-1], 0))
    if n_rates:
        rates = (
            _best_rate(t, y, root, n_powers) if n_rates == 1 else _esprit(t, y, n_powers, n_rates)
        )
    size, n_steps = n_powers + n_rates, _NEWTON_STEPS.get(n_rates, 2)
    for done in range(n_steps + 1):
        system = np.concatenate([_jacobian(t, n_powers, rates), y[..., None, :]], axis=-2)
        system *= root[..., None, :]
        factor = triangle(system)
        # The first solution keeps the rates, and the second moves them too.
        right = factor[..., -1:] * (np.arange(size + n_rates)[:, None] < [size, size + n_rates])
        solutions = np.linalg.solve(factor[..., :-1], right)
        coef = solutions[..., :size, 0]
        residual = system[..., -1, :] - (coef[..., None, :] @ system[..., :size, :])[..., 0, :]
        found = (
            np.einsum("...p,...p->...", residual, residual.conj()).real,
            coef,
            rates,
            factor[..., :-1],
        )
        if not done:
            best = [np.array(table) for table in found]
        else:
            gains = found[0] < best[0]
            for kept, new in zip(best, found, strict=True):
                kept[gains] = new[gains]
        if done < n_steps:
            step = solutions[..., size:, 1] / coef[..., n_powers:]
            step[~np.isfinite(step)] = 0
            rates = _slowed(rates + step / np.maximum(1, np.abs(step) / (1 + np.abs(rates) / 4)))
    rss, coef, rates, factor = best
    return ModesFit(Modes(coef, rates, np.zeros(rss.shape)), rss, factor)


def _terms(t: Array, n_powers: int, rates: Array) -> Array:
    """Each exponential is scaled to be at most 1 on the window."""
    terms = np.ones((*t.shape[:-1], n_powers + rates.shape[-1], t.shape[-1]), rates.dtype)
    for power in range(1, n_powers):
        terms[..., power, :] = terms[..., power - 1, :] * t
    if rates.size:
        exponent = rates[..., None] * t[..., None, :] + np.minimum(rates.real, 0)[..., None]
        np.minimum(exponent.real, _LARGEST_EXPONENT, out=exponent.real)
        np.exp(exponent, out=terms[..., n_powers:, :])
    return terms


def _jacobian(t: Array, n_powers: int, rates: Array) -> Array:
    terms = _terms(t, n_powers, rates)
    return np.concatenate([terms, terms[..., n_powers:, :] * t[..., None, :]], axis=-2)


def _slowed(rates: Array) -> Array:
    """Limit the rates. Two that were cut to the same value would make the fit singular."""
    limit = _FASTEST / (1 + np.arange(rates.shape[-1]) / 4 * (np.abs(rates.imag) < 1e-6))
    return rates - rates.real + np.clip(rates.real, -limit, limit)


def _best_rate(t: Array, y: Array, root: Array, n_powers: int) -> Array:
    terms = np.concatenate([_terms(t, n_powers, _RATES), y[..., None, :]], axis=-2)
    terms *= root[..., None, :]
    basis = np.linalg.qr(terms[..., :n_powers, :].swapaxes(-1, -2))[0]
    rest = terms[..., n_powers:, :]
    rest -= rest @ basis @ basis.swapaxes(-1, -2)
    squares = np.einsum("...p,...p->...", rest, rest)[..., :-1] + 1e-300
    gain = (rest[..., :-1, :] @ rest[..., -1, :, None])[..., 0] ** 2 / squares
    return _RATES[gain.argmax(axis=-1), None]


def _esprit(t: Array, y: Array, n_powers: int, n_rates: int) -> Array:
    """Find rates from the shift invariance of a Hankel matrix (Roy and Kailath, 1989)."""
    count = min(max(t.shape[-1], 4 * n_rates + 8), _MOST_GRID)
    grid, lags = np.linspace(-1, 0, count), _LAGS * (count // 3) / (count - 1)
    at = grid[: count - count // 3, None] + lags
    if t.shape[-1] == count:  # whole steps need no interpolation on even rows
        at = np.round(at * (count - 1)) / (count - 1)
    pairs = zip(t.reshape(-1, t.shape[-1]), y.reshape(-1, t.shape[-1]), strict=True)
    hankel = np.array([np.interp(at, *pair) for pair in pairs])
    trend = np.linalg.qr(np.vander(at[0], n_powers))[0]
    signal = np.linalg.svd(hankel - hankel @ trend @ trend.T, full_matrices=False)[0][..., :n_rates]
    shift = np.linalg.eigvals(np.linalg.pinv(signal[:, :-1]) @ signal[:, 1:]).astype(complex)
    # A negative root alternates from row to row, and has no partner to keep the sum real.
    shift = np.where(shift.imag == 0, np.abs(shift) + 1e-300, shift)
    return _slowed((count - 1) * np.sort(np.log(shift))).reshape(*t.shape[:-1], n_rates)
