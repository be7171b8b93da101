"""What the design tools share on the way to and from the Riccati solver."""

import numpy as np

from .._errors import ConvergenceError
from .._models.plant import Plant
from .._numerics.hermitian_solver import HermitianSolver
from .._numerics.linalg import Array
from .._numerics.multiword import Multiword
from .._riccati.diagnose import Messages
from .._riccati.equation import Equation
from .._riccati.options import Options
from .._riccati.pipeline import Result, solve
from .._riccati.scaling import balance, solution_scales


def solve_for(plant: Plant, eq: Equation, options: Options, messages: Messages) -> Result:
    """`solve`, with the iterates that a user may see, and any mode that is named, in the plant's terms."""
    callback = options.callback
    if callback:
        options = options._replace(callback=lambda k, X, *rest: callback(k, plant._iterate(X), *rest))

    try:
        return solve(eq, options, messages, plant._name_mode)
    except ConvergenceError as problem:
        if problem.X is not None:
            problem.X = plant._iterate(problem.X)
        raise


def gain_on_next_state(eq: Equation, X: Multiword) -> Array:
    """``R_X^-1 B' ~X``, in extended precision, since a small ``R`` can make ``R_X`` nearly singular.

    Raises `Breakdown` if it is singular.
    """
    with np.errstate(all="ignore"):
        scaling = balance(eq)
        d = solution_scales(scaling.equation(eq), scaling.to_solver(X.high))
        if d is not None:
            scaling = scaling.then(d, len(eq.R))

        eq = scaling.equation(eq)
        B = Multiword.of(eq.B)
        BX = B.adjoint() @ X.map(scaling.to_solver).conj()
        return scaling.gain_to_user(HermitianSolver(Multiword.of(eq.R) + BX @ B, BX.roundoff).solve(BX).high)
