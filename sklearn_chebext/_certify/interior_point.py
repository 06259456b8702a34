"""Find good weights for an enclosure. Its bound is true for any, so nothing here is trusted.

The primal problem asks how large f(x) can be. With v for f's coefficients, rescaled::

    maximise g·v   subject to   |A v - b| <= 1   in each of the first rows (f fits the samples)
                                |A v - b| <= 1   over each ellipsoid's rows (f is smooth enough)

Its Lagrange multipliers m, one for each row of A, obey Aᵀm = g. Any such m limits g·v from above,
and its first entries are the weights on the samples.

``_mehrotra`` is Mehrotra's predictor-corrector method ("On the implementation of a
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
``_best_ridge`` is separate, and needs no iteration: it chooses among ridge fits.
"""

import numpy as np
from scipy.linalg import blas

from .._utils.arrays import Array

# The duality gap at which to stop, as a share of the enclosure's width: less takes more steps.
_TOLERANCE = 3e-3
_MOST_STEPS = 60
# How much of the way to the boundary a step goes: more is quicker, and can stall.
_STEP_SHARE = 0.97
# The Hessian's diagonal is multiplied by 1 + _JITTER, so that rounding does not make it singular.
_JITTER = 1e-14
# The ridge penalties that are tried under Gaussian noise, six to a decade.
_RIDGES = np.geomspace(1e-6, 1e6, 73)


class Programme:
    """The constraints on the change d in some coefficients ``coef``.

    ``design`` d is within ``error`` of ``target`` in every row. (``coef`` + d) / ``semi_axes`` has
    a length of at most 1 on each ellipsoid, whose terms are marked by a row of ``groups``.
    """

    def __init__(
        self,
        design: Array,
        target: Array,
        error: Array,
        coef: Array,
        semi_axes: Array,
        groups: Array,
    ) -> None:
        n_rows, n_terms = design.shape
        self.n_rows = n_rows
        self.groups = groups

        # Scale each constraint to 1. Take variables, v = triangle d, that make A well conditioned:
        # its columns are orthonormal, once the samples' rows are divided by sqrt(n_rows).
        self.units = 1 / np.append(error, semi_axes)
        balance = np.append(np.full(n_rows, n_rows**-0.5), np.ones(n_terms))[:, None]
        stacked = np.vstack([design, np.eye(n_terms)])
        self.q, self.triangle = np.linalg.qr(balance * self.units[:, None] * stacked)
        self.A = self.q / balance
        self.inverse = (self.q * balance).T

        # Put the origin at the ridge solution.
        b = self.units * np.append(target, -coef)
        self.b = b - self.A @ (self.inverse @ b)

    def goals(self, on_terms: Array) -> tuple[Array, Array]:
        """Restate functionals, one to a column, as a direction g and a length, one to a row."""
        goals = blas.dtrsm(1.0, self.triangle, on_terms, trans_a=1).T
        length = np.hypot.reduce(goals, axis=1, keepdims=True)
        return goals / length, length

    def weights(
        self, on_terms: Array, tolerance: float = _TOLERANCE, quantile: Array | None = None
    ) -> list[Array]:
        """Propose weights on the rows and on the terms, for the high side and the low one.

        With a ``quantile`` for each point, the errors are the deviations of Gaussian noise.
        """
        g, length = self.goals(on_terms)
        found = (
            _mehrotra(self, g, tolerance) if quantile is None else _best_ridge(self, g, quantile)
        )
        return self.split(found * length * self.units)

    def split(self, values: Array) -> list[Array]:
        """Split the last axis into the entries of the samples and those of the terms."""
        return [values[..., : self.n_rows], values[..., self.n_rows :]]

    def by_constraint(self, values: Array) -> tuple[Array, ...]:
        """Split the last axis into the rows' upper and lower limits, and the ellipsoids."""
        upper, rest = self.split(values)
        return upper, *self.split(rest)

    def repair(self, g: Array, m: Array) -> Array:
        """Correct multipliers so that Aᵀm = g."""
        return m + (g - m @ self.A) @ self.inverse

    def dual_value(self, m: Array) -> Array:
        """Return the upper limit on g·v that repaired multipliers give."""
        # g·v is m·b + m·(Av - b). The rows limit their part of that, and by Cauchy-Schwarz so does
        # each ellipsoid.
        of_rows, of_terms = self.split(m)
        lengths = np.sqrt(of_terms**2 @ self.groups.T)
        return m @ self.b + np.abs(of_rows).sum(axis=-1) + lengths.sum(axis=-1)


