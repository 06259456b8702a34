"""Find good weights for an enclosure. Its bound is true for any, so nothing here is trusted.

The primal problem asks how large f(x) can be. With v for f's coefficients, rescaled::

    maximise g·v   subject to   |B v - r| <= 1   in every row      (f fits the samples)
                                |P v + z| <= 1   on each ellipsoid (f is as smooth as stated)

Its Lagrange multipliers, ``lam`` for the rows and ``mu`` for the terms, obey Bᵀlam + Pᵀmu = g.
Any such pair limits g·v from above, and ``lam`` is the weights on the samples.

``bounded_multipliers`` is Mehrotra's predictor-corrector method ("On the implementation of a
primal-dual interior point method", SIAM Journal on Optimization 2, 1992; Nocedal and Wright,
*Numerical Optimization*, 2nd edition, section 14.2). Write each constraint as c(v) <= 0, and give
it a positive ``slack`` and a positive multiplier, its ``dual``. The optimum is where::

    sum of dual * gradient of c = g     (stationarity)
                   c(v) + slack = 0     (feasibility)
                   slack * dual = 0     (complementarity)

Newton's method on these equations would soon hit a slack or a dual of 0, and stall there. So each
step aims the products slack * dual at a small positive target, which falls from step to step.
A trial step, the predictor, shows how low a target is within reach. The corrector then aims at it.

Many problems are solved at once. Arrays have the shape (2, n_points, ...), for g and for -g.
``gaussian_multipliers`` is separate, and needs no iteration: it chooses among ridge fits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, chunks

# The duality gap at which to stop, as a share of the enclosure's width: less takes more steps.
_TOLERANCE = 3e-3
_MOST_STEPS = 60
# How much of the way to the boundary a step goes: more is quicker, and can stall.
_STEP_SHARE = 0.97
# The Hessian's diagonal is raised by this share, so that rounding does not make it singular.
_JITTER = 1e-14
# The ridge penalties that are tried under Gaussian noise, six to a decade.
_RIDGES = np.geomspace(1e-6, 1e6, 73)


@dataclass(frozen=True)
class Programme:
    """The constraints. B stacked on P has orthonormal columns, once B is divided by sqrt(n_rows).

    ``B`` has shape (n_rows, n_terms), and ``P`` (n_terms, n_terms). ``groups``, of shape
    (n_ellipsoids, n_terms), is 1 where a row of P belongs to an ellipsoid.
    """

    B: Array
    r: Array
    P: Array
    z: Array
    groups: Array

    def repair(self, g: Array, lam: Array, mu: Array) -> tuple[Array, Array]:
        """Correct multipliers so that Bᵀlam + Pᵀmu = g. Orthonormality spares a solve."""
        missed = g - lam @ self.B - mu @ self.P
        return lam + missed @ self.B.T / len(self.B), mu + missed @ self.P.T

    def dual_value(self, lam: Array, mu: Array) -> Array:
        """Return the upper limit on g·v that repaired multipliers give."""
        # g·v is lam·Bv + mu·Pv. The rows limit the first part, and by Cauchy-Schwarz each
        # ellipsoid limits its share of the second.
        lengths = np.sqrt(mu**2 @ self.groups.T).sum(axis=-1)
        return lam @ self.r + np.abs(lam).sum(axis=-1) + lengths - mu @ self.z

    def by_constraint(self, values: Array) -> tuple[Array, Array, Array]:
        """Split the last axis into the rows' upper limits, their lower ones, and the ellipsoids."""
        n_rows = len(self.B)
        return values[..., :n_rows], values[..., n_rows : 2 * n_rows], values[..., 2 * n_rows :]


class _Iterate(NamedTuple):
    """The method's unknowns, or a change in them. The last two have an entry a constraint."""

    v: Array
    slack: Array
    dual: Array


