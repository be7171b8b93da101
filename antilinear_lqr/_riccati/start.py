"""A starting matrix in the paper's set S>=, from which the iterates fall to the maximal solution."""

from __future__ import annotations

import numpy as np

from .._errors import Breakdown
from .._linalg import Array, add_product, identity, power_of_two
from .._stein import sum_series
from .equation import Equation, evaluate, stage_cost
from .iterate import iterate
from .options import Options


def upper_start(eq: Equation) -> Array | None:
    """The cost matrix of some stabilizing gain, or None if no such gain is found.

    The gain is the optimal one for unit weights, which see every mode.
    """
    n, m = eq.B.shape
    units = power_of_two(np.abs(eq.B).max(axis=0))
    unit = Equation(eq.A, eq.B / units, identity(n, eq.A), identity(m, eq.A))
    X = None
    # On a barely controllable plant, a second run from where the first one ended repairs its rounding errors.
    for _ in range(3):
        X = iterate(unit, X, Options())
        try:
            F = evaluate(unit, X).F / units[:, None]
            return sum_series(add_product(eq.A, eq.B, F, -1.0), stage_cost(eq, F)).X
        except Breakdown:
            continue
    return None
