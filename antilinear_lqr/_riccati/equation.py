"""The conjugate Riccati operator ``Ric`` of Chiang and Fan, with a cross weight, and its residual."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._errors import Breakdown
from .._numerics.linalg import (
    Array,
    add_product,
    adjoint,
    cholesky,
    cholesky_solve,
    hermitian_part,
    hermitian_product,
    hmul,
    mul,
    norm,
    ratio,
    same_dtype,
    solve,
)


class Equation(NamedTuple):
    """``X = Ric(X) = H + A' ~X A - P' R_X^-1 P``, with ``P = B' ~X A + S'`` and ``R_X = R + B' ~X B``."""

    A: Array
    B: Array
    H: Array
    R: Array
    S: Array | None = None
    exact: Any = None
    """If ``H`` and ``S`` are rounded products, a function that gives them as `Multiword` matrices."""

    @classmethod
    def of(cls, A: Array, B: Array, H: Array, R: Array, S: Array | None = None) -> Equation:
        """The equation with all its matrices of one dtype, as the kernels need."""
        return cls(*(same_dtype(A, B, H, R) if S is None else same_dtype(A, B, H, R, S)))


class Evaluation(NamedTuple):
    """The operator at one ``X``."""

    F: Array
    """The gain ``R_X^-1 P``."""
    T: Array
    """The closed loop ``A - B F``."""
    residual: Array
    """``Ric(X) - X``."""
    R: Array
    """``R_X``."""
    factor: Array | None
    """The Cholesky factor of ``R_X``, or None if that is not positive definite."""


def _gain(eq: Equation, conj_X: Array) -> tuple[Array, Array, Array | None]:
    XB = mul(conj_X, eq.B)
    R = hermitian_product(eq.B, XB)
    R += eq.R
    P = hmul(XB, eq.A)
    if eq.S is not None:
        P += adjoint(eq.S)

    factor = cholesky(R)
    return solve(R, P) if factor is None else cholesky_solve(factor, P), R, factor


def riccati_operator(
    eq: Equation, X: Array, joseph_form: bool = False
) -> tuple[Array, Array, Array, Array, Array | None]:
    """``Ric(X)``, then ``F``, ``T``, ``R_X`` and its factor. Raises `Breakdown` if ``R_X`` is singular."""
    conj_X = X.conj()
    F, R, factor = _gain(eq, conj_X)
    T = add_product(eq.A, eq.B, F, -1.0)

    # Ric(X) is also the cost of one step under F. Rounding errors go with the square of A in one form
    # and of T in the other, so take the smaller, unless `joseph_form` asks for the second.
    if joseph_form or norm(T) <= 2 * norm(eq.A):
        image = hermitian_product(T, mul(conj_X, T))
        image += hermitian_product(F, mul(eq.R, F))
        if eq.S is not None:
            image -= 2 * hermitian_part(mul(eq.S, F))
    else:
        image = hermitian_product(eq.A, mul(conj_X, eq.A))
        image -= hermitian_product(F, mul(R, F))

    image += eq.H
    return image, F, T, R, factor


def evaluate(eq: Equation, X: Array) -> Evaluation:
    residual, F, T, R, factor = riccati_operator(eq, X)
    residual -= X
    return Evaluation(F, T, residual, R, factor)


def shift(eq: Equation, Y: Array) -> Equation:
    """The equation for ``X - Y``, which has no cross weight."""
    point = evaluate(eq, Y)
    return Equation(point.T, eq.B, point.residual, point.R)


def residual_bound(eq: Equation, X: Array) -> float:
    """An upper bound on NRes that needs no 2-norm, for use inside an iteration."""
    try:
        F, R, _ = _gain(eq, X.conj())
    except Breakdown:
        return math.inf

    open_loop = hermitian_product(eq.A, mul(X.conj(), eq.A))
    feedback_term = hermitian_product(F, mul(R, F))
    residual = X - (open_loop - feedback_term + eq.H)
    if not math.isfinite(norm(residual)):
        return math.inf
    return ratio(norm(residual), sum(map(_two_norm_floor, (X, open_loop, feedback_term, eq.H))))


def _two_norm_floor(M: Array) -> float:
    """A lower bound on the 2-norm of a Hermitian matrix: three power steps from its largest entry."""
    v = M[:, [np.abs(M).max(axis=0).argmax()]]
    for _ in range(3):
        v = mul(M, v / (norm(v) or 1.0))
    return norm(v)
