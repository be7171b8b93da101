"""The Riccati operator and its residual in multiword arithmetic (Ozaki, Ogita, Oishi and Rump 2012)."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .._numerics.hermitian_solver import HermitianSolver
from .._numerics.linalg import EPS, Array, hermitian_product, hmul, mul, norm, ratio
from .._numerics.multiword import SLICE_BITS, Multiword
from .equation import Equation
from .scaling import balance

# About 400 bits. A product then costs 150 plain ones.
MAX_SLICES = 16
# A sum that has cancelled to this many rounding errors may be zero.
_NOISE = 1e4
NOT_CONVEX = "R_X is not positive definite"
# R_X counts as singular if, scaled to a unit diagonal, it has an eigenvalue below this. X itself is
# known no better, so a smaller one could belong to a gain that is not unique.
_SINGULAR = EPS / 16


class MultiwordEvaluation(NamedTuple):
    F: Multiword
    T: Multiword
    residual: Multiword
    """``Ric(X) - X``."""
    solver: HermitianSolver
    """Of ``R_X``."""


def evaluate_multiword(
    eq: Equation, X: Multiword, min_eigenvalue: float = 0.0, convex: bool = False
) -> MultiwordEvaluation:
    """Raises `Breakdown` if ``R_X`` is singular to within ``min_eigenvalue`` or the roundoff of ``X``."""
    A, B, H, R = (Multiword.of(M, X.slices) for M in eq[:4])
    if eq.exact:
        H, S = eq.exact()
    else:
        H = H
        S = None if eq.S is None else Multiword.of(eq.S, X.slices)

    conj_X = X.conj()
    BX = B.adjoint() @ conj_X
    R = R + BX @ B
    P = BX @ A
    if S is not None:
        P = P + S.adjoint()

    terms = (np.abs(eq.B) * mul(np.abs(X.high), np.abs(eq.B))).sum(axis=0)
    if convex and (np.abs(R.high.diagonal()) < _NOISE * X.roundoff * terms).any():
        raise Breakdown("singular matrix")

    solver = HermitianSolver(R, max(min_eigenvalue, _NOISE * X.roundoff))
    F = solver.solve(P)
    # Ric(X) = H + A' ~X A - P' F - F' (P - R F), which is stationary in F.
    residual = A.adjoint() @ (conj_X @ A)
    del conj_X
    residual = residual + H - X
    residual = residual - P.adjoint() @ F
    residual = residual - Multiword.of(hmul(F.high, (P - R @ F).high), X.slices)
    return MultiwordEvaluation(F, A - B @ F, residual.hermitian_part(), solver)


def evaluate_convex(eq: Equation, X: Multiword, min_eigenvalue: float = _SINGULAR) -> MultiwordEvaluation:
    """`evaluate_multiword`, where ``R_X`` must be positive definite."""
    try:
        point = evaluate_multiword(eq, X, min_eigenvalue, convex=True)
    except Breakdown:
        raise Breakdown(NOT_CONVEX) from None
    if not point.solver.is_positive:
        raise Breakdown(NOT_CONVEX)
    return point


def slices_for(eq: Equation, X: Array) -> int:
    """A precision in which the weights keep their digits beside ``X``."""
    weights = np.abs(np.concatenate([eq.H.diagonal(), eq.R.diagonal(), X.diagonal()]))
    weights = weights[weights > 0]
    if not (X.any() and weights.size):
        return 2
    amplification = max(norm(eq.A), norm(eq.B), 1.0)
    bits = math.log2(norm(X)) + 2 * math.log2(amplification) - math.log2(weights.min())
    return min(MAX_SLICES, max(2, math.ceil(min(bits, 1e3) / SLICE_BITS)))


def exact_residual(eq: Equation, X: Array) -> float:
    """The paper's NRes, in 2-norms; infinity where ``Ric(X)`` is undefined."""
    with np.errstate(all="ignore"):
        scaling = balance(eq)
        try:
            point = evaluate_multiword(scaling.equation(eq), Multiword.of(scaling.to_solver(X)))
        except Breakdown:
            return math.inf

        residual = scaling.to_user(point.residual.high)
        open_loop = hermitian_product(eq.A, mul(X.conj(), eq.A))
        terms = X, open_loop, open_loop + eq.H - X - residual, eq.H
        if not math.isfinite(norm(terms[2])):
            return math.inf
        return ratio(_two_norm(residual), sum(map(_two_norm, terms)))


def _two_norm(M: Array) -> float:
    return float(np.abs(scipy.linalg.eigvalsh(M)).max())
