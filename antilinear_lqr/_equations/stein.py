"""The conjugate Stein equation."""

from __future__ import annotations

import numpy as np

from .._arguments import Numbers, as_matrix, as_numbers, as_square
from .._errors import DOUBTFUL, AccuracyWarning, warn
from .._numerics.linalg import Array, same_dtype
from .._numerics.stein import solve_stein


def solve_conjugate_stein(A: Numbers, W: Numbers) -> Array:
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
    if given.size == 1 or (given.shape == (1, n) and as_numbers("W", W).ndim == 1):
        given = np.diag(np.broadcast_to(given.ravel(), n))
    A, W = same_dtype(A, as_matrix("W", given, n, n))
    X, error = solve_stein(A, W)
    if error > DOUBTFUL:
        warn(
            f"The Stein solution has an estimated relative error of {error:.0e}: the equation is nearly "
            "singular, or A is far from normal. Try a better conditioned basis for the state.",
            AccuracyWarning,
        )
    return X
