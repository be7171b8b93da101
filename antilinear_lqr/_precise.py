"""Matrix arithmetic with about 95 significant bits, built on ordinary BLAS products.

A product is made exact by cutting its factors into slices so short that no sum in it is rounded
(the splitting of Ozaki, Ogita, Oishi and Rump). Unlike ``longdouble``, that is fast and works the same
on every platform.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._linalg import Array, adjoint, mul, power_of_two


@dataclass(frozen=True, slots=True)
class Wide:
    """The unrounded sum ``high + low``, where ``high`` is that sum rounded to double precision."""

    high: Array
    low: Array

    @classmethod
    def of(cls, M: Array) -> Wide:
        return cls(M, np.zeros_like(M))

    def conj(self) -> Wide:
        return Wide(self.high.conj(), self.low.conj())

    def adjoint(self) -> Wide:
        return Wide(adjoint(self.high), adjoint(self.low))

    def hermitian_part(self) -> Wide:
        twice = self + self.adjoint()
        return Wide(twice.high / 2, twice.low / 2)

    def __add__(self, other: Wide) -> Wide:
        total = _exact_sum(self.high, other.high)
        return _exact_sum(total.high, total.low + (self.low + other.low))

    def __sub__(self, other: Wide) -> Wide:
        return self + Wide(-other.high, -other.low)

    def __matmul__(self, other: Wide) -> Wide:
        # A complex inner product of length k adds 2k products, each of twice `bits` bits.
        bits = (52 - (2 * len(other.high)).bit_length()) // 2
        A1, A2, A3 = _slices(self, bits, axis=1)
        B1, B2, B3 = _slices(other, bits, axis=0)
        head = _exact_sum(mul(A1, B1), mul(A1, B2) + mul(A2, B1))
        tail = mul(A1, B3) + mul(A2, B2 + B3) + mul(A3, other.high)
        return _exact_sum(head.high, head.low + tail)


def _exact_sum(a: Array, b: Array) -> Wide:
    """Knuth's two-sum."""
    total = a + b
    from_b = total - a
    return Wide(total, (a - (total - from_b)) + (b - from_b))


def _slices(M: Wide, bits: int, axis: int) -> tuple[Array, Array, Array]:
    """Two slices of ``bits`` bits, on a grid shared along ``axis``, and the remainder."""
    top = power_of_two(np.abs(M.high).max(axis=axis, keepdims=True))
    # Adding and then subtracting this constant rounds to a multiple of top / 2**bits.
    rounder = top * 2.0 ** (52 - bits) * (1.5 + 1.5j if np.iscomplexobj(M.high) else 1.5)
    first = (M.high + rounder) - rounder
    rest = M.high - first
    rounder = rounder * 2.0**-bits
    second = (rest + rounder) - rounder
    return first, second, (rest - second) + M.low
