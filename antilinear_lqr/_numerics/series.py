"""The series ``W + T' ~W T + ...``, summed by repeated squaring."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._errors import Breakdown
from .linalg import EPS, Array, hermitian_product, mul, norm
from .precise import SLICE_BITS, Wide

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


class Powers:
    """A loop ``T`` and its powers over 2, 4, 8, ... steps, for as long as it takes to decay or to grow.

    They are in double precision if the loop allows, and otherwise in that of ``T``. `FarFromNormal` is raised
    if it swells too much for that, or past ``growth``.
    """

    def __init__(
        self, T: Wide, tail: float = EPS, doublings: int = MAX_DOUBLINGS, growth: float = 0.0
    ) -> None:
        try:
            self._square(Wide.of(T.high, 0), tail, doublings, _MAX_GROWTH)
        except FarFromNormal:
            if not T.slices:
                raise
            self._square(T, tail, doublings, growth or _MAX_GROWTH * 2.0 ** (T.slices * SLICE_BITS / 3))

    def _square(self, T: Wide, tail: float, doublings: int, growth: float) -> None:
        n = len(T.high)
        self.T, self.powers, self.decays = T, [T.conj() @ T], False
        self.swell = max(1.0, norm(T.high) / math.sqrt(n))
        while True:
            power = self.powers[-1]
            size = norm(power.high)
            # A larger trace than n proves an eigenvalue outside the circle, if rounding has not made it.
            if not abs(power.high.trace()) < 2 * n + n * T.unit * self.swell * self.swell * self.swell:
                return
            self.swell = max(self.swell, size / math.sqrt(n))
            if not self.swell < growth:
                raise FarFromNormal
            self.decays = size <= tail**0.25
            if self.decays or len(self.powers) == doublings:
                return
            self.powers.append(power @ power)

    @property
    def span(self) -> float:
        """The steps that the last power takes. `sum` covers twice as many."""
        return 2.0 ** len(self.powers)

    def sum(self, W: Wide) -> Wide:
        """The series for a Hermitian ``W``. Raises `Breakdown` unless the loop decays."""
        if not self.decays:
            raise Breakdown("unstable loop")
        if self.T.slices:
            total = W + self.T.adjoint() @ (W.conj() @ self.T)
            for power in self.powers:
                total = total + power.adjoint() @ (total @ power)
            total = total.hermitian_part()
        else:
            X = hermitian_product(self.T.high, mul(W.high.conj(), self.T.high))
            X += W.high
            for power in self.powers:
                X += hermitian_product(power.high, mul(X, power.high))
            total = Wide.of(X, W.slices)
        if not math.isfinite(norm(total.high)):
            raise Breakdown("the series overflows")
        return total


def sum_wide_series(T: Wide, W: Wide) -> tuple[Wide, float]:
    """The sum and horizon of `sum_series`, for a caller that checks them, and so can risk a swell."""
    powers = Powers(T, growth=1 / EPS)
    return powers.sum(W), 2 * powers.span
