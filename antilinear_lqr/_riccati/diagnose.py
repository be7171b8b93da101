"""What the best outcome, or the lack of one, means for the user's problem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._errors import (
    WARNING_THRESHOLD,
    AccuracyWarning,
    Breakdown,
    ConvergenceError,
    MarginalStabilityWarning,
    NoSolutionError,
    NotStabilizableError,
)
from .._numerics.controllability import UncontrollableMode, uncontrollable_mode
from .._numerics.linalg import EPS, Array, cholesky, is_semidefinite, mul, norm, power_of_two
from .._numerics.multiword import Multiword
from .._numerics.poles import MARGINAL, ON_CIRCLE, spectral_radius
from .equation import Equation
from .estimate import Outcome
from .precise import NOT_CONVEX, convex_point, exact_residual

# An iterate this small beside H may be on its way to X = 0.
_VANISHING = 1e-6
# Weights in double precision that cancel this far cancel exactly, and that many slices can tell.
_ZERO, _ZERO_SLICES = EPS**3, 8
# A message names at most this many states.
_NAMED = 8
# An update suggests a hidden mode if it has grown this much, and the inputs reach it this much less than
# they do a random direction.
_DOUBLED, _OUT_OF_REACH = 1.99, 1e-3


class Wording(NamedTuple):
    """The parts of each message that depend on what the equation stands for."""

    hidden_mode: str = (
        "The plant cannot be stabilized: no input reaches its mode at z = {mode:.6g} (|z| = {size:.6g}), "
        "which is not inside the unit circle. The mode is made up of {states}. Add an input that drives it "
        "(see B), or remove it from the model."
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


class Unreachable(Exception):
    """Carries a hidden mode out to where the user's units and names are known."""

    def __init__(self, mode: UncontrollableMode) -> None:
        self.mode = mode


def suggests_hidden_mode(eq: Equation, update: Array, last_norm: float) -> bool:
    """The cost of an unstable one at least doubles with the horizon, in a direction that no input reaches."""
    size = norm(update)
    if not size >= _DOUBLED * last_norm:
        return False
    reach = norm(mul(update, eq.B.conj().astype(update.dtype)))
    return reach * len(update) ** 0.5 <= _OUT_OF_REACH * size * norm(eq.B)


def require_stabilizable(eq: Equation) -> None:
    if mode := uncontrollable_mode(eq.A, eq.B, 1 - ON_CIRCLE):
        raise Unreachable(mode)


def not_stabilizable(
    mode: UncontrollableMode, labels: list[str] | None, wording: Wording
) -> NotStabilizableError:
    order = np.argsort(-mode.participation, kind="stable")[: np.count_nonzero(mode.participation)]
    states = tuple(f"x[{i}]" if labels is None else labels[i] for i in order)
    named = ", ".join(states[:_NAMED]) + (f" and {len(states) - _NAMED} more" * (len(states) > _NAMED))
    message = wording.hidden_mode.format(mode=mode.pole, size=abs(mode.pole), states=named)
    error = wording.hidden_mode_error(message, mode.pole)
    error.states, error.direction = states, mode.direction / norm(mode.direction)
    return error


def require_solution(
    eq: Equation, best: Outcome | None, stabilized: bool, wording: Wording
) -> Outcome | None:
    """Raise if the problem has no solution. Otherwise return the outcome, or None if rounding defeated us.

    ``stabilized`` says whether a stabilizing gain was found.
    """
    if best and best.is_settled and not best.is_slow:
        return best
    require_stabilizable(eq)
    if best and (not eq.H.any() or norm(best.X) < _VANISHING * norm(eq.H)):
        best = _zero_if_maximal(eq) or best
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


def _zero_if_maximal(eq: Equation) -> Outcome | None:
    """The outcome ``X = 0``, which no iteration reaches with a small relative error.

    That is the solution if some feedback makes every step free, and leaves no mode outside the circle.
    """
    zero = Multiword.of(np.zeros_like(eq.H), _ZERO_SLICES)
    try:
        F, T, residual, _ = convex_point(eq, zero)
    except Breakdown:
        return None
    root = np.sqrt(np.abs(eq.H.diagonal()))
    if (np.abs(residual.high) > _ZERO * np.outer(root, root)).any() or spectral_radius(T.high) > 1 + MARGINAL:
        return None
    return Outcome(zero.high, F.high, T.high, EPS / 2, np.inf)


def notices(outcome: Outcome, refine: bool | None, wording: Wording) -> list[Warning]:
    """The warnings that must go with a result."""
    found: list[Warning] = []
    if outcome.is_slow and (radius := spectral_radius(outcome.T)) >= 1 - MARGINAL:
        where = f"The closed loop has a pole on the unit circle, or within {MARGINAL:g} of it"
        found.append(MarginalStabilityWarning(f"{where} (|z| = {radius:.12g}). {wording.marginal}"))
    if outcome.error > WARNING_THRESHOLD:
        advice = "Leave refine at its default to improve it." if refine is False else wording.ill_conditioned
        message = f"The Riccati solution has an estimated relative error of {outcome.error:.1e}"
        found.append(AccuracyWarning(f"{message}, and the gain may be as far off. {advice}"))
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
