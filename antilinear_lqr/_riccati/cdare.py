"""The conjugate discrete-time algebraic Riccati equation, in the convention of Chiang and Fan."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arguments import Numbers, as_matrix, as_square, as_weight
from .._derived import derived
from .._errors import Breakdown, emit
from .._numerics.linalg import EPS, Array, norm, power_of_two, same_dtype
from .._riccati.equation import Equation
from .._riccati.extended_precision import exact_residual
from .._riccati.pipeline import solve
from .._riccati.transformed import transformed_dare
from .history import History, Step
from .options import Method, check_options


@dataclass(frozen=True, eq=False)
class TransformedDARE:
    r"""The result of `transform_cdare`: a standard discrete-time algebraic Riccati equation.

    .. math:: X = A^H X (I + G X)^{-1} A + H, \qquad G = B R^{-1} B^H

    Attributes
    ----------
    A, G, H : (n, n) ndarray
    B : (n, 2m) ndarray
    R : (2m, 2m) ndarray
    """

    A: Array
    B: Array
    G: Array
    H: Array
    R: Array


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `solve_cdare`.

    Attributes
    ----------
    A, B, H, R : ndarray
        The equation.
    X : (n, n) ndarray
        The maximal solution.
    F : (m, n) ndarray
        The paper's ``F_X = R_X^-1 B^H conj(X) A``. For a controller, use `lqr`.
    error_estimate : float
        An estimate of the relative error of ``X``, in the Frobenius norm.
    history : History
    refinements : int
        The number of extended-precision corrections that followed the iterations.
    warnings : tuple
        The warnings that were issued with this result.
    """

    A: Array
    B: Array
    H: Array
    R: Array
    X: Array
    F: Array
    error_estimate: float
    history: History
    refinements: int
    warnings: tuple[Warning, ...] = ()

    def __repr__(self) -> str:
        progress = f"iterations={self.iterations}, error_estimate={self.error_estimate:.0e}"
        return f"<Solution: n={len(self.X)}, {progress}>"

    @property
    def iterations(self) -> int:
        """The number of iterations, over all the starts that were tried."""
        return len(self.history)

    @derived("X")
    def residual(self) -> float:
        """The normalized residual (NRes) of ``X``, computed on first use."""
        return exact_residual(Equation(self.A, self.B, self.H, self.R), self.X)


def _checked(A: Numbers, B: Numbers, H: Numbers, R: Numbers) -> Equation:
    A = as_square("A", A)
    B = as_matrix("B", B, rows=len(A))
    return Equation.of(A, B, as_weight("H", H, len(A)), as_weight("R", R, B.shape[1]))


def _with_matrix(eq: Equation, name: str, value: Numbers) -> tuple[Equation, Array]:
    """The equation and a Hermitian matrix in its domain, in one dtype."""
    *matrices, X = same_dtype(eq.A, eq.B, eq.H, eq.R, as_weight(name, value, len(eq.A)))
    _require_invertible(f"R + B^H conj({name}) B", eq, X)
    return Equation(*matrices), X


def _require_invertible(name: str, eq: Equation, X: Array) -> None:
    """Refuse an ``R_X`` that is singular to within the rounding of its terms."""
    with np.errstate(all="ignore"):
        terms = abs(eq.R) + abs(eq.B.T) @ abs(X) @ abs(eq.B)
        # An indefinite matrix may have zeros on its diagonal; such rows are measured by their largest entry.
        d = power_of_two(np.sqrt(np.where(terms.diagonal() > 0, terms.diagonal(), terms.max(axis=1))))
        R_X = (eq.R + eq.B.conj().T @ X.conj() @ eq.B) / d[:, None] / d

    if not math.isfinite(norm(R_X)):
        raise ValueError(f"{name} must be finite; it overflows.")
    if np.abs(np.linalg.eigvalsh(R_X)).min() <= EPS:
        raise ValueError(f"{name} must be nonsingular; it is singular to working precision.")


