"""The envelope and the test by divided differences, on functions with known derivatives."""

import numpy as np
import pytest

from sklearn_chebext._certify.differences import DerivativeLimits, Nodes, envelope, noise_needed

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the estimators hide these
SINE = DerivativeLimits((1, 2, 4, 8), lambda *_: (-1.0, 1.0))
OPEN = [-np.inf, np.inf]


@pytest.mark.parametrize("seed", range(20))
def test_the_envelope_holds_a_sine_whose_nodes_have_moved(seed):
    rng = np.random.default_rng(seed)
    moved, error = 10 ** rng.uniform(-12, -3, 2)
    x = np.cumsum(rng.uniform(0.01, 0.5, rng.integers(1, 40)))
    y = np.sin(x + moved * rng.choice([-1, 1], len(x))) + error * rng.choice([-1, 1], len(x))
    new = rng.uniform(x[0] - 1, x[-1] + 1, 300)
    nodes = Nodes(x, np.array([y - error, y + error]), moved)
    low, high = envelope(SINE, nodes, new, np.full(300, moved))
    truth = np.sin(new + moved * rng.choice([-1, 1], 300))
    assert np.all((low <= truth) & (truth <= high))
    assert noise_needed(SINE, x, y, np.full(len(x), error + 1e-15), moved) <= 1


def test_a_convex_function_lies_below_its_chords_and_above_their_extensions():
    convex = DerivativeLimits.everywhere(np.array([OPEN, OPEN, [0, np.inf]]))
    x = np.arange(4.0)
    ends = envelope(convex, Nodes(x, np.array([x**2, x**2]), 0.0), np.array([1.5, 5]), np.zeros(2))
    assert ends == pytest.approx(np.array([[1.5, 19], [2.5, np.inf]]))


def test_the_noise_needed_is_half_the_height_above_a_chord():
    convex = DerivativeLimits.everywhere(np.array([OPEN, OPEN, [0, np.inf]]))
    x, y = np.array([0.0, 1, 4]), np.array([0.0, 7, 4])
    assert noise_needed(convex, x, y, np.ones(3), 0.0) == pytest.approx(3)
