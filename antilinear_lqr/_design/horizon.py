"""The regulator over a finite horizon."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Numbers, as_cost, as_count, as_weight
from .._errors import DOUBTFUL, AccuracyWarning, issue
from .._limits import check_record
from .._models.plant import AntilinearSystem, as_plant
from .._numerics.linalg import Array, same_dtype
from .._numerics.real_form import paired
from .._riccati.equation import Equation
from .._riccati.recursion import recurse
from .._simulation.controller import Feedback
from .._simulation.export import export
from .._simulation.law import Law
from .cost import optimal_cost
from .regulator import regulator_equation

_INACCURATE = (
    "The plan has an estimated relative error of {:.0e}: the terminal weight is too heavy beside the others, "
    "or the cost nearly has no unique minimum. Lower terminal, or raise R."
)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Feedback):
    """The result of `finite_horizon_lqr`. Pass it to `simulate` as ``gain``.

    Attributes
    ----------
    plant : AntilinearSystem
    F : (horizon, m, n) ndarray
        The control at step k is ``u = -conj(F[k]) x``.
    X : (horizon + 1, n, n) ndarray
        The least cost from step k on is ``x^H X[k] x``. The last is the terminal weight.
    error_estimate : float
        An estimate of the largest relative error of any ``F[k]`` or ``X[k]``.
    warnings : tuple
        The warnings that were issued with this result.
    """

    plant: AntilinearSystem
    F: Array
    X: Array
    error_estimate: float = math.nan
    warnings: tuple[Warning, ...] = ()

    def __repr__(self) -> str:
        return f"<Plan: horizon={self.horizon}, states={self.plant.nstates}, inputs={self.plant.ninputs}>"

    @property
    def horizon(self) -> int:
        return len(self.F)

    @property
    def K(self) -> Array:
        """``conj(F)``, so that ``u = -K[k] x``."""
        return np.conjugate(self.F)

    def cost(self, x0: Numbers) -> Any:
        """The least cost over the whole horizon; an array if ``x0`` has several columns."""
        return optimal_cost(self.X[0], x0)

    def controller(self, *, name: str | None = None, reference: bool = False) -> Any:
        """As `Design.controller`, but a ``control.NonlinearIOSystem`` that picks its gain by the time."""
        return export(self._law(), name, reference, applied_input=False)

    def _law(self) -> Law:
        return Law.of_gain(self.plant, paired(self.K))


def finite_horizon_lqr(
    plant: AntilinearSystem,
    Q: Numbers,
    R: Numbers,
    horizon: int,
    N: Numbers | None = None,
    *,
    terminal: Numbers | None = None,
) -> Plan:
    """Minimize the cost of `lqr` over steps 0 to ``horizon - 1``, plus ``x^H terminal x`` at the end.

    ``terminal`` is zero by default. The plant need not be stabilizable.

    Raises
    ------
    NoSolutionError
        If at some step the cost has no unique minimum.

    Warns
    -----
    AccuracyWarning
        If the estimated error is above 1e-8.

    Examples
    --------
    >>> finite_horizon_lqr(AntilinearSystem(2j, 1), 1, 1, 2).X.real.ravel().round(12)
    array([3., 1., 0.])
    """
    plant, horizon = as_plant(plant), as_count("horizon", horizon, 1)
    n, m = plant.B.shape
    check_record("horizon", horizon, (horizon + 1) * n * (n + m))
    eq = regulator_equation(plant.A, plant.B, *as_cost(Q, R, N, n, m))
    A, last = same_dtype(eq.A, as_weight("terminal", 0 if terminal is None else terminal, n))
    K, X, error = recurse(Equation.of(A, *eq[1:]), last, horizon)
    found = [] if error <= DOUBTFUL else [AccuracyWarning(_INACCURATE.format(error))]
    return Plan(plant, np.conjugate(K, out=K), X, error, issue(found))
