"""A quick error estimate in double precision, which lets a well-conditioned problem skip refinement.

To first order the error of ``X`` is the next Newton correction: the sum of the residual carried
through the closed loop. A small residual alone says nothing, since a slow loop adds it up many times.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._numerics.linalg import EPS, Array, cholesky_solve, hmul, identity, mul, norm, ratio, to_single
from .._numerics.modes import MARGINAL
from .._numerics.series import sum_series
from .equation import Equation, Point

# The relative error of X that the docs promise.
PROMISED = 1e-11
# Estimates up to this are trusted. Rounding in the residual can put them off by a small factor, which
# leaves room below the promised 1e-11, and keeps them within 100 times any error above 1e-14.
_TRUSTED = 1e-12
# The gain is promised to 1e-8, and its estimate is rougher.
_TRUSTED_GAIN = 1e-9
# If the error of X could change R_X by this share, it may be all that keeps R_X from being singular.
_TRUSTED_CURVATURE = 1e-3
# An estimate needs one digit, so the series may stop when this share of it is left.
TAIL = 1e-2
# Over more steps than this, rounding in single precision could make a marginal loop seem to decay.
_TRUSTED_HORIZON = 2**17
# From _LARGE states on, that many random vectors estimate a norm more cheaply than products do.
_PROBES, _LARGE = 4, 64
# A probe that has grown this much has lost all the digits of single precision.
_SWOLLEN = 1e8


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

    @property
    def is_slow(self) -> bool:
        """Whether the loop may be marginal. One seen to decay sooner cannot be, and needs no eigenvalues."""
        return self.horizon > 1 / MARGINAL

    @property
    def is_settled(self) -> bool:
        return self.error <= PROMISED and self.breakdown is None


def quick_outcome(eq: Equation, X: Array, point: Point, refinements: int) -> Outcome | None:
    """The outcome, if double precision is enough to show that ``X`` and its gain are accurate.

    Raises `Breakdown` if the loop is not seen to decay.
    """
    n, m = eq.B.shape
    F, T, residual, _, factor = point
    size, unit = norm(X), norm(residual)
    if factor is None or not unit <= 10 * _TRUSTED * size:
        return None
    inverse = cholesky_solve(factor, identity(m, F))
    if n < _LARGE:
        correction, horizon, amplification = _sum(T, residual)
    else:  # one digit is enough, so single precision is
        loop, W = to_single(T), to_single(residual * (1 / (unit or 1.0)))
        correction, horizon, amplification = _probe(loop, W) or _sum(loop, W)
        correction *= unit
    # The second term is what rounding hides: a residual can come out as zero by luck.
    error = ratio(correction, size) + EPS * amplification
    norms = size, norm(inverse), norm(eq.B), norm(T), norm(F)
    if horizon <= _TRUSTED_HORIZON and is_trusted(error, n, *norms, norm(eq.R)):
        return Outcome(X, F, T, error, horizon, refinements)
    return None


def is_trusted(error: Any, n: int, X: Any, inverse: Any, B: Any, T: Any, F: Any, R: Any) -> Any:
    """Whether ``X`` and its gain are both accurate, from the norms of ``X``, ``R_X^-1``, B, T, F and R."""
    # The change in F = R_X^-1 B' ~X A, if the error of X points in no special direction, and R is rounded.
    drift = (error * X / n * B * (T + B * F) + EPS * R * F) * inverse
    steady = (error * X / n * B * B + EPS * R) * inverse <= _TRUSTED_CURVATURE
    return (error <= _TRUSTED) & steady & (drift <= _TRUSTED_GAIN * F)


def _sum(T: Array, residual: Array) -> tuple[float, float, float]:
    series = sum_series(T, residual, TAIL)
    return norm(series.X), series.horizon, series.amplification


def _probe(T: Array, residual: Array) -> tuple[float, float, float] | None:
    """`_sum` from a few random vectors, in O(n^2) a step; None if the loop is too slow for that to pay."""
    n = len(T)
    draws = np.random.default_rng(0).standard_normal((2, _PROBES, n))
    V = (draws[0] + 1j * draws[1] if np.iscomplexobj(T) else draws[0]).T.astype(T.dtype)
    V *= math.sqrt(n) / norm(V)  # so that norm(M V) estimates norm(M)
    path: list[Array] = []
    energy = 0.0
    while not (size := norm(V)) <= 0.3 * math.sqrt(TAIL):
        if len(path) > n // 2 or not size < _SWOLLEN:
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
