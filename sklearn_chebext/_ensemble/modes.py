"""Fit a low polynomial plus exponentials to many short windows at once.

This one form holds constants, lines, quadratics, decays, knees and waves. Leading axes run over
the windows, and t goes from -1 at a window's far end to 0 at its edge.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .ratio_search import triangle

# The largest rate allowed. A faster exponential would fit only the last row.
_FASTEST = 40.0
# A single exponential starts from the best of these rates.
_RATES = np.outer([-1, 1], np.geomspace(0.25, 0.6 * _FASTEST, 7)).ravel()
# The Gauss-Newton steps from that start, and from ESPRIT's, which is closer.
_STEPS_FROM_GRID = 3
_STEPS_FROM_ESPRIT = 2
# So few rows are fitted almost exactly. A converging sequence's limit then needs every digit.
FEW_ROWS = 4
_STEPS_ON_FEW_ROWS = 7
# ESPRIT reads an even grid of at most this many points.
_MOST_GRID = 192
# The lags of its Hankel matrix's columns, as shares of a third of the window.
_LAGS = np.linspace(0, 1, 14) ** 1.5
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
        if self.damping.any():
            damping = self.damping[..., None]
            t = np.where(t > 0, -np.expm1(-damping * np.maximum(t, 0)) / damping, t)
        terms = _terms(t, self.coef.shape[-1] - self.rates.shape[-1], self.rates)
        return (self.coef[..., None, :] @ terms)[..., 0, :].real

    def predict_past_edge(self, t: Array, side: int) -> tuple[Array, float]:
        """Return the values, which never break off, as ``EdgeFit`` asks."""
        return self.predict(t), 1.0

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
        jacobian = _jacobian(t, self.modes.coef.shape[-1] - rates.shape[-1], rates)
        whitened = np.linalg.solve(self.factor[:, 0].swapaxes(-1, -2), jacobian)
        return np.linalg.norm(whitened, axis=-2)


def fit_modes(t: Array, y: Array, root: Array, n_powers: int, n_rates: int) -> ModesFit:
    """Fit by variable projection (Golub and Pereyra, 1973): the steps move only the rates.

    ``t``, ``y`` and the weights' square ``root`` have shape (..., row).
    """
    if n_rates == 0:
        rates = np.empty((*t.shape[:-1], 0))
        n_steps = 0
    elif n_rates == 1:
        rates = _best_rate(t, y, root, n_powers)
        n_steps = _STEPS_FROM_GRID if t.shape[-1] > FEW_ROWS else _STEPS_ON_FEW_ROWS
    else:
        rates = _esprit(t, y, n_powers, n_rates)
        n_steps = _STEPS_FROM_ESPRIT

    # One factorisation solves two problems. The first frees only the coefficients, and the
    # second frees the rates too. Shape (parameter, problem).
    n_coef = n_powers + n_rates
    is_free = np.arange(n_coef + n_rates)[:, None] < [n_coef, n_coef + n_rates]
    for done in range(n_steps + 1):
        # Factor the weighted Jacobian, with y as a last column.
        system = np.concatenate([_jacobian(t, n_powers, rates), y[..., None, :]], axis=-2)
        system *= root[..., None, :]
        augmented = triangle(system)
        factor = augmented[..., :-1]
        solutions = np.linalg.solve(factor, augmented[..., -1:] * is_free)
        coef = solutions[..., :n_coef, 0]
        residual = system[..., -1, :] - (coef[..., None, :] @ system[..., :n_coef, :])[..., 0, :]
        rss = np.einsum("...p,...p->...", residual, residual.conj()).real

        # A step may make a fit worse, so each window keeps the best that it has seen.
        current = (rss, coef, rates, factor)
        if done == 0:
            best = [np.array(table) for table in current]
        else:
            is_better = rss < best[0]
            for kept, new in zip(best, current, strict=True):
                kept[is_better] = new[is_better]

        if done < n_steps:
            # The Jacobian leaves out each exponential's coefficient, so divide by it here.
            step = solutions[..., n_coef:, 1] / coef[..., n_powers:]
            step[~np.isfinite(step)] = 0
            longest_step = 1 + np.abs(rates) / 4
            rates = _limit_rates(rates + step / np.maximum(1, np.abs(step) / longest_step))
    rss, coef, rates, factor = best
    return ModesFit(Modes(coef, rates, np.zeros(rss.shape)), rss, factor)


def _terms(t: Array, n_powers: int, rates: Array) -> Array:
    """Return shape (..., term, point). Each exponential is scaled to at most 1 on the window."""
    terms = np.ones((*t.shape[:-1], n_powers + rates.shape[-1], t.shape[-1]), rates.dtype)
    for power in range(1, n_powers):
        terms[..., power, :] = terms[..., power - 1, :] * t
    if rates.size:
        exponent = rates[..., None] * t[..., None, :] + np.minimum(rates.real, 0)[..., None]
        np.minimum(exponent.real, _LARGEST_EXPONENT, out=exponent.real)
        np.exp(exponent, out=terms[..., n_powers:, :])
    return terms


def _jacobian(t: Array, n_powers: int, rates: Array) -> Array:
    """Return the terms, and then each exponential's derivative by its rate."""
    terms = _terms(t, n_powers, rates)
    return np.concatenate([terms, terms[..., n_powers:, :] * t[..., None, :]], axis=-2)


