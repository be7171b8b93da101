"""A quick error estimate in double precision, which lets a well-conditioned problem skip refinement.

To first order the error of ``X`` is the next Newton correction: the sum of the residual carried
through the closed loop. A small residual alone says nothing, since a slow loop adds it up many times.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._errors import Breakdown
from .._linalg import EPS, Array, cholesky_solve, hmul, identity, mul, norm, ratio
from .._stein import sum_series
from .equation import Equation, evaluate

# Estimates up to this are trusted. Rounding in the residual can put them off by a small factor, which
# leaves room below the promised 1e-11, and keeps them within 100 times any error above 1e-14.
TRUSTED = 1e-12
TRUSTED_GAIN = 1e-9
# An estimate needs one digit, so the series may stop when this share of it is left.
TAIL = 1e-2
_PROBES, _PROBES_FROM = 4, 64


class Outcome(NamedTuple):
    """A matrix with ``R_X > 0`` and a stable loop, and what is known of its accuracy."""

    X: Array
    F: Array
    T: Array
    error: float
    horizon: float
    """The number of steps in which the loop was seen to decay."""
    refinements: int = 0
    breakdown: str | None = None
    """Why refinement could not go on from here, if it could not."""


def quick_outcome(eq: Equation, X: Array) -> Outcome | None:
    """The outcome, if double precision is enough to show that ``X`` and its gain are accurate."""
    n, m = eq.B.shape
    try:
        F, T, residual, _, factor = evaluate(eq, X)
        size = norm(X)
        if factor is None or not norm(residual) <= 10 * TRUSTED * size:
            return None
        correction, horizon, amplification = (n >= _PROBES_FROM and _probe(T, residual)) or _sum(T, residual)
    except Breakdown:
        return None
    # The second term is what rounding hides: a residual can come out as zero by luck.
    error = ratio(correction, size) + EPS * amplification
    # The change in F = R_X^-1 B' ~X A, if the error of X points in no special direction.
    reach, gain = norm(eq.B), norm(F)
    drift = error * size / n * norm(cholesky_solve(factor, identity(m, F))) * reach * (norm(T) + reach * gain)
    return Outcome(X, F, T, error, horizon) if error <= TRUSTED and drift <= TRUSTED_GAIN * gain else None


def _sum(T: Array, residual: Array) -> tuple[float, float, float]:
    series = sum_series(T, residual, TAIL)
    return norm(series.X), series.horizon, series.amplification


def _probe(T: Array, residual: Array) -> tuple[float, float, float] | None:
    """`_sum` from a few random vectors, in O(n^2) a step; None if the loop is too slow for that to pay."""
    n = len(T)
    draws = np.random.default_rng(0).standard_normal((2, _PROBES, n))
    V = (draws[0] + 1j * draws[1] if np.iscomplexobj(T) else draws[0]).T
    V *= math.sqrt(n) / norm(V)  # so that norm(M V) estimates norm(M)
    path: list[Array] = []
    energy = 0.0
    while not (size := norm(V)) <= 0.3 * math.sqrt(TAIL):
        if len(path) > n // 2 or not size < 1e8:
            return None
        path.append(V)
        energy += size * size
        V = mul(T, V).conj()
    # The correction D satisfies D V = residual V + T' ~(D ~(T V)); unwind that from the end.
    pushed = mul(residual, np.concatenate([V.T for V in path]).T)
    total = np.zeros_like(V)
    for k in reversed(range(len(path))):
        total = pushed[:, k * _PROBES : (k + 1) * _PROBES] + hmul(T, total.conj())
    return norm(total), len(path), energy / n
