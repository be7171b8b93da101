"""Optimal control of discrete-time antilinear systems, ``x[k+1] = A conj(x[k]) + B conj(u[k])``.

Start with `AntilinearSystem`, `lqr` and `simulate`. The names in ``__all__`` are the public interface.
"""

from ._batch import Batch, lqr_batch
from ._cdare import Solution, normalized_residual, solve_cdare, transform_cdare
from ._equilibrium import equilibrium
from ._errors import (
    AccuracyWarning,
    BatchWarning,
    ConvergenceError,
    DivergenceWarning,
    MarginalStabilityWarning,
    NoSolutionError,
    NotDetectableError,
    NotStabilizableError,
    RiccatiError,
)
from ._estimator import Compensator, Estimator, lqe, lqg
from ._horizon import Plan, finite_horizon_lqr
from ._limits import limits
from ._random import circular_noise, random_system
from ._real_form import from_real_matrix, from_real_signal, to_real_matrix, to_real_signal
from ._regulator import Design, lqr
from ._riccati.options import History, Step
from ._riccati.transformed import TransformedDARE
from ._simulation import simulate
from ._stein import solve_conjugate_stein
from ._system import AntilinearSystem
from ._trajectory import Trajectory
from ._verification import Report, verify

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "AntilinearSystem",
    "Batch",
    "BatchWarning",
    "Compensator",
    "ConvergenceError",
    "Design",
    "DivergenceWarning",
    "Estimator",
    "History",
    "MarginalStabilityWarning",
    "NoSolutionError",
    "NotDetectableError",
    "NotStabilizableError",
    "Plan",
    "Report",
    "RiccatiError",
    "Solution",
    "Step",
    "Trajectory",
    "TransformedDARE",
    "circular_noise",
    "equilibrium",
    "finite_horizon_lqr",
    "from_real_matrix",
    "from_real_signal",
    "limits",
    "lqe",
    "lqg",
    "lqr",
    "lqr_batch",
    "normalized_residual",
    "random_system",
    "simulate",
    "solve_cdare",
    "solve_conjugate_stein",
    "to_real_matrix",
    "to_real_signal",
    "transform_cdare",
    "verify",
]

# Pickles and tracebacks then name the public path, so the private modules are free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