def _mehrotra(programme: Programme, g: Array, tolerance: float) -> Array:
    """Return the multipliers for g and for -g, whose rows have a length of 1."""
    n_rows = programme.n_rows
    goal = np.array([g, -g])

    # The start need not be feasible. Only the slacks and the duals must be positive.
    v = np.zeros(goal.shape)
    slack = np.ones((2, len(g), 2 * n_rows + len(programme.groups)))
    dual = slack.copy()
    dual[..., : 2 * n_rows] /= n_rows

    # The ridge weights are an answer even if the first step fails.
    best = goal @ programme.inverse
    least = programme.dual_value(best)
    active = np.arange(len(g))  # the points that have not converged
    for _ in range(_MOST_STEPS):
        try:
            v, slack, dual = _step(programme, goal, v, slack, dual)
        except np.linalg.LinAlgError:
            break

        # Read multipliers off the duals, and keep them where they lower the limit.
        upper, lower, of_ellipsoids = programme.by_constraint(dual)
        _, position = programme.split(v @ programme.A.T - programme.b)
        m = np.dstack([upper - lower, of_ellipsoids @ programme.groups * position])
        m = programme.repair(goal, m)
        value = programme.dual_value(m)
        side, point = np.nonzero(value < least[:, active])
        least[side, active[point]] = value[side, point]
        best[side, active[point]] = m[side, point]

        # A point is done when its duality gap, which is all that more steps could gain, is small
        # beside its enclosure. It is also done at a clearly negative width: no function fits.
        gap = np.abs(least[:, active] - (goal * v).sum(axis=-1)) + (slack * dual).sum(axis=-1)
        # The limits on g·v and on -g·v add up to the enclosure's width.
        width = least[:, active].sum(axis=0)
        goes_on = (gap.sum(axis=0) > tolerance * width) & (width > -1)
        if not goes_on.any():
            break
        active = active[goes_on]
        goal, v, slack, dual = (each[:, goes_on] for each in (goal, v, slack, dual))
    return best


