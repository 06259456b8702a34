"""Fits to many runs of rows at once, against numpy's fit to each."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from sklearn_chebext._lstsq.runs import fit_runs
from sklearn_chebext._lstsq.samples import Rows


@pytest.mark.parametrize("power", [1, 4])
def test_every_run_and_degree_is_least_squares(power):
    rng = np.random.default_rng(power)
    x = np.sort(rng.uniform(0, 1, 60)) ** power
    y = rng.normal(size=(2, 60))
    weight = rng.uniform(0.5, 2, 60)
    start = np.array([[0, 5], [30, 36]])
    stop = np.array([60, 40])
    at = np.array([[0.5, 1.1], [x[38], x[41]]])

    fits = fit_runs(Rows(x[None], y, weight, None), start, stop, 6, at)

    for window, run, degree, target in np.ndindex(2, 2, 7, 2):
        rows = slice(start[window, run], stop[run])
        determined = min(degree, len(x[rows]) - 2)
        expected = Chebyshev.fit(x[rows], y[target, rows], determined, w=np.sqrt(weight[rows]))
        found = fits.take(window).predictions(6)[degree, run, :, target]
        np.testing.assert_allclose(found, expected(at[run]), rtol=1e-8)


def test_rows_that_differ_only_by_rounding_do_not_raise_the_degree():
    x = np.array([0, 1e-17, 2e-17, 3e-17, 1.0])
    y = np.array([[1.0, 2.0, 1.0, 2.0, 4.0]])
    runs = fit_runs(
        Rows(x[None], y, None, None), np.array([0]), np.array([5]), 3, np.array([[2.0]])
    )
    np.testing.assert_allclose(runs.predictions(3).ravel(), [2, 6.5, 6.5, 6.5])
