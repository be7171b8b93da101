"""The conjugate Stein equation."""

from __future__ import annotations

import numpy as np

from ._arguments import Numbers, as_matrix, as_square
from ._errors import warn_if_inaccurate
from ._numerics.linalg import EPS, Array, ldexp, norm, same_dtype
from ._numerics.multiword import Multiword
from ._numerics.stein import solve_stein


def solve_conjugate_stein(A: Numbers, W: Numbers) -> Array:
    r"""Solve the conjugate Stein (discrete Lyapunov) equation.

    .. math:: X - A^H \bar X A = W

    Parameters
    ----------
    A : (n, n) array_like
        Need not be stable.
    W : (n, n) array_like
        A scalar is that multiple of the identity, and a vector the diagonal.

    Returns
    -------
    X : (n, n) ndarray
        Hermitian if ``W`` is.

    Raises
    ------
    numpy.linalg.LinAlgError
        If there is no unique solution, or it overflows.

    Warns
    -----
    AccuracyWarning
        If the estimated relative error is above 1e-8.

    Notes
    -----
    The method is the squared Smith iteration for a stable ``A`` and a Hermitian ``W``, and otherwise
    SciPy's solver on Schur forms. Iterative refinement follows, with residuals in extended precision.

    References
    ----------
    Smith 1968; Bartels and Stewart 1972.

    Examples
    --------
    >>> solve_conjugate_stein([[0.5j]], [[3]]).real
    array([[4.]])
    """
    A = as_square("A", A)
    n = len(A)
    given = as_matrix("W", W)
    if given.shape in ((1, 1), (1, n), (n, 1)):
        given = np.diag(np.broadcast_to(given.ravel(), n))

    A, W = same_dtype(A, as_matrix("W", given, n, n))
    with np.errstate(all="ignore"):
        if 0 < norm(W - W.conj().T) <= 4 * EPS * norm(W):
            W = W / 2 + W.conj().T / 2
    return checked_stein(A, Multiword.of(W), "The solution overflows; scale W down.")


def checked_stein(A: Array, W: Multiword, overflow: str, exponent: int = 0) -> Array:
    """The solution times ``2**exponent``, with a warning if it is inaccurate."""
    X, error = solve_stein(A, W)
    with np.errstate(all="ignore"):
        X = ldexp(X, exponent)

    if not np.isfinite(X).all():
        raise np.linalg.LinAlgError(overflow)
    cause = "the equation is nearly singular, or A is far from normal. Try a better conditioned basis."
    warn_if_inaccurate("The Stein solution", error, cause)
    return np.ascontiguousarray(X)
