"""The conjugate discrete-time algebraic Riccati equation, in the convention of Chiang and Fan."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arguments import Numbers, as_matrix, as_square, as_weight
from .._errors import Breakdown, emit
from .._numerics.linalg import EPS, Array, norm, power_of_two, same_dtype
from .._riccati.equation import Equation
from .._riccati.extended_precision import exact_residual
from .._riccati.pipeline import solve
from .._riccati.transformed import transformed_dare
from .derived import derived
from .options import Method, check_options
from .progress import History, Step


@dataclass(frozen=True, eq=False)
class TransformedDARE:
    """The standard equation ``X = A^H X (I + G X)^-1 A + H``, with ``G = B R^-1 B^H``.

    ``B`` has twice the columns of the conjugate equation's, and ``R`` twice the rows and columns.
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
    """Find the maximal solution of the conjugate Riccati equation.

    With ``M'`` the conjugate transpose and ``~M`` the conjugate, the equation is::

        X = A' ~X A - A' ~X B (R + B' ~X B)^-1 B' ~X A + H,    R_X = R + B' ~X B > 0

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

    Raises
    ------
    NotStabilizableError, NoSolutionError, ConvergenceError

    Warns
    -----
    MarginalStabilityWarning, AccuracyWarning

    References
    ----------
    C.-Y. Chiang and H.-Y. Fan, "Inheritance properties of the conjugate discrete-time algebraic Riccati
    equation".

    Examples
    --------
    >>> solve_cdare(2j, 1, 0, 1).X.real.round(12)
    array([[3.]])
    """
    options = check_options(method, order, refine, callback, tol, maxiter)
    eq, Y = _checked(A, B, H, R), None
    if initial is not None:
        eq, Y = _with_matrix(eq, "initial", initial)
    result = solve(eq, options._replace(initial=Y, residuals=True))
    X, F, history = np.ascontiguousarray(result.X), np.ascontiguousarray(result.F), History(*result.history)
    return Solution(*eq[:4], X, F, result.error_estimate, history, result.refinements, emit(result.warnings))


def transform_cdare(A: Numbers, B: Numbers, H: Numbers, R: Numbers) -> TransformedDARE:
    """The standard DARE ``X = Ric(Ric(X))``, which has the same maximal solution as the conjugate equation.

    Raises ValueError if ``R`` or ``R + B^H conj(H) B`` is singular. `solve_cdare` has no such limit.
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
    """The paper's NRes: the 2-norm of ``X - Ric(X)`` over the sum of the 2-norms of its four terms.

    A small residual is not a small error; results carry an ``error_estimate`` for that.
    """
    return exact_residual(*_with_matrix(_checked(A, B, H, R), "X", X))
