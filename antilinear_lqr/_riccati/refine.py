"""Newton's method with residuals in extended precision.

From any ``X`` with a stable loop and ``R_X > 0``, Newton's iterates keep both properties and fall to the
maximal solution, if there is one. So this stage supplies the last digits, measures the error by the size
of the next correction, and, when it loses either property, shows that no solution exists.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from .._errors import Breakdown
from .._numerics.linalg import EPS, Array, norm, ratio
from .._numerics.multiword import Multiword
from .._numerics.smith import smith_solve
from .equation import Equation, evaluate
from .estimate import PROMISED, Outcome
from .iterate import Start
from .polish import polish
from .precise import NOT_CONVEX, convex_point
from .scaling import Scaling

# At a double root each step only halves the error. Near any root, _PATIENCE steps without progress are
# rounding.
_MAX_STEPS, _PATIENCE = 100, 4
# With a larger error than this, an iterate is too far from the solution for its steps to have to shrink.
_FAR = 1e-3
# If a correction changes R_X by more than this share, only the error of X may keep it from being singular.
_STEADY = 0.1
# Where rounding stops the steps short of the promise, the precision is raised, up to this.
_MOST_SLICES = 6
# The gain may be this many times less accurate than X.
_GAIN_SLACK = 100
# The shares of the way back to the start that are tried. The first is a double root's rounding level.
_RETREATS = (1e-7, 1e-5, 1e-3)
# By the value of `refine`. With False the refined solution is only a yardstick for the iterate.
_GOALS = {True: EPS / 16, None: 1e-13, False: 9e-12}


def assess(eq: Equation, X: Array, start: Start, refine: bool | None, scaling: Scaling) -> Outcome | None:
    """Measure the error of the iterate ``X``, and reduce it as far as ``refine`` asks.

    Returns None if neither ``X`` nor any point on the way back to the start has a stable loop and
    ``R_X > 0``, or if single precision was not enough.
    """
    try:
        count, outcome = polish(eq, X, start.single, judge=not refine and scaling.uniform)
    except Breakdown:
        if start.single:
            return None
        count, outcome = 0, None
    for first in _way_back(X, start.upper):
        if outcome := outcome or _newton(eq, first, _GOALS[refine], scaling):
            return outcome._replace(refinements=count + outcome.refinements)
    return None


def _way_back(X: Array, Y: Multiword | None) -> Iterator[Multiword]:
    """Near a double root, an iterate can end just below the solution, where the loop is unstable."""
    yield Multiword.of(X)
    if Y is not None:
        yield from (Multiword.of(X + share * (Y.high - X)) for share in _RETREATS)
        yield Y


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


def _newton(eq: Equation, X: Multiword, goal: float, scaling: Scaling) -> Outcome | None:
    best, best_score, idle = None, math.inf, 0
    for count in range(_MAX_STEPS):
        try:
            outcome, score, D = _newton_step(eq, X, scaling)
        except Breakdown as problem:
            return best and best._replace(breakdown=best.breakdown or str(problem))
        outcome = outcome._replace(refinements=count)
        if score <= goal and outcome.breakdown is None:
            return outcome
        if best is None or score < best_score or best.error > _FAR or best.breakdown:
            best, best_score, idle = outcome, score, (idle + 1) * bool(outcome.breakdown and score <= goal)
        else:
            idle += 1
        if idle == _PATIENCE:
            if best_score <= PROMISED or best.is_slow or X.slices >= _MOST_SLICES:
                break
            X, idle = replace(X, slices=X.slices + 2), 0
        X = X + D
    return best


def _newton_step(eq: Equation, X: Multiword, scaling: Scaling) -> tuple[Outcome, float, Multiword]:
    """The outcome at ``X``, the larger of its errors in X and in the gain, and the next correction."""
    F, T, residual, solver = convex_point(eq, X)
    D, horizon = smith_solve(T, residual)
    error, B = scaling.relative(D.high, X.high), Multiword.of(eq.B)
    outcome = Outcome(X.high, F.high, T.high, error + EPS / 2, horizon)
    # The gain can be far more sensitive than X, so the change that D makes in it must be small too.
    BD = B.adjoint() @ D.conj()
    drift = norm(solver.approximate(BD @ T))
    # A marginal loop's gain may be tending to zero, halving with each step.
    least_gain = min(ratio(norm(eq.A), norm(eq.B)), 1e300) * (1.0 if outcome.is_slow else EPS)
    if error < _FAR and abs(solver.approximate(BD @ B).trace()) > _STEADY:
        outcome = outcome._replace(breakdown=NOT_CONVEX)
    return outcome, max(error, ratio(drift, norm(F.high) + least_gain) / _GAIN_SLACK), D
