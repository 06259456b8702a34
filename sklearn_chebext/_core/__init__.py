"""The mathematics: arrays in, arrays out, on [-1, 1], with numpy and scipy only.

Unless a function says otherwise, ``x`` has shape (n_columns, n_points) and ``y`` has
shape (n_targets, n_points). Terms are in *graded* order: the constant, T1 of every
column, the terms of total degree 2, and so on, so that a lower degree is a leading block.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
