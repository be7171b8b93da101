"""Mixed-precision defect correction for a large plant: Newton-Hewer steps (Hewer 1971) in two precisions.

    X <- X + D,    D - T' ~D T = Ric(X) - X

The defect ``Ric(X) - X`` is in a higher precision than the Stein equation. Our variation keeps ``T`` and its
powers from step to step, and for the error estimate, since a few digits of a small correction are enough.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from .._errors import Breakdown
from .._numerics.linalg import Array, norm, ratio, to_single
from .._numerics.multiword import SLICE_BITS, Multiword
from .._numerics.smith import SmithIteration
from .equation import Equation, Evaluation, evaluate
from .error_estimate import LARGE, TRUSTED_HORIZON, Candidate, accept_if_accurate
from .extended_precision import evaluate_convex

# A residual below this that no longer shrinks is rounding, and one above _MAX_RESIDUAL is no start for
# Newton's method.
_STALLED = 1e-12
_MAX_RESIDUAL = 0.1
# The most steps, and the relative residual at which they end. A correction aims to leave no more error.
_MAX_STEPS = 7
_TARGET = 2e-14
# One correction need not reduce the error by more than this factor.
_MAX_REDUCTION = 1e-6


def correct_defect(eq: Equation, X: Array, single: bool, estimate: bool) -> tuple[int, Candidate | None]:
    """The steps that bring ``X``, in place, to double precision; and with ``estimate`` any cheap candidate.

    Raises `Breakdown` if the loop is not seen to decay, or single precision is not enough.
    """
    if single:
        point, smith, steps = _correct(eq, X, norm(X), to_single)
    else:
        point = None
        smith = None
        steps = 0

    if not estimate:
        return steps, None
    point = point or evaluate(eq, X)
    candidate = accept_if_accurate(eq, X, point, smith)
    R_X = point.R
    factor = point.factor
    del point, smith
    if candidate is None and factor is not None and len(X) >= LARGE:
        with contextlib.suppress(Breakdown):
            candidate = _multiword_defect(eq, X, R_X, factor)
    return steps, candidate


def _multiword_defect(eq: Equation, X: Array, R_X: Array, factor: Array) -> Candidate | None:
    """Remove the error that an ill-conditioned plant leaves in double precision, or raise `Breakdown`.

    Only the shift to the equation for the error needs extended precision.
    """
    F, T, residual = (M.high for M in evaluate_convex(eq, Multiword.of(X, 1))[:3])
    size = norm(X)
    first = Evaluation(np.zeros_like(F), T, residual, R_X, factor)
    D = np.zeros_like(X)
    point, smith, steps = _correct(Equation(T, eq.B, residual, R_X), D, size, np.asarray, first)

    # What rounding there was in the shift goes with A' X A, and a slice is worth a little less than its bits.
    rounded = ratio(norm(D), size) + 2.0 ** (3 - SLICE_BITS) * max(1.0, norm(eq.A) ** 2 / len(X))
    candidate = accept_if_accurate(eq, X + D, point._replace(F=F + point.F), smith, rounded)
    return candidate and candidate._replace(refinements=steps)


def _correct(
    eq: Equation, X: Array, size: float, lower: Callable[[Array], Array], point: Evaluation | None = None
) -> tuple[Evaluation, SmithIteration | None, int]:
    """Newton's method in place of ``X``, with errors relative to ``size``.

    A first ``point`` may be given, where the error is known to be too large however small the residual.
    """

    def tolerance(correction: float) -> float:
        return max(_TARGET * size, correction * max(_MAX_REDUCTION, ratio(correction, size)))

    smith = None
    previous = math.inf
    distance = 0.0
    min_steps = int(point is not None)
    for count in range(_MAX_STEPS):
        point = point or evaluate(eq, X)
        residual = ratio(norm(point.residual), size)
        if count >= min_steps and (residual <= _TARGET or 0.03 * previous < residual < _STALLED):
            return point, smith, count
        if point.factor is None or not residual < min(_MAX_RESIDUAL, 0.3 * previous):
            break

        # A step with old powers gains only as many digits as X has kept since then.
        if smith is None or distance * residual > _TARGET:
            smith = SmithIteration(lower(point.T), TRUSTED_HORIZON)
            distance = 0.0

        correction = smith.sum(point.residual, tolerance)
        X += correction
        point = None
        previous = residual
        distance = distance + ratio(norm(correction), size)
        del correction
    raise Breakdown("the precision is not enough")