def _limit_rates(rates: Array) -> Array:
    """Clip the real parts. Real rates get different limits: equal ones would be singular."""
    is_real = np.abs(rates.imag) < 1e-6
    stagger = np.where(is_real, np.arange(rates.shape[-1]) / 4, 0)
    limit = _FASTEST / (1 + stagger)
    return rates - rates.real + np.clip(rates.real, -limit, limit)


def _best_rate(t: Array, y: Array, root: Array, n_powers: int) -> Array:
    """Return, for each window, the one of _RATES that lowers the squared residuals most."""
    terms = np.concatenate([_terms(t, n_powers, _RATES), y[..., None, :]], axis=-2)
    terms *= root[..., None, :]
    # Project the polynomial out of each exponential, and out of y, which comes last.
    basis, _ = np.linalg.qr(terms[..., :n_powers, :].swapaxes(-1, -2))
    rest = terms[..., n_powers:, :]
    rest -= rest @ basis @ basis.swapaxes(-1, -2)
    squared_norms = np.einsum("...p,...p->...", rest, rest)[..., :-1] + 1e-300
    overlap_with_y = (rest[..., :-1, :] @ rest[..., -1, :, None])[..., 0]
    gain = overlap_with_y**2 / squared_norms
    return _RATES[gain.argmax(axis=-1), None]


def _esprit(t: Array, y: Array, n_powers: int, n_rates: int) -> Array:
    """Find rates from the shift invariance of a Hankel matrix (Roy and Kailath, 1989)."""
    # Resample each window. A row of the matrix starts at a point of an even grid, and each
    # column adds a lag.
    n_rows = t.shape[-1]
    n_grid = min(max(n_rows, 4 * n_rates + 8), _MOST_GRID)
    grid = np.linspace(-1, 0, n_grid)
    lags = _LAGS * (n_grid // 3) / (n_grid - 1)
    at = grid[: n_grid - n_grid // 3, None] + lags
    if n_rows == n_grid:  # whole steps need no interpolation on even rows
        at = np.round(at * (n_grid - 1)) / (n_grid - 1)
    windows = zip(t.reshape(-1, n_rows), y.reshape(-1, n_rows), strict=True)
    hankel = np.array([np.interp(at, window_t, window_y) for window_t, window_y in windows])

    # With the polynomial projected out, the leading singular vectors span the exponentials.
    trend, _ = np.linalg.qr(np.vander(at[0], n_powers))
    vectors, _, _ = np.linalg.svd(hankel - hankel @ trend @ trend.T, full_matrices=False)
    signal = vectors[..., :n_rates]

    # One step along the grid multiplies each exponential by an eigenvalue of the shift.
    shift = np.linalg.pinv(signal[:, :-1]) @ signal[:, 1:]
    growth = np.linalg.eigvals(shift).astype(complex)
    # A negative eigenvalue alternates from row to row, and has no partner to keep the sum real.
    growth = np.where(growth.imag == 0, np.abs(growth) + 1e-300, growth)
    rates = (n_grid - 1) * np.sort(np.log(growth))
    return _limit_rates(rates).reshape(*t.shape[:-1], n_rates)
