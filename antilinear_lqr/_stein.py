"""The conjugate Stein equation ``X - A' ~X A = W``."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ._checks import as_matrix, as_square
from ._errors import AccuracyWarning, Breakdown, warn
from ._linalg import (
    EPS,
    Array,
    hermitian_part,
    hermitian_product,
    hmul,
    mul,
    norm,
    ratio,
    same_dtype,
    state_units,
)
from ._precise import Wide

# A loop that has not decayed after 2**62 steps is on the unit circle in double precision.
MAX_DOUBLINGS = 62


class Series(NamedTuple):
    X: Array
    horizon: float
    """The number of terms summed."""
    amplification: float
    """About the mean of ``|x[0]|^2 + |x[1]|^2 + ...`` over unit initial states."""


def sum_series(T: Array, W: Array, tail: float = EPS) -> Series:
    """Sum ``W + T' ~W T + ...`` for a Hermitian ``W`` by repeated squaring (Smith's method).

    What is left out is at most ``tail`` of the sum. Raises `Breakdown` unless the loop ``T`` is stable.
    """
    X = hermitian_product(T, mul(W.conj(), T))
    X += W
    size = norm(T)
    energy, horizon = len(T) + size * size, 2.0
    power = mul(T.conj(), T)
    for _ in range(MAX_DOUBLINGS):
        size = norm(power)
        if size * size <= tail and math.isfinite(norm(X)):
            return Series(X, horizon, energy / len(T))
        if not size < 1e100:
            break
        X += hermitian_product(power, mul(X, power))
        energy, horizon = energy + horizon * size * size, 2 * horizon
        power = mul(power, power)
    raise Breakdown("unstable loop")


def _schur_solver(A: Array) -> Callable[[Array], Array]:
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

    def solve(W: Array) -> Array:
        Y = hmul(Z, mul((W + hmul(A, mul(W.conj(), A))).astype(complex), Z))
        for j in range(len(A)):
            known = Y[:, j] + np.einsum("ik,k", lower, np.einsum("ik,k", Y[:, :j], U[:j, j]))
            Y[:, j] = scipy.linalg.solve_triangular(
                eye - U[j, j] * lower, known, lower=True, check_finite=False
            )
        X = mul(mul(Z, Y), Z.conj().T)
        return X if np.iscomplexobj(A) else X.real

    return solve


def _choose_solver(A: Array, W: Array) -> tuple[Array, Callable[[Array], Array]]:
    """A first solution, and the solver that gave it."""
    if norm(W - W.conj().T) <= 4 * EPS * norm(W):
        try:
            series = sum_series(A, hermitian_part(W))
            # A still slower loop may be on the unit circle, which the Schur form can tell.
            if series.horizon < 1e12:
                return series.X, lambda V: sum_series(A, hermitian_part(V)).X
        except Breakdown:
            pass
    solve = _schur_solver(A)
    return solve(W), solve


def solve_conjugate_stein(A: ArrayLike, W: ArrayLike) -> Array:
    """Solve the conjugate Stein equation ``X - A^H conj(X) A = W``.

    Parameters
    ----------
    A : (n, n) array_like
        Need not be stable.
    W : (n, n) array_like
        A scalar is that multiple of the identity, and a vector the diagonal. If ``W`` is Hermitian,
        so is the solution.

    Raises
    ------
    numpy.linalg.LinAlgError
        If there is no unique solution.

    Notes
    -----
    The solution is corrected with residuals in extended precision. `AccuracyWarning` is issued if
    its relative error is still above 1e-8.

    Examples
    --------
    >>> solve_conjugate_stein([[0.5j]], [[3]]).real
    array([[4.]])
    """
    A = as_square("A", A)
    n = len(A)
    given = as_matrix("W", W)
    if given.size == 1 or (given.shape == (1, n) and np.ndim(W) == 1):
        given = np.diag(np.broadcast_to(given.ravel(), n))
    A, W = same_dtype(A, as_matrix("W", given, n, n))
    with np.errstate(all="ignore"):
        d = state_units(A)
        A, W = A / d[:, None] * d, W * d[:, None] * d
        X, solve = _choose_solver(A, W)
        wide_A = Wide.of(A)
        for _ in range(6):
            if not norm(X) < 1e290:
                raise np.linalg.LinAlgError("The solution overflows; scale W down.")
            residual = Wide.of(W) - Wide.of(X) + wide_A.adjoint() @ (Wide.of(X.conj()) @ wide_A)
            correction = solve(residual.high)
            X, error = X + correction, ratio(norm(correction), norm(X))
            if error < 1e-12:
                break
        if np.array_equal(W, W.conj().T):
            X = hermitian_part(X)
        X = X / d[:, None] / d
    if error > 1e-8:
        warn(
            f"The Stein solution has an estimated relative error of {error:.0e}: the equation is nearly "
            "singular, or A is far from normal. Try a better conditioned basis for the state.",
            AccuracyWarning,
        )
    return X
