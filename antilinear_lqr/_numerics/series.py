"""The series ``W + T' ~W T + ...``, summed by repeated squaring."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._errors import Breakdown
from .linalg import EPS, Array, hermitian_product, mul, norm
from .precise import Wide

# A loop that has not decayed after 2**62 steps is on the unit circle in double precision.
MAX_DOUBLINGS = 62
# Squaring a matrix whose powers swell to g before they decay costs about g**3 rounding errors.
_MAX_GROWTH = 1e3


class Series(NamedTuple):
    X: Array
    horizon: float
    """The number of terms summed."""
    amplification: float
    """About the mean of ``|x[0]|^2 + |x[1]|^2 + ...`` over unit initial states."""


class FarFromNormal(Breakdown):
    """The loop swells too much for double precision to tell whether it decays."""


def sum_series(T: Array, W: Array, tail: float = EPS, *, rough: bool = False) -> Series:
    """Sum ``W + T' ~W T + ...`` for a Hermitian ``W`` by repeated squaring (Smith's method).

    What is left out is at most ``tail`` of the sum. Raises `Breakdown` unless the loop ``T`` is stable.
    With ``rough`` neither is certain: the tail is guessed from the last term, which ends the sum sooner.
    """
    n, size = len(T), norm(T)
    if not size < _MAX_GROWTH * math.sqrt(n):
        raise FarFromNormal
    X = hermitian_product(T, mul(W.conj(), T))
    X += W
    energy, horizon = n + size * size, 2.0
    power = mul(T.conj(), T)
    for _ in range(MAX_DOUBLINGS):
        size = norm(power)
        if not size < _MAX_GROWTH * math.sqrt(n):
            if abs(power.trace()) < 2 * n:  # a larger trace proves an eigenvalue outside the circle
                raise FarFromNormal
            break
        term = hermitian_product(power, mul(X, power))
        X += term
        energy, horizon = energy + horizon * size * size, 2 * horizon
        done = size <= 3 and norm(term) <= tail**0.5 * norm(X) if rough else size**4 <= tail
        if done and math.isfinite(norm(X)):
            return Series(X, horizon, energy / n)
        power = mul(power, power)
    raise Breakdown("unstable loop")


def sum_wide_series(T: Wide, W: Wide) -> tuple[Wide, float]:
    """The sum and horizon of `sum_series`, in extended precision where the loop needs it."""
    try:
        series = sum_series(T.high, W.high)
        return Wide.of(series.X), series.horizon
    except FarFromNormal:
        X, power = W + T.adjoint() @ (W.conj() @ T), T.conj() @ T
    for k in range(1, MAX_DOUBLINGS):
        size = norm(power.high)
        if size <= EPS and math.isfinite(norm(X.high)):
            return X.hermitian_part(), 2.0**k
        if not size < 1 / EPS:
            break
        X, power = X + power.adjoint() @ (X @ power), power @ power
    raise Breakdown("unstable loop")