def solve_cdare(
    A: Numbers,
    B: Numbers,
    H: Numbers,
    R: Numbers,
    *,
    method: Method = "afpi",
    order: int = 2,
    initial: Numbers | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    refine: bool | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Solution:
    r"""Find the maximal solution of the conjugate discrete-time algebraic Riccati equation.

    .. math::

        X = \mathrm{Ric}(X) = A^H \bar X A - A^H \bar X B R_X^{-1} B^H \bar X A + H, \qquad
        R_X = R + B^H \bar X B > 0

    The default method is the accelerated fixed-point iteration (AFPI) on the DARE of `transform_cdare`,
    followed if need be by the Newton-Hewer iteration in extended precision. For a controller, use `lqr`.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like
    H, R : array_like
        Hermitian, and possibly indefinite or singular. A scalar is that multiple of the identity, and a
        vector the diagonal.
    method : {"afpi", "fpi", "schur"}
        The accelerated iteration on the transformed DARE, the plain iteration ``X <- Ric(X)``, or SciPy's
        solver on the transformed DARE.
    order : int
        The order r >= 2 of AFPI, whose k-th iterate is the plain iteration's ``2 r^k``-th.
    initial : array_like, optional
        The starting matrix. If it does not lead to the maximal solution, an automatic one is tried next,
        unless ``refine`` is False: then the iterates are the paper's and no others.
    tol : float, optional
        Stop iterating once the normalized residual is at most this. Without it, or if it is out of
        reach, the iteration runs until rounding stops it. Refinement follows either way.
    maxiter : int, optional
        The most iterations allowed. By default 10,000 for "fpi"; AFPI ends by itself.
    refine : bool, optional
        None refines when the error estimate calls for it, to 1e-11 or better. True refines to the last
        digits. False returns the last iterate as it is, with its error estimate.
    callback : callable, optional
        Called with a `Step` after every iteration.

    Returns
    -------
    Solution

    Raises
    ------
    NotStabilizableError, NoSolutionError, ConvergenceError
        As for `lqr`. The last also if ``maxiter`` or ``initial`` kept the iteration from the solution.

    Warns
    -----
    MarginalStabilityWarning, AccuracyWarning
        As for `lqr`.

    References
    ----------
    Chiang and Fan; Chu, Fan, Lin and Wang 2004; Hewer 1971.

    Examples
    --------
    >>> solve_cdare(2j, 1, 0, 1).X.real.round(12)
    array([[3.]])
    """
    options = check_options(method, order, refine, callback, tol, maxiter)
    eq = _checked(A, B, H, R)
    Y = None
    if initial is not None:
        eq, Y = _with_matrix(eq, "initial", initial)

    result = solve(eq, options._replace(initial=Y, residuals=True))
    X = np.ascontiguousarray(result.X)
    F = np.ascontiguousarray(result.F)
    history = History(*result.history)
    return Solution(*eq[:4], X, F, result.error_estimate, history, result.refinements, emit(result.warnings))


def transform_cdare(A: Numbers, B: Numbers, H: Numbers, R: Numbers) -> TransformedDARE:
    r"""Form the standard DARE that has the same maximal solution as the conjugate equation.

    It is :math:`X = \mathrm{Ric}(\mathrm{Ric}(X))`. With :math:`R_H = R + B^H \bar H B`, its coefficients are

    .. math::

        \hat A = \bar A (A - B R_H^{-1} B^H \bar H A), \quad \hat B = [\bar B, \bar A B], \quad
        \hat R = \mathrm{diag}(\bar R, R_H), \quad \hat H = \mathrm{Ric}(H)

    Parameters
    ----------
    A, B, H, R : array_like
        The conjugate equation, as for `solve_cdare`.

    Returns
    -------
    TransformedDARE

    Raises
    ------
    ValueError
        If :math:`R` or :math:`R_H` is singular. `solve_cdare` has no such limit.

    References
    ----------
    Chiang and Fan.

    Examples
    --------
    >>> dare = transform_cdare(2j, 1, 0, 1)
    >>> dare.A.real, dare.G.real
    (array([[4.]]), array([[5.]]))
    """
    eq = _checked(A, B, H, R)
    _require_invertible("R", eq, np.zeros_like(eq.H))
    _require_invertible("R + B^H conj(H) B", eq, eq.H)
    with np.errstate(all="ignore"):
        try:
            dare = TransformedDARE(*transformed_dare(eq))
        except Breakdown:
            raise ValueError("R and R + B^H conj(H) B must be nonsingular; one is singular.") from None

    if not math.isfinite(norm(dare.A) + norm(dare.G) + norm(dare.H)):
        raise ValueError("The transformed equation overflows; scale A, B, H and R.")
    return dare


def normalized_residual(A: Numbers, B: Numbers, H: Numbers, R: Numbers, X: Numbers) -> float:
    r"""Compute the normalized residual (NRes) of a matrix in the conjugate Riccati equation.

    .. math::

        \frac{\|X - \mathrm{Ric}(X)\|_2}
        {\|X\|_2 + \|A^H \bar X A\|_2 + \|A^H \bar X B R_X^{-1} B^H \bar X A\|_2 + \|H\|_2}

    A small residual is not a small error; results carry an ``error_estimate`` for that.

    Parameters
    ----------
    A, B, H, R : array_like
        The equation, as for `solve_cdare`.
    X : (n, n) array_like
        Hermitian.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If :math:`R_X = R + B^H \bar X B` is singular.

    References
    ----------
    Chiang and Fan.

    Examples
    --------
    >>> normalized_residual(2j, 1, 0, 1, X=3), round(normalized_residual(2j, 1, 0, 1, X=1), 4)
    (0.0, 0.1429)
    """
    return exact_residual(*_with_matrix(_checked(A, B, H, R), "X", X))
