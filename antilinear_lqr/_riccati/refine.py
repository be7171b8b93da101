"""Newton's method with residuals in extended precision.

From any ``X`` with a stable loop and ``R_X > 0``, Newton's iterates keep both properties and fall to the
maximal solution, if there is one. So this stage supplies the last digits, measures the error by the size
of the next correction, and, when it loses either property, shows that no solution exists.
"""

from __future__ import annotations

import math

from .._errors import Breakdown
from .._linalg import (
    EPS,
    Array,
    cholesky,
    cholesky_solve,
    hermitian_part,
    hmul,
    is_singular_factor,
    mul,
    norm,
    ratio,
)
from .._precise import Wide
from .._stein import sum_series
from .equation import Equation, Point, evaluate
from .estimate import Outcome, quick_outcome
from .scaling import Scaling

NOT_CONVEX = "R_X is not positive definite"
_MAX_STEPS, _PATIENCE = 100, 4
# Near a double root an iterate can end just below the solution, where the loop is unstable.
# These shares of the way back to the start are tried in turn.
_RETREATS = (1e-7, 1e-5, 1e-3, 1e-1, 1.0)


def assess(eq: Equation, X: Array, Y: Array | None, refine: bool | None, scaling: Scaling) -> Outcome | None:
    """Measure the error of ``X``, reached from ``Y``, and reduce it as far as ``refine`` asks.

    Returns None if neither ``X`` nor any point on the way back to ``Y`` has a stable loop and ``R_X > 0``.
    """
    if not refine and scaling.uniform and (outcome := quick_outcome(eq, X)):
        return outcome
    for share in (0.0,) if Y is None else (0.0, *_RETREATS):
        first = X if Y is None else (1 - share) * X + share * Y
        if outcome := _newton(eq, first, EPS / 16 if refine else 1e-13, scaling):
            return outcome
    return None


def unrefined(eq: Equation, X: Array, refined: Outcome, scaling: Scaling) -> Outcome | None:
    """The outcome for ``X`` as it stands, with its distance from the refined solution as its error."""
    try:
        point = evaluate(eq, X)
    except Breakdown:
        return None
    if point.factor is None:
        return None
    error = scaling.relative(X - refined.X, refined.X if refined.X.any() else X) + refined.error
    return refined._replace(X=X, F=point.F, error=error, refinements=0)


def _newton(eq: Equation, first: Array, goal: float, scaling: Scaling) -> Outcome | None:
    X, best, idle = Wide.of(first), None, 0
    for count in range(_MAX_STEPS):
        try:
            point = precise_point(eq, X)
            D, horizon, _ = sum_series(point.T, point.residual)
        except Breakdown as problem:
            return best and best._replace(breakdown=str(problem))
        assert point.factor is not None
        error = scaling.relative(D, X.high)
        outcome = Outcome(X.high, point.F, point.T, error + EPS / 2, horizon, count)
        drift = cholesky_solve(point.factor, mul(hmul(eq.B, D.conj()), point.T))
        if error <= goal and ratio(norm(drift), norm(point.F)) <= 100 * goal:
            return outcome
        # Far from the solution, Newton's steps need not shrink; near it, steps that do not are rounding.
        if best is None or outcome.error < best.error or best.error > 1e-3:
            best, idle = outcome, 0
        elif (idle := idle + 1) == _PATIENCE:
            break
        X = X + Wide.of(D)
    return best


def precise_point(eq: Equation, X: Wide) -> Point:
    """`evaluate`, with every result correct to double precision however much cancels in it."""
    A, B, conj_X = Wide.of(eq.A), Wide.of(eq.B), X.conj()
    BX = B.adjoint() @ conj_X
    R, P = Wide.of(eq.R) + BX @ B, BX @ A
    if eq.S is not None:
        P = P + Wide.of(eq.S).adjoint()
    factor = cholesky(R.high)
    if factor is None or is_singular_factor(factor, R.high):
        raise Breakdown(NOT_CONVEX)
    F, previous = Wide.of(cholesky_solve(factor, P.high)), math.inf
    for _ in range(40):
        correction = cholesky_solve(factor, (P - R @ F).high)
        F, size = F + Wide.of(correction), norm(correction)
        if size <= 1e-24 * norm(F.high) or not size < 0.9 * previous:
            break
        previous = size
    if not size <= 1e-9 * norm(F.high):
        raise Breakdown(NOT_CONVEX)
    # Ric(X) = H + A' ~X A - P' F - F' (P - R F), which is stationary in F.
    residual = Wide.of(eq.H) - X + A.adjoint() @ (conj_X @ A) - P.adjoint() @ F
    rounded = hermitian_part(residual.high - hmul(F.high, (P - R @ F).high))
    return Point(F.high, (A - B @ F).high, rounded, R.high, factor)
