"""The least cost from an initial state."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arguments import Numbers, as_vectors
from .._errors import WARNING_THRESHOLD, AccuracyWarning, warn
from .._models.bimatrix import Matrix, working
from .._models.plant import Plant
from .._numerics.linalg import EPS, ldexp, quadratic


def optimal_cost(plant: Plant, X: Matrix, x0: Numbers) -> Any:
    """``x0' X x0``, with a warning where it overflows or is lost in the rounding of ``X``."""
    x, X = plant._signal(as_vectors("x0", x0, len(X))), working(X)
    with np.errstate(all="ignore"):
        # Taking out the size of each term first leaves nothing to overflow but the sum itself.
        d = np.frexp(np.sqrt(np.abs(X).max(axis=1)))[1]
        columns = x.reshape(len(X), -1)
        size = np.where(columns != 0, np.frexp(np.abs(columns / 2))[1] + d[:, None], -2000).max(axis=0)
        X, columns = ldexp(X, -d - d[:, None]), ldexp(columns, d[:, None] - size)
        scaled, terms = quadratic(columns, X), quadratic(np.abs(columns), np.abs(X))
        cost, rounding = ldexp(scaled, 2 * size), ldexp(EPS * terms, 2 * size)
    if not np.isfinite(cost).all():
        warn("The cost from x0 overflows, and is given as infinite. Scale x0 down.", AccuracyWarning)
    elif (lost := EPS * terms > WARNING_THRESHOLD * np.abs(scaled)).any():
        warn(
            f"The cost from x0 is known only to within {rounding[lost].max():.0e}: it is so much smaller "
            "than that of other states that the rounding of X hides it. Simulate, and take the run's cost.",
            AccuracyWarning,
        )
    return float(cost[0]) if x.ndim == 1 else cost
