"""Fit, extrapolate and certify with an installed copy that has no optional package beside it."""

from importlib.resources import files
from importlib.util import find_spec

import numpy as np

import sklearn_chebext

assert "site-packages" in sklearn_chebext.__file__
assert files("sklearn_chebext").joinpath("py.typed").is_file()
assert not any(map(find_spec, ["matplotlib", "polars"]))

X = np.linspace(-1, 1, 101)[:, None]
model = sklearn_chebext.ChebyshevExtrapolator("tightest", rho=2.3, Q=7.68, noise_level=1e-12)
value, bound = model.fit(X, 1 / (1 + X[:, 0] ** 2)).predict([[1.05]], return_bound=True)
assert model.certified_
assert abs(value[0] - 1 / (1 + 1.05**2)) <= bound[0] < 1e-5
guess = sklearn_chebext.AutoExtrapolator().fit(X, np.exp(X[:, 0]))  # it needs the weights' file
assert abs(guess.predict([[1.05]])[0] - np.exp(1.05)) < 1e-6
print(f"f(1.05) = {value[0]:.9f}, certified to {bound[0]:.1e}")
