"""The easy path of the pipeline, for many small equations at once.

A stack has shape (rows, columns, members), so that every NumPy operation runs along the members. Nothing
here pivots, raises or warns: a member that goes wrong only fails the error estimate, and the caller
then gives it to the full pipeline.
"""

from __future__ import annotations

import numpy as np

from .._numerics.linalg import EPS, Array
from .equation import Equation
from .estimate import TAIL, is_trusted

# Slower loops than 2**16 steps are seldom accurate enough without refinement.
_DOUBLINGS = 15


def solve_stack(eq: Equation) -> tuple[Array, Array, Array, Array]:
    """``X``, ``F``, the error estimates, and a mask of the members that can be trusted."""
    with np.errstate(all="ignore"):
        _, T, residual, inverse, _ = _evaluate(eq, eq.H)
        half = T, _hermitian_product(_mul(eq.B, inverse), _adjoint(eq.B)), residual
        X = eq.H + _double(half, eq.H)
        F, T, residual, inverse, convex = _evaluate(eq, X)
        correction, amplification = _sum_series(T, residual)
        size = _norm(X)
        error = np.where(correction == 0, 0, correction / size) + EPS * amplification
        norms = size, _norm(inverse), _norm(eq.B), _norm(T), _norm(F), _norm(eq.R)
        # Outside this range the squares in a norm could overflow or vanish.
        return X, F, error, convex & is_trusted(error, len(X), *norms) & (size > 1e-100) & (size < 1e100)


def _mul(A: Array, B: Array) -> Array:
    product = A[:, 0, None] * B[0]
    for k in range(1, len(B)):
        product += A[:, k, None] * B[k]
    return product


def _adjoint(M: Array) -> Array:
    return M.conj().swapaxes(0, 1)


def _hermitian(M: Array) -> Array:
    return 0.5 * (M + _adjoint(M))


def _hermitian_product(A: Array, B: Array) -> Array:
    return _hermitian(_mul(A, B))


def _norm(M: Array) -> Array:
    return np.sqrt(np.square(np.abs(M)).sum(axis=(0, 1)))


def _invert(M: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination in place. Also whether all pivots were positive, as for a definite matrix."""
    positive = np.ones(M.shape[-1], bool)
    for k in range(len(M)):
        positive &= M[k, k].real > 0
        reciprocal, column = 1 / M[k, k], M[:, k].copy()
        M[:, k] = 0
        M[k, k] = 1
        row = M[k] * reciprocal
        M -= column[:, None] * row
        M[k] = row
    return M, positive


def _evaluate(eq: Equation, X: Array) -> tuple[Array, Array, Array, Array, Array]:
    """``F``, ``T``, ``Ric(X) - X``, the inverse of ``R_X``, and whether that is positive definite."""
    conj_X = X.conj()
    BX = _mul(_adjoint(eq.B), conj_X)
    inverse, convex = _invert(eq.R + _mul(BX, eq.B))
    F = _mul(inverse, _mul(BX, eq.A) + (0 if eq.S is None else _adjoint(eq.S)))
    T = eq.A - _mul(eq.B, F)
    image = _mul(_adjoint(T), _mul(conj_X, T)) + _mul(_adjoint(F), _mul(eq.R, F))
    if eq.S is not None:
        image -= 2 * _mul(eq.S, F)
    return F, T, _hermitian(image) + eq.H - X, inverse, convex


def _double(half: tuple[Array, Array, Array], Y: Array) -> Array:
    """The limit of AFPI(2), or NaN. The first pass is the transformation: a map after its conjugate."""
    A, G, H = half
    inner_A, inner_G, inner_H = A.conj(), G.conj(), H.conj()
    limit, members, floor = np.full_like(H, np.nan), np.arange(H.shape[-1]), _norm(Y)
    eye = np.eye(len(A))[..., None]
    for _ in range(_DOUBLINGS + 1):
        W = _invert(eye + _mul(G, inner_H))[0]
        T = _mul(W, A)
        update = _hermitian_product(_adjoint(A), _mul(inner_H, T))
        H = H + update
        going = _norm(update) * np.minimum(1, _norm(T)) ** 2 > EPS * np.maximum(floor, _norm(H))
        if not going.all():
            limit[..., members[~going]] = H[..., ~going]
            if not going.any():
                break
            G, H, W, T, inner_A, inner_G, members, floor = (
                M.compress(going, -1) for M in (G, H, W, T, inner_A, inner_G, members, floor)
            )
        G = inner_G + _hermitian_product(_mul(inner_A, _mul(W, G)), _adjoint(inner_A))
        A = _mul(inner_A, T)
        inner_A, inner_G, inner_H = A, G, H
    return limit


def _sum_series(T: Array, W: Array) -> tuple[Array, Array]:
    """The norm and amplification of `sum_series`; infinite where the loop is not seen to decay."""
    n, count = len(T), T.shape[-1]
    norms, amplification, members = np.full(count, np.inf), np.full(count, np.inf), np.arange(count)
    X, power, energy = W + _mul(_adjoint(T), _mul(W.conj(), T)), _mul(T.conj(), T), n + _norm(T) ** 2
    for k in range(1, _DOUBLINGS + 1):
        square = _norm(power) ** 2
        X, energy = X + _mul(_adjoint(power), _mul(X, power)), energy + 2**k * square
        going = ~(square**2 <= TAIL)
        norms[members[~going]], amplification[members[~going]] = _norm(X[..., ~going]), energy[~going] / n
        X, power, energy, members = (M.compress(going, -1) for M in (X, power, energy, members))
        if not members.size:
            break
        power = _mul(power, power)
    return norms, amplification