def _step(
    programme: Programme, goal: Array, v: Array, slack: Array, dual: Array
) -> tuple[Array, ...]:
    """Take one predictor-corrector step.

    Linearise the three conditions of the optimum. With J for the constraints' gradients, the last
    two give the changes in the slacks and the duals from the change in v::

        d_slack = -infeasibility - J dv
        d_dual  = target / slack - dual - ratio * d_slack,   where ratio = dual / slack

    Put into the first, they leave one small system, of n_terms equations::

        hessian dv = g - Jᵀ (target / slack + ratio * infeasibility)
    """
    A = programme.A
    groups = programme.groups
    of_samples = A[: programme.n_rows]

    # A row gives two constraints, ±misfit - 1 <= 0, whose gradients are ± that row of A.
    # An ellipsoid gives (|position|² - 1) / 2 <= 0, whose gradient is its normal.
    misfit, position = programme.split(v @ A.T - programme.b)
    normals = (position[..., None, :] * groups) @ A[programme.n_rows :]
    infeasibility = np.dstack([misfit - 1, -misfit - 1, (position**2 @ groups.T - 1) / 2]) + slack

    # The Hessian is Jᵀ diag(ratio) J, plus each ellipsoid's own curvature times its dual.
    ratio = dual / slack
    upper, lower, of_ellipsoids = programme.by_constraint(ratio)
    row_weights = np.dstack([upper + lower, programme.by_constraint(dual)[2] @ groups])
    transposed = A.T.copy()
    hessian = np.array([[transposed * each @ A for each in side] for side in row_weights])
    hessian += (normals * of_ellipsoids[..., None]).swapaxes(-1, -2) @ normals
    hessian *= 1 + _JITTER * np.eye(len(transposed))

    def move(target: Array | float) -> tuple[Array, ...]:
        """Go toward slack * dual = ``target``. Return the new point, and the second-order term."""
        upper, lower, of_ellipsoids = programme.by_constraint(
            target / slack + ratio * infeasibility
        )
        right_side = goal - (upper - lower) @ of_samples
        right_side -= np.einsum("...k,...kn->...n", of_ellipsoids, normals)
        dv = np.linalg.solve(hessian, right_side[..., None])

        # Substitute back for the slacks and the duals.
        d_misfit = dv[..., 0] @ of_samples.T
        d_slack = -infeasibility - np.dstack([d_misfit, -d_misfit, (normals @ dv)[..., 0]])
        d_dual = target / slack - dual - ratio * d_slack

        # Take at most the whole step, and stop short of a slack or a dual of 0.
        steepest = np.maximum(-d_slack / slack, -d_dual / dual).max(axis=-1, keepdims=True)
        length = _STEP_SHARE / np.maximum(steepest, _STEP_SHARE)
        d_slack *= length
        return v + length * dv[..., 0], slack + d_slack, dual + length * d_dual, d_slack * d_dual

    # 1. Predictor: aim every product slack * dual straight at 0, and see how far that goes.
    _, trial_slack, trial_dual, second_order = move(0.0)
    now, predicted = np.mean([slack * dual, trial_slack * trial_dual], axis=-1, keepdims=True)

    # 2. Centring: if the trial went well, aim low. If a boundary cut it short, aim near the
    # present mean, which evens out the products and so leads away from that boundary.
    # Mehrotra cubes the ratio; the square is more cautious.
    target = (predicted / now) ** 2 * now

    # 3. Corrector: Newton's method drops the product of the changes in a slack and in its dual.
    # The trial estimates that product, so take it off the target and solve again. It is damped by
    # the length of the trial, since a trial that was cut short is a poor guide.
    return move(target - second_order)[:3]


def _best_ridge(programme: Programme, g: Array, quantile: Array) -> Array:
    """Minimise noise plus bias over the weights of ridge fits.

    That is quantile |m of the rows| + sqrt(n_ellipsoids) |m of the terms|, whose second part limits
    the sum of the lengths on each ellipsoid. Nothing here depends on y, as a Gaussian bound needs.
    """
    # The Gram matrices of q's two blocks add up to I, so one rotation makes both diagonal.
    n_rows = programme.n_rows
    rotation = np.linalg.svd(np.linalg.qr(programme.q[:n_rows], mode="r"))[2]
    squares = (rotation @ programme.q.T) ** 2
    of_data, of_prior = (each.sum(axis=1) for each in programme.split(squares))

    # In that basis each ridge system is a division, shape (n_points, n_ridges, n_terms).
    solutions = (g @ rotation.T)[:, None] / (of_data + _RIDGES[:, None] * of_prior)
    cost = quantile[:, None] * np.sqrt(solutions**2 @ of_data / n_rows)
    cost += _RIDGES * np.sqrt(len(programme.groups) * solutions**2 @ of_prior)

    # Each point takes its own best ridge.
    best = cost.argmin(axis=1)
    m = solutions[np.arange(len(g)), best] @ (rotation @ programme.inverse)
    m[:, n_rows:] *= _RIDGES[best, None]
    m = programme.repair(g, m)
    return np.array([m, -m])
