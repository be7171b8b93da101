"""The regulator over a finite horizon."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Numbers, as_cost, as_count, as_weight
from .._errors import Breakdown, NoSolutionError, RiccatiError
from .._limits import check_trajectory
from .._models.plant import AntilinearSystem, as_plant
from .._numerics.linalg import Array, has_small_pivot, norm, same_dtype
from .._numerics.precise import Wide
from .._numerics.real_form import paired
from .._riccati.equation import Equation, cost_to_go
from .._riccati.refine import precise_point
from .._riccati.scaling import balance
from .._simulation.controller import Feedback
from .._simulation.export import export
from .._simulation.law import Law
from .regulator import optimal_cost, regulator_equation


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
    """

    plant: AntilinearSystem
    F: Array
    X: Array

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

    Examples
    --------
    >>> finite_horizon_lqr(AntilinearSystem(2j, 1), 1, 1, 2).X.real.ravel().round(12)
    array([3., 1., 0.])
    """
    plant, horizon = as_plant(plant), as_count("horizon", horizon, 1)
    n, m = plant.B.shape
    check_trajectory("horizon", horizon, (horizon + 1) * n * (n + m))
    eq = regulator_equation(plant.A, plant.B, *as_cost(Q, R, N, n, m))
    A, last = same_dtype(eq.A, as_weight("terminal", 0 if terminal is None else terminal, n))
    eq = Equation.of(A, *eq[1:])
    F, X = np.empty((horizon, m, n), A.dtype), np.empty((horizon + 1, n, n), A.dtype)
    X[horizon] = last
    with np.errstate(all="ignore"):
        if not _recurse(eq, F, X):
            _recurse_precisely(eq, F, X)
    return Plan(plant, F, X)


def _recurse(eq: Equation, F: Array, X: Array) -> bool:
    """Fill in ``F`` and ``X`` from the end. Give up at any sign that double precision is not enough."""
    for k in reversed(range(len(F))):
        try:
            X[k], K, T, curvature, factor = cost_to_go(eq, X[k + 1])
        except Breakdown:
            return False
        if factor is None or has_small_pivot(factor, curvature, 1e-5):
            return False
        if not (norm(T) < 30 * math.sqrt(len(T)) and math.isfinite(norm(X[k]))):
            return False
        F[k] = K.conj()
    return True


def _recurse_precisely(eq: Equation, F: Array, X: Array) -> None:
    scaling = balance(eq)
    eq, later = scaling.equation(eq), Wide.of(scaling.to_solver(X[-1]))
    for k in reversed(range(len(F))):
        try:
            K, _, change, _ = precise_point(eq, later)
        except Breakdown:
            raise NoSolutionError(
                f"The cost has no unique minimum over the input at step {k}: conj(R) + B^H X[{k + 1}] B is "
                "not positive definite to working precision. Raise R or terminal, or shorten horizon."
            ) from None
        later = later + change
        F[k], X[k] = scaling.gain_to_user(K).conj(), scaling.to_user(later.high)
        if not max(norm(X[k]), norm(later.high)) < 1e280:
            raise RiccatiError(
                f"The cost overflows at step {k}: an unstable mode is out of the inputs' reach, or the "
                "weights are too large. Shorten horizon, or scale the weights down."
            )
