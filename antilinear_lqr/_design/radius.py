"""A design whose poles lie within a given radius."""

from .._arguments import as_real
from .._errors import MarginalStabilityWarning, NotDetectableError, NotStabilizableError
from .._models.bimatrix import Matrix, working
from .._models.plant import Plant
from .._numerics.linalg import under_feedback
from .._numerics.poles import MARGINAL, spectral_radius
from .._riccati.diagnose import Messages
from .._riccati.equation import Equation
from .._riccati.options import Options
from .._riccati.pipeline import Result
from .solving import solve_for


def solve_within(
    radius: float, plant: Plant, eq: Equation, options: Options, messages: Messages, *given: Matrix | None
) -> tuple[Equation, Result]:
    """The equation whose optimal poles are within the radius r, and its solution (Anderson and Moore 1969).

    If ``Xr`` solves the equation for ``(A / r, B / r)``, its gain puts them there. It is also the optimum for
    ``(A, B)`` with the state weight ``H + (1 / r^2 - 1) Xr``. ``given`` are the user's matrices.
    """
    r = as_real("radius", radius)
    if r == 1:
        return eq, solve_for(plant, eq, options, messages)
    if not 1e-100 < r < 1:
        raise ValueError(f"radius must be above 0, by more than 1e-100, and at most 1; got {r:.12g}.")

    try:
        X = solve_for(plant, eq._replace(A=eq.A / r, B=eq.B / r), Options(), messages).X
    except NotStabilizableError as problem:
        problem.mode = z = r * (problem.mode or 0)
        if isinstance(problem, NotDetectableError):
            fault = "no output shows"
        else:
            fault = "no input reaches"
        mode = f"its mode at z = {z:.6g} (|z| = {abs(z):.6g}), made up of {', '.join(problem.states[:8])}"
        problem.args = (f"The poles cannot be put within the radius {r:.12g}: {fault} {mode}.",)
        raise

    weight = plant._result(eq.H + (1 - r) * (1 + r) / r**2 * X, *given)
    eq = Equation.of(eq.A, eq.B, working(weight), eq.R, eq.S)
    result = solve_for(plant, eq, options, messages)
    found = spectral_radius(under_feedback(eq.A, eq.B, result.F))
    if found > r * (1 - MARGINAL):
        what = f"A pole has |z| = {found:.9g}, which is not clearly within the radius {r:.9g}"
        result.warnings.append(MarginalStabilityWarning(f"{what}. Weight every mode, or raise the radius."))
    return eq, result
