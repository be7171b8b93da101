"""Multiword matrices: extended precision from ordinary BLAS products.

The error-free splitting of Ozaki, Ogita, Oishi and Rump (2012) writes ``A = A_0 + A_1 + ...`` and likewise
``B``, in slices with so few bits that no product ``A_i B_j`` is rounded. Then::

    A B = sum of A_i B_j over i + j < s,  plus a remainder computed in double precision

The terms are added by the error-free TwoSum (Knuth 1969). Unlike ``longdouble`` this is fast, the same on
every platform, and of any precision.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .linalg import EPS, Array, accumulate, adjoint, mul, power_of_two

# Each slice adds about this many bits to the 53 of a double. A product of s slices costs (s+1)(s+2)/2 plain
# ones.
SLICE_BITS = 21


@dataclass(frozen=True, slots=True)
class Multiword:
    """The unrounded sum of ``words``, largest first.

    A product is accurate to `roundoff` of the largest entries in each row of one factor and each column of
    the other, so balance them first. A result has the precision of the more precise operand.
    With no slices, that is plain double precision.
    """

    words: tuple[Array, ...]
    slices: int = 2

    @classmethod
    def of(cls, M: Array, slices: int = 2) -> Multiword:
        return cls((M,), slices)

    @property
    def high(self) -> Array:
        """The sum, rounded to double precision."""
        return self.words[0]

    @property
    def roundoff(self) -> float:
        return EPS * 2.0 ** (-SLICE_BITS * self.slices)

    def map(self, exact: Callable[[Array], Array]) -> Multiword:
        """Apply a linear operation that rounds nothing, such as indexing or scaling by powers of two."""
        return Multiword(tuple(exact(word) for word in self.words), self.slices)

    def conj(self) -> Multiword:
        return self.map(np.ndarray.conj)

    def adjoint(self) -> Multiword:
        return self.map(adjoint)

    def hermitian_part(self) -> Multiword:
        return (self + self.adjoint()).map(lambda word: word * 0.5)

    def __add__(self, other: Multiword) -> Multiword:
        if not (self.slices or other.slices):
            return Multiword((self.high + other.high,), 0)
        depth = max(len(self.words), len(other.words))
        levels = [[*self.words[k : k + 1], *other.words[k : k + 1]] for k in range(depth)]
        return _renormalized_sum(levels, max(self.slices, other.slices))

    def __sub__(self, other: Multiword) -> Multiword:
        return self + other.map(np.negative)

    def __matmul__(self, other: Multiword) -> Multiword:
        count = max(self.slices, other.slices)
        if not count:
            return Multiword((mul(self.high, other.high),), 0)

        # A complex inner product of length k adds 2k products, each of twice `bits` bits.
        bits = (52 - (2 * len(other.high) * ((count + 1) // 2)).bit_length()) // 2
        *A, rest_of_A = _split(self, count, bits, axis=1)
        *B, rest_of_B = _split(other, count, bits, axis=0)
        levels: list[list[Array]] = [[] for _ in range(_word_count(count))]
        tail = mul(rest_of_A, other.high)
        del rest_of_A

        for k in range(count):
            exact = mul(A[0], B[k])
            for i in range(1, k + 1):
                exact = accumulate(exact, A[i], B[k - i])
            levels[k * bits // 53].append(exact)

        while A:
            tail = accumulate(tail, A.pop(0), rest_of_B)
            rest_of_B += B.pop()

        del rest_of_B
        levels[-1].append(tail)
        return _renormalized_sum(levels, count)


def _word_count(slices: int) -> int:
    return 2 + slices * SLICE_BITS // 53


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded sum and its rounding error (Knuth)."""
    total = a + b
    from_b = total - a
    error = total - from_b
    np.subtract(a, error, out=error)
    error += np.subtract(b, from_b, out=from_b)
    return total, error


def _renormalized_sum(levels: list[list[Array]], slices: int) -> Multiword:
    """The sum of the terms, where each level is about a double's precision below the one before."""
    words: list[Array] = []
    terms: list[Array] = []
    while levels or terms:
        total, *terms = terms + (levels.pop(0) if levels else [])
        if len(words) == _word_count(slices) - 1:
            total = functools.reduce(np.add, terms, total)
            terms = []
        for i, term in enumerate(terms):
            total, terms[i] = _two_sum(total, term)
        words.append(total)

    # Cancellation may have left the leading digits in a later word.
    for _ in words[1:]:
        for i in reversed(range(len(words) - 1)):
            words[i], words[i + 1] = _two_sum(words[i], words[i + 1])
    return Multiword(tuple(words), slices)


def _split(M: Multiword, count: int, bits: int, axis: int) -> list[Array]:
    """Slices of ``bits`` bits, on a grid shared along ``axis``, and then the remainder."""
    top = power_of_two(np.abs(M.high).max(axis=axis, keepdims=True))
    # Adding and then subtracting this constant rounds to a multiple of top / 2**bits.
    rounder = top * 2.0 ** (52 - bits) * (1.5 + 1.5j if np.iscomplexobj(M.high) else 1.5)
    rest = list(M.words)
    found = []

    for _ in range(count):
        piece = rest[0] + rounder
        piece -= rounder
        found.append(piece)
        rest[0] = rest[0] - piece
        rounder = rounder * 2.0**-bits
        if count * bits > 53:  # the slices reach into the later words
            for i in range(len(rest) - 1):
                rest[i], rest[i + 1] = _two_sum(rest[i], rest[i + 1])
    return [*found, functools.reduce(np.add, rest)]
