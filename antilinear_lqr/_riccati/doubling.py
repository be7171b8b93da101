"""The structure-preserving doubling algorithm (Chu, Fan, Lin and Wang 2004), as the composition of two maps.

The Riccati maps ``D -> H + A' D (I + G D)^-1 A`` are closed under composition. For an outer map 1 and an
inner map 2, with ``W = (I + G1 H2)^-1``::

    A = A2 W A1,    G = G2 + A2 W G1 A2',    H = H1 + A1' H2 W A1

A map composed with itself is one doubling step, and its r-th power one step of AFPI(r) (Chiang and Fan).
Our variation: while ``G`` has a low rank it is kept as a factor, and ``W`` is applied by the
Sherman-Morrison-Woodbury identity, which saves the n-by-n LU factorization.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import (
    Array,
    add_product,
    adjoint,
    cholesky,
    cholesky_solve,
    divide_by_adjoint,
    hermitian_part,
    hermitian_product,
    hmul,
    identity,
    lu,
    lu_solve,
    mul,
    mulh,
    norm,
    solve,
)
from .equation import Equation

# Below this size the time goes into calls, not arithmetic, and the dense form makes fewer.
_LOW_RANK_FROM = 32
# Past this rank, as a share of the states, Woodbury's identity is more work than the dense step.
MAX_RANK = 0.6


class RiccatiMap(NamedTuple):
    """One such map. With ``low_rank``, ``G`` holds a factor ``C`` of the paper's ``G = C C'``."""

    A: Array
    G: Array
    H: Array
    low_rank: bool

    def dense_G(self) -> Array:
        return _expand(self.G) if self.low_rank else self.G


class DoublingStep(NamedTuple):
    """The first half of a composition, which is all that the last step of an iteration needs."""

    update: Array
    """What the composition adds to the ``H`` of the outer map."""
    loop_norm: float
    """The norm of the closed loop over the outer map's horizon. Errors shrink by its square."""
    complete: Callable[[Array], RiccatiMap]
    """The composed map, given its ``H``."""


def _expand(C: Array) -> Array:
    """``C C'``."""
    rows = adjoint(C)
    return hermitian_product(rows, rows)


def _is_low_rank(n: int, rank: int) -> bool:
    return n >= _LOW_RANK_FROM and rank <= MAX_RANK * n


def transform(eq: Equation) -> RiccatiMap:
    """The transformed DARE ``Ric(Ric(D))`` of an equation with no cross weight."""
    L = cholesky(eq.R) if _is_low_rank(*eq.B.shape) else None
    if L is not None:
        half = RiccatiMap(eq.A, divide_by_adjoint(eq.B, L), eq.H, True)
    else:
        half = RiccatiMap(eq.A, hermitian_part(mul(eq.B, solve(eq.R, adjoint(eq.B)))), eq.H, False)
    return compose(half, RiccatiMap(half.A.conj(), half.G.conj(), half.H.conj(), half.low_rank))


def compose(outer: RiccatiMap, inner: RiccatiMap) -> RiccatiMap:
    """The map ``D -> outer(inner(D))``."""
    step = doubling_step(outer, inner)
    return step.complete(outer.H + step.update)


def power(riccati_map: RiccatiMap, exponent: int) -> RiccatiMap:
    """``riccati_map`` composed with itself. Composition is associative, so squaring does it in few steps."""
    result = riccati_map
    for bit in bin(exponent)[3:]:
        result = compose(result, result)
        if bit == "1":
            result = compose(result, riccati_map)
    return result


def doubling_step(outer: RiccatiMap, inner: RiccatiMap) -> DoublingStep:
    return (outer.low_rank and _low_rank_step(outer, inner)) or _dense_step(outer, inner)


def _dense_step(outer: RiccatiMap, inner: RiccatiMap) -> DoublingStep:
    G = outer.dense_G()
    factors = lu(add_product(identity(len(G), G), G, inner.H))
    T = lu_solve(factors, outer.A)

    def complete(H: Array) -> RiccatiMap:
        G_next = hermitian_product(adjoint(inner.A), mulh(lu_solve(factors, G), inner.A))
        G_next += G if inner is outer else inner.dense_G()
        return RiccatiMap(mul(inner.A, T), G_next, H, False)

    return DoublingStep(hermitian_product(outer.A, mul(inner.H, T)), norm(T), complete)


def _low_rank_step(outer: RiccatiMap, inner: RiccatiMap) -> DoublingStep | None:
    """The same step by Woodbury's identity; None where ``I + C' H C`` is not positive definite."""
    C = outer.G
    HC = mul(inner.H, C)
    L = cholesky(hmul(C, HC) + identity(C.shape[1], C))
    if L is None:
        return None
    K = cholesky_solve(L, hmul(HC, outer.A))
    T = add_product(outer.A, C, K, -1.0)
    update = hermitian_product(T, mul(inner.H, T))
    update += hermitian_product(K, K)

    def complete(H: Array) -> RiccatiMap:
        A = mul(inner.A, T)
        C_new = mul(inner.A, divide_by_adjoint(C, L))
        if not inner.low_rank:
            return RiccatiMap(A, inner.G + _expand(C_new), H, False)
        joined = np.concatenate([inner.G.T, C_new.T]).T
        low_rank = _is_low_rank(*joined.shape)
        return RiccatiMap(A, joined if low_rank else _expand(joined), H, low_rank)

    return DoublingStep(update, norm(T), complete)
