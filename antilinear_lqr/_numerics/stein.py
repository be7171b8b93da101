"""The conjugate Stein equation ``X - A' ~X A = W``, for any ``A`` and ``W``.

Substituting it into itself gives the standard Stein equation ``X - M' X M = W + A' ~W A`` with ``M = ~A A``.
That is solved by the squared Smith iteration (Smith 1968) if ``A`` is stable and ``W`` Hermitian, and
otherwise by SciPy's solver on Schur forms (Bartels and Stewart 1972). Iterative refinement with multiword
residuals follows, and the last correction is the error estimate.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .balancing import balancing_scales, diagonal_similarity
from .linalg import EPS, Array, hermitian_part, hmul, identity, ldexp, mul, norm, ratio
from .multiword import Multiword
from .poles import eigenvalues
from .smith import smith_solve

_GOAL = 1e-12
_MAX_STEPS = 8
# The precision of a second attempt.
_SLICES = 6


def _schur_solver(A: Array) -> Callable[[Multiword], Multiword]:
    """A solver for any ``A`` and ``W``.

    With ``P = (M + I)^-1`` and the Cayley transform ``N = (M - I) P``, the equation ``X - M' X M = V`` is
    ``N' X + X N = -2 P' V P``. SciPy's ``solve_discrete_lyapunov`` does the same, but warns of an
    ill-conditioning that the refinement mends.
    """
    M = mul(A.conj(), A)
    if not math.isfinite(norm(M)):
        raise ValueError("A is too large: conj(A) @ A overflows.")

    values = eigenvalues(M)
    if np.abs(1 - np.outer(values.conj(), values)).min() <= 8 * len(A) * EPS:
        raise np.linalg.LinAlgError(
            "A gives a singular conjugate Stein equation, with no unique solution: conj(A) @ A has an "
            "eigenvalue on the unit circle, or two that mirror each other in it."
        )
    eye = identity(len(M), M)
    P = np.linalg.inv(M + eye)
    N = mul(M - eye, P)

    def solve(W: Multiword) -> Multiword:
        V = W.high + hmul(A, mul(W.high.conj(), A))
        return Multiword.of(scipy.linalg.solve_sylvester(N.conj().T, N, -2 * hmul(P, mul(V, P))))

    return solve


def _choose_solver(A: Multiword, W: Multiword) -> tuple[Multiword, Callable[[Multiword], Multiword]]:
    """A first solution, and the solver that gave it."""
    if np.array_equal(W.high, W.high.conj().T):
        with contextlib.suppress(Breakdown):
            X, horizon = smith_solve(A, W)
            # A still slower loop may be on the unit circle, which the Schur form can tell.
            if horizon < 1e12:
                return X, lambda V: smith_solve(A, V.hermitian_part())[0]

    solve = _schur_solver(A.high)
    return solve(W), solve


def solve_stein(A: Array, W: Multiword) -> tuple[Array, float]:
    """The solution, which is not finite if it overflows, and its relative error."""
    with np.errstate(all="ignore"):
        output_norms = np.sqrt(np.abs(W.high.diagonal()))
        d = np.frexp(balancing_scales(A, output_norms=output_norms / (output_norms.max() or 1.0)))[1]
        exponents = d + d[:, None]
        exponents -= np.where(W.high != 0, np.frexp(np.abs(W.high / 2))[1] + exponents, -4000).max()
        A = diagonal_similarity(A, d)
        W = W.map(lambda word: ldexp(word, exponents))
        X, error = _refined(A, W, exponents.min() - exponents)
        if error > _GOAL:  # a loop that is far from normal, or units that no balance evens out
            more = _refined(A, replace(W, slices=_SLICES), exponents.min() - exponents)
            X, error = min((X, error), more, key=lambda found: found[1])

        if np.array_equal(W.high, W.high.conj().T):
            X = hermitian_part(X)
        return ldexp(X, -exponents), error


def _refined(A: Array, W: Multiword, to_user: Array) -> tuple[Array, float]:
    multiword_A = Multiword.of(A, W.slices)
    X, solve = _choose_solver(multiword_A, W)
    for _ in range(_MAX_STEPS):
        if not norm(X.high) < 1e290:
            return X.high * np.inf, math.inf
        correction = solve(W - X + multiword_A.adjoint() @ (X.conj() @ multiword_A))
        X = X + correction
        error = max(
            ratio(*(norm(ldexp(M.high, exponents)) for M in (correction, X))) for exponents in (0, to_user)
        )
        if error < _GOAL:
            break
    return X.high, error