def bounded_multipliers(
    programme: Programme, g: Array, tolerance: float = _TOLERANCE
) -> tuple[Array, Array]:
    """Return ``lam`` and ``mu`` for g and for -g, along a new first axis.

    ``g`` has shape (n_points, n_terms), and rows of length 1.
    """
    n_rows, n_terms = programme.B.shape
    n_groups = len(programme.groups)
    goal = np.array([g, -g])

    # The start need not be feasible. Only the slacks and the duals must be positive.
    slack = np.ones((2, len(g), 2 * n_rows + n_groups))
    dual = slack * np.append(np.full(2 * n_rows, 1 / n_rows), np.ones(n_groups))
    iterate = _Iterate(np.zeros(goal.shape), slack, dual)

    # Repaired zeros are the ridge weights: an answer even if the first step fails.
    best_lam, best_mu = programme.repair(goal, np.zeros(n_rows), np.zeros(n_terms))
    best = programme.dual_value(best_lam, best_mu)
    active = np.arange(len(g))  # the points that have not converged
    for _ in range(_MOST_STEPS):
        try:
            iterate = _step(programme, goal, iterate)
        except np.linalg.LinAlgError:
            break
        v, slack, dual = iterate

        # Read multipliers off the duals, and keep them where they lower the limit.
        upper, lower, of_ellipsoids = programme.by_constraint(dual)
        mu = of_ellipsoids @ programme.groups * (v @ programme.P.T + programme.z)
        lam, mu = programme.repair(goal, upper - lower, mu)
        value = programme.dual_value(lam, mu)
        side, point = np.nonzero(value < best[:, active])
        best[side, active[point]] = value[side, point]
        best_lam[side, active[point]] = lam[side, point]
        best_mu[side, active[point]] = mu[side, point]

        # A point is done when its duality gap, which is all that more steps could gain, is small
        # beside its enclosure. It is also done at a clearly negative width: no function fits.
        gap = np.abs(best[:, active] - (goal * v).sum(axis=-1)) + (slack * dual).sum(axis=-1)
        # The limits on g·v and on -g·v add up to the enclosure's width.
        width = best[:, active].sum(axis=0)
        goes_on = (gap.sum(axis=0) > tolerance * width) & (width > -1)
        if not goes_on.any():
            break
        active = active[goes_on]
        goal = goal[:, goes_on]
        iterate = _Iterate(v[:, goes_on], slack[:, goes_on], dual[:, goes_on])
    return best_lam, best_mu


def _step(programme: Programme, goal: Array, iterate: _Iterate) -> _Iterate:
    """Take one predictor-corrector step."""
    v, slack, dual = iterate
    newton = _NewtonSystem(programme, goal, iterate)

    # 1. Predictor: aim every product slack * dual straight at 0, and see how far that could go.
    trial = newton.direction(0.0)
    length = _step_length(iterate, trial)
    mean_now = (slack * dual).mean(axis=-1, keepdims=True)
    products = (slack + length * trial.slack) * (dual + length * trial.dual)
    mean_predicted = products.mean(axis=-1, keepdims=True)

    # 2. Centring: if the trial went well, aim low. If a boundary cut it short, aim near the
    # present mean, which evens out the products and so leads away from that boundary.
    # Mehrotra cubes the ratio; the square is more cautious.
    target = (mean_predicted / mean_now) ** 2 * mean_now

    # 3. Corrector: Newton's method drops the product of the changes in a slack and in its dual.
    # The trial estimates that product, so take it off the target and solve again. It is damped by
    # the length of the trial, since a trial that was cut short is a poor guide.
    change = newton.direction(target - length * trial.slack * trial.dual)

    # 4. Move, and stop short of the boundary.
    length = _step_length(iterate, change)
    return _Iterate(
        v + length * change.v, slack + length * change.slack, dual + length * change.dual
    )


def _step_length(iterate: _Iterate, change: _Iterate) -> Array:
    """Return the share of a change, at most 1, that leaves every slack and dual positive."""
    relative_falls = np.maximum(-change.slack / iterate.slack, -change.dual / iterate.dual)
    steepest = relative_falls.max(axis=-1, keepdims=True)
    return _STEP_SHARE / np.maximum(steepest, _STEP_SHARE)


