"""Riccati maps ``D -> H + A' D (I + G D)^-1 A``, and their composition: the algebra of AFPI."""

from __future__ import annotations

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
_THIN_FROM = 32
# Past this rank, as a share of the states, Woodbury's identity is more work than the dense step.
_THIN_RANK = 0.6


class Flow(NamedTuple):
    """One such map. With ``thin``, ``G`` holds a factor ``C`` of the paper's ``G = C C'``."""

    A: Array
    G: Array
    H: Array
    thin: bool

    def dense_G(self) -> Array:
        return _expand(self.G) if self.thin else self.G


class Advance(NamedTuple):
    """The first half of a composition, which is all that the last step of an iteration needs."""

    update: Array
    """What the composition adds to the ``H`` of the outer map."""
    loop_norm: float
    """The norm of the closed loop over the outer map's horizon. Errors shrink by its square."""
    finish: Callable[[Array], Flow]
    """The composed map, given its ``H``."""


def _expand(C: Array) -> Array:
    """``C C'``."""
    rows = adjoint(C)
    return hermitian_product(rows, rows)


def _stays_thin(n: int, rank: int) -> bool:
    return n >= _THIN_FROM and rank <= _THIN_RANK * n


def transform(eq: Equation) -> Flow:
    """The transformed DARE ``Ric(Ric(D))`` of an equation with no cross weight."""
    if _stays_thin(*eq.B.shape) and (L := cholesky(eq.R)) is not None:
        half = Flow(eq.A, divide_by_adjoint(eq.B, L), eq.H, True)
    else:
        half = Flow(eq.A, hermitian_part(mul(eq.B, solve(eq.R, adjoint(eq.B)))), eq.H, False)
    return compose(half, Flow(half.A.conj(), half.G.conj(), half.H.conj(), half.thin))


def compose(outer: Flow, inner: Flow) -> Flow:
    """The map ``D -> outer(inner(D))``."""
    step = advance(outer, inner)
    return step.finish(outer.H + step.update)


def power(flow: Flow, exponent: int) -> Flow:
    """``flow`` composed with itself. Composition is associative, so squaring does it in few steps."""
    result = flow
    for bit in bin(exponent)[3:]:
        result = compose(result, result)
        if bit == "1":
            result = compose(result, flow)
    return result


def advance(outer: Flow, inner: Flow) -> Advance:
    return (outer.thin and _advance_thin(outer, inner)) or _advance_dense(outer, inner)


def _advance_dense(outer: Flow, inner: Flow) -> Advance:
    G = outer.dense_G()
    factors = lu(add_product(identity(len(G), G), G, inner.H))
    T = lu_solve(factors, outer.A)

    def finish(H: Array) -> Flow:
        reach = hermitian_product(adjoint(inner.A), mulh(lu_solve(factors, G), inner.A))
        reach += G if inner is outer else inner.dense_G()
        return Flow(mul(inner.A, T), reach, H, False)

    return Advance(hermitian_product(outer.A, mul(inner.H, T)), norm(T), finish)


def _advance_thin(outer: Flow, inner: Flow) -> Advance | None:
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

    def finish(H: Array) -> Flow:
        A, fresh = mul(inner.A, T), mul(inner.A, divide_by_adjoint(C, L))
        if not inner.thin:
            return Flow(A, inner.G + _expand(fresh), H, False)
        joined = np.concatenate([inner.G.T, fresh.T]).T
        thin = _stays_thin(*joined.shape)
        return Flow(A, joined if thin else _expand(joined), H, thin)

    return Advance(update, norm(T), finish)
