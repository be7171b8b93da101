"""The regulator over a finite horizon."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from .._arguments import Numbers, as_count
from .._errors import WARNING_THRESHOLD, AccuracyWarning, emit
from .._limits import check_record
from .._models.bimatrix import MatrixLike, conjugate_gain, real_map, working
from .._models.plant import Plant, as_plant
from .._models.typing import MatrixT
from .._numerics.linalg import Array, same_dtype
from .._riccati.difference_equation import solve_backward
from .._riccati.equation import Equation
from .._simulation.controller import Feedback
from .._simulation.export import export
from .._simulation.law import Law
from .cost import optimal_cost
from .regulator import gain_arrays, regulator_equation

_INACCURATE = (
    "The plan has an estimated relative error of {:.0e}: the terminal weight is too heavy beside the others, "
    "or the cost nearly has no unique minimum. Lower terminal, or raise R."
)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Feedback, Generic[MatrixT]):
    """The result of `finite_horizon_lqr`. Pass it to `simulate` as ``gain``.

    Attributes
    ----------
    plant
        If it is widely linear, ``F`` is ``K``, and both it and ``X`` are stacks of bimatrices.
    F : (horizon, m, n) ndarray
        The control at step k is ``u = -conj(F[k]) x``.
    X : (horizon + 1, n, n) ndarray
        The least cost from step k on is ``x^H X[k] x``. The last is the terminal weight.
    error_estimate : float
        An estimate of the largest relative error of any ``F[k]`` or ``X[k]``.
    warnings : tuple
        The warnings that were issued with this result.
    """

    plant: Plant[MatrixT]
    F: MatrixT
    X: MatrixT
    error_estimate: float = math.nan
    warnings: tuple[Warning, ...] = ()

    def __repr__(self) -> str:
        return f"<Plan: horizon={self.horizon}, states={self.plant.nstates}, inputs={self.plant.ninputs}>"

    @property
    def horizon(self) -> int:
        return len(self.F)

    @property
    def K(self) -> MatrixT:
        """The gains in ``u = -K[k] x``: for an antilinear plant, ``conj(F)``."""
        return conjugate_gain(self.F)

    def cost(self, x0: Numbers) -> Any:
        """The least cost over the whole horizon; an array if ``x0`` has several columns."""
        return optimal_cost(self.plant, self.X[0], x0)

    def controller(self, *, name: str | None = None, reference: bool = False) -> Any:
        """As `Design.controller`, but a ``control.NonlinearIOSystem`` that picks its gain by the time."""
        return export(self._law(), name, reference, applied_input=False)

    def to_dict(self) -> dict[str, Array]:
        """Row-major arrays for ``scipy.io.savemat`` or ``numpy.savez``: the plant's, ``K`` and ``X``."""
        return self.plant.to_dict() | gain_arrays(self.F, self.X)

    def _law(self) -> Law:
        return Law.of_gain(self.plant, real_map(self.K))


def finite_horizon_lqr(
    plant: Plant[MatrixT],
    Q: MatrixLike,
    R: MatrixLike,
    horizon: int,
    N: MatrixLike | None = None,
    *,
    terminal: MatrixLike | None = None,
) -> Plan[MatrixT]:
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
    plant, horizon = as_plant(plant, needs_input=True), as_count("horizon", horizon, 1)
    n, m = plant.B.shape
    given = plant.A, plant.B, *plant._as_cost(Q, R, N)
    eq, end = regulator_equation(*given), plant._as_weight("terminal", 0 if terminal is None else terminal, n)
    check_record("horizon", horizon, (horizon + 1) * len(eq.A) * (n + m))
    A, last = same_dtype(eq.A, working(end))
    K, X, error = solve_backward(Equation.of(A, *eq[1:]), last, horizon)
    found = [] if error <= WARNING_THRESHOLD else [AccuracyWarning(_INACCURATE.format(error))]
    F = plant._result(np.conjugate(K, out=K), *given, end)
    return Plan(plant, F, plant._result(X, *given, end), error, emit(found))