class _NewtonSystem:
    """The three conditions of the optimum, linearised at one iterate.

    With J for the constraints' gradients, the last two give the changes in the slacks and the
    duals from the change in v::

        d_slack = -infeasibility - J dv
        d_dual  = target / slack - dual - ratio * d_slack,   where ratio = dual / slack

    Put into the first, they leave one small system, of n_terms equations::

        hessian dv = g - Jᵀ (target / slack + ratio * infeasibility)
    """

    def __init__(self, programme: Programme, goal: Array, iterate: _Iterate) -> None:
        self.programme = programme
        self.goal = goal
        self.iterate = iterate
        B = programme.B
        P = programme.P
        groups = programme.groups

        # A row gives two constraints, ±misfit - 1 <= 0, whose gradients are ± that row of B.
        # An ellipsoid gives (|position|² - 1) / 2 <= 0, whose gradient is its normal.
        misfit = iterate.v @ B.T - programme.r
        position = iterate.v @ P.T + programme.z
        self.normals = (position[..., None, :] * groups) @ P
        constraints = [misfit - 1, -misfit - 1, (position**2 @ groups.T - 1) / 2]
        self.infeasibility = np.concatenate(constraints, axis=-1) + iterate.slack

        # The Hessian is Jᵀ diag(ratio) J, plus each ellipsoid's own curvature times its dual.
        self.ratio = iterate.dual / iterate.slack
        upper, lower, of_ellipsoids = programme.by_constraint(self.ratio)
        curvature = programme.by_constraint(iterate.dual)[2] @ groups
        row_weights = np.concatenate([upper + lower, curvature], axis=-1)
        self.hessian = _weighted_grams(np.vstack([B, P]), row_weights)
        self.hessian += (self.normals * of_ellipsoids[..., None]).swapaxes(-1, -2) @ self.normals
        self.hessian *= 1 + _JITTER * np.eye(len(P))

    def direction(self, target: Array | float) -> _Iterate:
        """Return Newton's change toward slack * dual = ``target``."""
        _, slack, dual = self.iterate
        B = self.programme.B

        # Solve for the change in v.
        pull = target / slack + self.ratio * self.infeasibility
        upper, lower, of_ellipsoids = self.programme.by_constraint(pull)
        right_side = self.goal - (upper - lower) @ B
        right_side -= np.einsum("...k,...kn->...n", of_ellipsoids, self.normals)
        dv = np.linalg.solve(self.hessian, right_side[..., None])

        # Substitute back for the slacks and the duals.
        d_misfit = dv[..., 0] @ B.T
        d_constraints = [d_misfit, -d_misfit, (self.normals @ dv)[..., 0]]
        d_slack = -self.infeasibility - np.concatenate(d_constraints, axis=-1)
        d_dual = target / slack - dual - self.ratio * d_slack
        return _Iterate(dv[..., 0], d_slack, d_dual)


def _weighted_grams(matrix: Array, weights: Array) -> Array:
    """Return matrixᵀ diag(w) matrix for each w along the last axis."""
    flat = weights.reshape(-1, len(matrix))
    n_terms = matrix.shape[1]
    out = np.empty((len(flat), n_terms, n_terms))
    transposed = np.ascontiguousarray(matrix.T)
    for part in chunks(len(flat), matrix.size, least=1):
        np.matmul(transposed * flat[part, None], matrix, out=out[part])
    return out.reshape(*weights.shape[:-1], n_terms, n_terms)


def gaussian_multipliers(programme: Programme, g: Array, quantile: Array) -> tuple[Array, Array]:
    """Minimise quantile |lam| + |mu|, which is noise plus bias, over the weights of ridge fits.

    The norms are Euclidean. |mu| is multiplied by sqrt(n_ellipsoids), which makes it an upper limit
    on the sum of its lengths on each. Nothing here depends on y, as a Gaussian bound requires.
    """
    # BᵀB / n_rows + PᵀP is the identity, so B's right singular vectors make both diagonal.
    root_n_rows = np.sqrt(len(programme.B))
    right = np.linalg.svd(np.linalg.qr(programme.B, mode="r"))[2].T
    data = programme.B @ right / root_n_rows
    prior = programme.P @ right
    of_data = (data**2).sum(axis=0)
    of_prior = (prior**2).sum(axis=0)

    # In that basis each ridge system is a division, shape (n_points, n_ridges, n_terms).
    solutions = (g @ right)[:, None] / (of_data + _RIDGES[:, None] * of_prior)
    cost = quantile[:, None] * np.sqrt(solutions**2 @ of_data) / root_n_rows
    cost += _RIDGES * np.sqrt(len(programme.groups) * solutions**2 @ of_prior)

    # Each point takes its own best ridge.
    best = cost.argmin(axis=1)
    solutions = solutions[np.arange(len(g)), best]
    lam = solutions @ data.T / root_n_rows
    mu = _RIDGES[best, None] * solutions @ prior.T
    return programme.repair(g, lam, mu)
