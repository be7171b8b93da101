"""The conjugate Stein equation ``X - A' ~X A = W``."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .balancing import state_units
from .linalg import EPS, Array, hermitian_part, hmul, mul, norm, ratio
from .precise import Wide
from .series import sum_wide_series


def _schur_solver(A: Array) -> Callable[[Wide], Wide]:
    """A solver for any ``A`` and ``W``, through the Schur form ``~A A = Z U Z'``."""
    square = mul(A.conj(), A)
    if not math.isfinite(norm(square)):
        raise ValueError("A is too large: conj(A) @ A overflows.")
    U, Z = scipy.linalg.schur(square, output="complex")
    products = np.outer(U.diagonal().conj(), U.diagonal())
    if np.abs(1 - products).min() <= 8 * len(A) * EPS:
        raise np.linalg.LinAlgError(
            "A gives a singular conjugate Stein equation, with no unique solution: conj(A) @ A has an "
            "eigenvalue on the unit circle, or two that mirror each other in it."
        )
    lower, eye = U.conj().T, np.eye(len(A))

    def solve(wide_W: Wide) -> Wide:
        W = wide_W.high
        Y = hmul(Z, mul((W + hmul(A, mul(W.conj(), A))).astype(complex), Z))
        for j in range(len(A)):
            known = Y[:, j] + np.einsum("ik,k", lower, np.einsum("ik,k", Y[:, :j], U[:j, j]))
            Y[:, j] = scipy.linalg.solve_triangular(
                eye - U[j, j] * lower, known, lower=True, check_finite=False
            )
        X = mul(mul(Z, Y), Z.conj().T)
        return Wide.of(X if np.iscomplexobj(A) else X.real)

    return solve


def _choose_solver(A: Array, W: Array) -> tuple[Wide, Callable[[Wide], Wide]]:
    """A first solution, and the solver that gave it."""
    if norm(W - W.conj().T) <= 4 * EPS * norm(W):
        with contextlib.suppress(Breakdown):
            X, horizon = sum_wide_series(Wide.of(A), Wide.of(hermitian_part(W)))
            # A still slower loop may be on the unit circle, which the Schur form can tell.
            if horizon < 1e12:
                return X, lambda V: sum_wide_series(Wide.of(A), V.hermitian_part())[0]
    solve = _schur_solver(A)
    return solve(Wide.of(W)), solve


def solve_stein(A: Array, W: Array) -> tuple[Array, float]:
    """The solution, corrected with residuals in extended precision, and its relative error."""
    with np.errstate(all="ignore"):
        d = state_units(A)
        A, W = A / d[:, None] * d, W * d[:, None] * d
        wide_X, solve = _choose_solver(A, W)
        wide_A = Wide.of(A)
        for _ in range(6):
            if not norm(wide_X.high) < 1e290:
                raise np.linalg.LinAlgError("The solution overflows; scale W down.")
            correction = solve(Wide.of(W) - wide_X + wide_A.adjoint() @ (wide_X.conj() @ wide_A))
            wide_X, error = wide_X + correction, ratio(norm(correction.high), norm(wide_X.high))
            if error < 1e-12:
                break
        X = hermitian_part(wide_X.high) if np.array_equal(W, W.conj().T) else wide_X.high
        X = X / d[:, None] / d
    return X, error
