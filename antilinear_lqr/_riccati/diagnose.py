"""What the best outcome, or the lack of one, means for the user's problem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._errors import (
    DOUBTFUL,
    AccuracyWarning,
    ConvergenceError,
    MarginalStabilityWarning,
    NoSolutionError,
    NotStabilizableError,
)
from .._numerics.linalg import EPS, Array, cholesky, is_semidefinite, norm, power_of_two
from .._numerics.modes import MARGINAL, ON_CIRCLE, spectral_radius, uncontrollable_mode
from .equation import Equation, exact_residual
from .estimate import Outcome
from .refine import NOT_CONVEX

# With a relative error this large, the iterates may be on their way to X = 0.
_VANISHING = 0.1
Notice = tuple[str, type[Warning]]


class Wording(NamedTuple):
    """The parts of each message that depend on what the equation stands for."""

    hidden_mode: str = (
        "The plant cannot be stabilized: no input reaches its mode at z = {mode:.6g} (|z| = {size:.6g}), "
        "which is not inside the unit circle. Add an input that drives this mode (see B), or remove the "
        "mode from the model."
    )
    hidden_mode_error: type[NotStabilizableError] = NotStabilizableError
    no_solution: str = (
        "The Riccati equation has no Hermitian solution with R_X > 0, so the cost has no unique minimum: "
        "some input drives it down without bound, or does not change it at all. Check the signs of the "
        "weights, and try a larger R or state weight, or a smaller cross weight."
    )
    marginal: str = (
        "X is the maximal solution, but with its gain the state need not decay in any useful time. "
        "Give every mode on the unit circle a positive weight, or sample more slowly."
    )
    ill_conditioned: str = (
        "The plant is nearly uncontrollable, or the cost nearly has no unique minimum. Try more inputs, "
        "a better conditioned basis for the state, or less extreme weights."
    )


def require_solution(
    eq: Equation, best: Outcome | None, stabilized: bool, wording: Wording
) -> Outcome | None:
    """Raise if the problem has no solution. Otherwise return the outcome, or None if rounding defeated us.

    ``stabilized`` says whether a stabilizing gain was found.
    """
    if best and best.is_settled and not best.is_slow:
        return best
    mode = uncontrollable_mode(eq.A, eq.B, 1 - ON_CIRCLE)
    if mode is not None:
        raise wording.hidden_mode_error(wording.hidden_mode.format(mode=mode, size=abs(mode)), mode)
    if best and best.error > _VANISHING and _zero_is_maximal(eq):
        return Outcome(np.zeros_like(eq.H), np.zeros_like(best.F), eq.A, EPS / 2, np.inf, best.refinements)
    if best and best.breakdown is None:
        return best
    convex = _is_convex(eq)
    if convex and cholesky(eq.R) is not None:
        return best  # a solution exists, so only rounding can have stopped Newton's method
    # Stability is also lost at a double root. The residual tells that from a root that is not there.
    if best and best.breakdown != NOT_CONVEX and (convex or exact_residual(eq, best.X) <= 8 * EPS):
        return best
    if stabilized:
        raise NoSolutionError(wording.no_solution)
    return None


def _is_convex(eq: Equation) -> bool:
    """Whether the stage cost is never negative, to rounding."""
    S = np.zeros_like(eq.B) if eq.S is None else eq.S
    joint = np.block([[eq.H, S], [S.conj().T, eq.R]])
    # The state and input weights are judged each on its own scale.
    scales = np.sqrt(power_of_two(np.array([norm(eq.H), norm(eq.R)])))
    d = np.repeat(scales, eq.B.shape)
    return is_semidefinite(joint / d[:, None] / d, 8 * EPS)


def _zero_is_maximal(eq: Equation) -> bool:
    """Whether ``X = 0``, which no iteration from above reaches with a small relative error."""
    unweighted = not eq.H.any() and (eq.S is None or not eq.S.any())
    return unweighted and cholesky(eq.R) is not None and spectral_radius(eq.A) <= 1 + MARGINAL


def notices(outcome: Outcome, refine: bool | None, wording: Wording) -> list[Notice]:
    """The warnings that must go with a result."""
    found: list[Notice] = []
    if outcome.is_slow and (radius := spectral_radius(outcome.T)) >= 1 - MARGINAL:
        where = f"The closed loop has a pole on the unit circle, or within {MARGINAL:g} of it"
        found.append((f"{where} (|z| = {radius:.12g}). {wording.marginal}", MarginalStabilityWarning))
    if outcome.error > DOUBTFUL:
        advice = "Leave refine at its default to improve it." if refine is False else wording.ill_conditioned
        message = f"The Riccati solution has an estimated relative error of {outcome.error:.1e}"
        found.append((f"{message}, and the gain may be as far off. {advice}", AccuracyWarning))
    return found


def out_of_iterations(X: Array, iterations: int, method: str) -> ConvergenceError:
    advice = "use method='afpi', which needs far fewer" if method == "fpi" else "leave it at its default"
    return ConvergenceError(
        f"The iteration had not converged after {iterations} iterations, though the problem has a solution; "
        f"the slower the closed loop, the more it takes. Raise maxiter in solve_cdare, or {advice}. "
        "The last iterate is this error's X.",
        X,
        iterations,
    )


def not_reached(X: Array, iterations: int, wording: Wording | None = None) -> ConvergenceError:
    """Without ``wording``, the problem is known to be solvable and the user's options are to blame."""
    cause = (
        f"The solver could not reach a stabilizing solution in double precision. {wording.ill_conditioned}"
        if wording
        else "The problem has a maximal solution, but the iteration did not reach it with these options. "
        "Leave out initial, or leave refine at its default."
    )
    return ConvergenceError(f"{cause} The last iterate is this error's X.", X, iterations)
