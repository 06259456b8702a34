"""Find good weights for the enclosure. Its bound is true for any, so nothing here is trusted.

The problem is to maximise g·v subject to |B v - r| <= 1 in every row, and |P v + z| <= 1 on each
ellipsoid. Its multipliers obey Bᵀlam + Pᵀmu = g, and lam is the weights.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Array, chunks

# The share of the enclosure's width that may be left: less takes more steps.
_TOLERANCE = 3e-3
_MOST_STEPS = 60
# How much of the way to the boundary a step goes: more is quicker, and can stall.
_STEP_SHARE = 0.97
_RIDGES = np.geomspace(1e-6, 1e6, 73)


@dataclass(frozen=True)
class Programme:
    """[B / sqrt(n_rows); P] has orthonormal columns. ``groups`` marks the ellipsoids' rows."""

    B: Array
    r: Array
    P: Array
    z: Array
    groups: Array

    def repair(self, g: Array, lam: Array, mu: Array) -> tuple[Array, Array]:
        """Move what the multipliers miss of g into them."""
        missed = g - lam @ self.B - mu @ self.P
        return lam + missed @ self.B.T / len(self.B), mu + missed @ self.P.T

    def dual_value(self, lam: Array, mu: Array) -> Array:
        lengths = np.sqrt(mu**2 @ self.groups.T).sum(axis=-1)
        return lam @ self.r + np.abs(lam).sum(axis=-1) + lengths - mu @ self.z


def bounded_multipliers(
    programme: Programme, g: Array, tolerance: float = _TOLERANCE
) -> tuple[Array, Array]:
    """Run Mehrotra's method for the unit rows of g and of -g, along a new first axis."""
    (n_rows, n_terms), n_groups = programme.B.shape, len(programme.groups)
    goal = np.array([g, -g])
    v, slack = np.zeros(goal.shape), np.ones((2, len(g), 2 * n_rows + n_groups))
    dual = slack * np.append(np.full(2 * n_rows, 1 / n_rows), np.ones(n_groups))
    best_lam, best_mu = programme.repair(goal, np.zeros(n_rows), np.zeros(n_terms))
    best, active = programme.dual_value(best_lam, best_mu), np.arange(len(g))
    for _ in range(_MOST_STEPS):
        try:
            v, slack, dual = _step(programme, goal, v, slack, dual)
        except np.linalg.LinAlgError:
            break
        mu = dual[..., 2 * n_rows :] @ programme.groups * (v @ programme.P.T + programme.z)
        lam, mu = programme.repair(goal, dual[..., :n_rows] - dual[..., n_rows : 2 * n_rows], mu)
        value = programme.dual_value(lam, mu)
        side, point = np.nonzero(value < best[:, active])
        cells = side, active[point]
        best[cells], best_lam[cells], best_mu[cells] = (a[side, point] for a in (value, lam, mu))
        gap = np.abs(best[:, active] - (goal * v).sum(axis=-1)) + (slack * dual).sum(axis=-1)
        width = best[:, active].sum(axis=0)
        # A clearly negative width proves that no function fits.
        goes_on = (gap.sum(axis=0) > tolerance * width) & (width > -1)
        if not goes_on.any():
            break
        active, goal, v, slack, dual = (
            active[goes_on],
            *(a[:, goes_on] for a in (goal, v, slack, dual)),
        )
    return best_lam, best_mu


def _step(
    programme: Programme, goal: Array, v: Array, slack: Array, dual: Array
) -> tuple[Array, Array, Array]:
    B, P, groups, n_rows = programme.B, programme.P, programme.groups, len(programme.B)
    rows, place = v @ B.T - programme.r, v @ P.T + programme.z
    normals = (place[..., None, :] * groups) @ P
    excess = np.concatenate([rows - 1, -rows - 1, (place**2 @ groups.T - 1) / 2], axis=-1) + slack
    ratio = dual / slack
    curvature = np.concatenate(
        [ratio[..., :n_rows] + ratio[..., n_rows : 2 * n_rows], dual[..., 2 * n_rows :] @ groups],
        -1,
    )
    hessian = _weighted_grams(np.vstack([B, P]), curvature)
    hessian += (normals * ratio[..., 2 * n_rows :, None]).swapaxes(-1, -2) @ normals
    hessian *= 1 + 1e-14 * np.eye(len(P))

    def direction(target: Array | float) -> tuple[Array, Array, Array, Array]:
        pull = target / slack + ratio * excess
        right = goal - (pull[..., :n_rows] - pull[..., n_rows : 2 * n_rows]) @ B
        right -= np.einsum("...k,...kn->...n", pull[..., 2 * n_rows :], normals)
        dv = np.linalg.solve(hessian, right[..., None])
        along = dv[..., 0] @ B.T
        ds = -excess - np.concatenate([along, -along, (normals @ dv)[..., 0]], axis=-1)
        dd = target / slack - dual - ratio * ds
        steepest = np.maximum(-ds / slack, -dd / dual).max(axis=-1, keepdims=True)
        return dv[..., 0], ds, dd, _STEP_SHARE / np.maximum(steepest, _STEP_SHARE)

    _, ds, dd, length = direction(0.0)
    now = (slack * dual).mean(axis=-1, keepdims=True)
    hoped = ((slack + length * ds) * (dual + length * dd)).mean(axis=-1, keepdims=True)
    dv, ds, dd, length = direction((hoped / now) ** 2 * now - length * ds * dd)
    return v + length * dv, slack + length * ds, dual + length * dd


def _weighted_grams(matrix: Array, weights: Array) -> Array:
    """Return matrixᵀ diag(w) matrix for each w along the last axis."""
    flat, n_terms = weights.reshape(-1, len(matrix)), matrix.shape[1]
    out, transposed = np.empty((len(flat), n_terms, n_terms)), np.ascontiguousarray(matrix.T)
    for part in chunks(len(flat), matrix.size, least=1):
        np.matmul(transposed * flat[part, None], matrix, out=out[part])
    return out.reshape(*weights.shape[:-1], n_terms, n_terms)


def gaussian_multipliers(programme: Programme, g: Array, quantile: Array) -> tuple[Array, Array]:
    """Minimise quantile |lam| + |mu| along the ridge path. Nothing here depends on y."""
    root = np.sqrt(len(programme.B))
    right = np.linalg.svd(np.linalg.qr(programme.B, mode="r"))[2].T
    left, prior = programme.B @ right / root, programme.P @ right
    seen, unseen = (left**2).sum(axis=0), (prior**2).sum(axis=0)
    shares = (g @ right)[:, None] / (seen + _RIDGES[:, None] * unseen)
    cost = quantile[:, None] * np.sqrt(shares**2 @ seen) / root
    cost += _RIDGES * np.sqrt(len(programme.groups) * shares**2 @ unseen)
    best = cost.argmin(axis=1)
    shares = shares[np.arange(len(g)), best]
    return programme.repair(g, shares @ left.T / root, _RIDGES[best, None] * shares @ prior.T)
