"""The conjugate Stein equation ``X - A' ~X A = W``."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .balancing import similar, state_units
from .linalg import EPS, Array, hermitian_part, hmul, mul, norm, ratio, shifted
from .precise import Wide
from .series import sum_wide_series

_GOAL, _MAX_STEPS = 1e-12, 8
# The precision of a second attempt.
_SLICES = 6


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


def _choose_solver(A: Wide, W: Wide) -> tuple[Wide, Callable[[Wide], Wide]]:
    """A first solution, and the solver that gave it."""
    if np.array_equal(W.high, W.high.conj().T):
        with contextlib.suppress(Breakdown):
            X, horizon = sum_wide_series(A, W)
            # A still slower loop may be on the unit circle, which the Schur form can tell.
            if horizon < 1e12:
                return X, lambda V: sum_wide_series(A, V.hermitian_part())[0]
    solve = _schur_solver(A.high)
    return solve(W), solve


def solve_stein(A: Array, W: Wide) -> tuple[Array, float]:
    """The solution, which is not finite if it overflows, and its relative error."""
    with np.errstate(all="ignore"):
        seen = np.sqrt(np.abs(W.high.diagonal()))
        d = np.frexp(state_units(A, seen=seen / (seen.max() or 1.0)))[1]
        units = d + d[:, None]
        units -= np.where(W.high != 0, np.frexp(np.abs(W.high / 2))[1] + units, -4000).max()
        A, W = similar(A, d), W.map(lambda word: shifted(word, units))
        X, error = _refined(A, W, units.min() - units)
        if error > _GOAL:  # a loop that is far from normal, or units that no balance evens out
            more = _refined(A, replace(W, slices=_SLICES), units.min() - units)
            X, error = more if more[1] < error else (X, error)
        return shifted(hermitian_part(X) if np.array_equal(W.high, W.high.conj().T) else X, -units), error


def _refined(A: Array, W: Wide, to_user: Array) -> tuple[Array, float]:
    wide_A = Wide.of(A, W.slices)
    X, solve = _choose_solver(wide_A, W)
    for _ in range(_MAX_STEPS):
        if not norm(X.high) < 1e290:
            return X.high * np.inf, math.inf
        correction = solve(W - X + wide_A.adjoint() @ (X.conj() @ wide_A))
        X = X + correction
        error = max(ratio(*(norm(shifted(M.high, units)) for M in (correction, X))) for units in (0, to_user))
        if error < _GOAL:
            break
    return X.high, error
