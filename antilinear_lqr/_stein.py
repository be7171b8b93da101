"""The conjugate Stein equation ``X - A' ~X A = W``."""

from __future__ import annotations

import contextlib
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


def sum_wide_series(T: Wide, W: Wide) -> tuple[Wide, float]:
    """The sum and horizon of `sum_series`, in extended precision where the loop needs it."""
    try:
        series = sum_series(T.high, W.high)
        return Wide.of(series.X), series.horizon
    except FarFromNormal:
        X, power = W + T.adjoint() @ (W.conj() @ T), T.conj() @ T
    for k in range(1, MAX_DOUBLINGS):
        size = norm(power.high)
        if size <= EPS and math.isfinite(norm(X.high)):
            return X.hermitian_part(), 2.0**k
        if not size < 1 / EPS:
            break
        X, power = X + power.adjoint() @ (X @ power), power @ power
    raise Breakdown("unstable loop")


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
    if error > 1e-8:
        warn(
            f"The Stein solution has an estimated relative error of {error:.0e}: the equation is nearly "
            "singular, or A is far from normal. Try a better conditioned basis for the state.",
            AccuracyWarning,
        )
    return X
