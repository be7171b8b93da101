"""The regulator over a finite horizon."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._arguments import as_count
from .._errors import WARNING_THRESHOLD, AccuracyWarning, emit
from .._limits import check_record
from .._models.bimatrix import MatrixLike, working
from .._models.plant import Plant, as_plant
from .._models.typing import MatrixT
from .._numerics.linalg import Array, same_dtype
from .._riccati.difference_equation import solve_backward
from .._riccati.equation import Equation
from .optimal_gain import OptimalGain
from .regulator import gain_arrays, regulator_equation

_INACCURATE = (
    "The plan has an estimated relative error of {:.0e}: the terminal weight is too heavy beside the others, "
    "or the cost nearly has no unique minimum. Lower terminal, or raise R."
)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(OptimalGain[MatrixT]):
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
        """The number of steps."""
        return len(self.F)

    def to_dict(self) -> dict[str, Array]:
        """Collect plain arrays for ``scipy.io.savemat`` or ``numpy.savez``.

        Returns
        -------
        dict of ndarray
            The plant's, and the gains and ``X`` with their real forms, all row-major.
        """
        return self.plant.to_dict() | gain_arrays(self.F, self.X)


def finite_horizon_lqr(
    plant: Plant[MatrixT],
    Q: MatrixLike,
    R: MatrixLike,
    horizon: int,
    N: MatrixLike | None = None,
    *,
    terminal: MatrixLike | None = None,
) -> Plan[MatrixT]:
    r"""Design the optimal time-varying feedback over a finite horizon.

    With :math:`h` steps and the terminal weight :math:`X_h`, it minimizes

    .. math:: x_h^H X_h x_h + \sum_{k=0}^{h-1} x_k^H Q x_k + u_k^H R u_k + 2 \mathrm{Re}(x_k^H N u_k)

    by the Riccati difference equation :math:`X_k = \mathrm{Ric}(X_{k+1})`.

    Parameters
    ----------
    plant : AntilinearSystem or WidelyLinearSystem
        Need not be stabilizable.
    Q, R : array_like or Bimatrix
        The weights, as for `lqr`.
    horizon : int
    N, terminal : array_like or Bimatrix, optional
        The cross weight and the terminal weight; zero by default.

    Returns
    -------
    Plan

    Raises
    ------
    NoSolutionError
        If at some step the cost has no unique minimum.
    RiccatiError
        If the cost overflows.

    Warns
    -----
    AccuracyWarning
        If the estimated error is above 1e-8.

    References
    ----------
    Kalman 1960.

    Examples
    --------
    >>> finite_horizon_lqr(AntilinearSystem(2j, 1), 1, 1, 2).X.real.ravel().round(12)
    array([3., 1., 0.])
    """
    plant = as_plant(plant, needs_input=True)
    horizon = as_count("horizon", horizon, 1)
    n, m = plant.B.shape
    given = plant.A, plant.B, *plant._as_cost(Q, R, N)
    eq = regulator_equation(*given)
    end = plant._as_weight("terminal", 0 if terminal is None else terminal, n)
    check_record("horizon", horizon, (horizon + 1) * len(eq.A) * (n + m))
    A, last = same_dtype(eq.A, working(end))
    K, X, error = solve_backward(Equation.of(A, *eq[1:5]), last, horizon)
    if error <= WARNING_THRESHOLD:
        found = []
    else:
        found = [AccuracyWarning(_INACCURATE.format(error))]

    F = plant._result(np.conjugate(K, out=K), *given, end)
    return Plan(plant, F, plant._result(X, *given, end), error, emit(found))
