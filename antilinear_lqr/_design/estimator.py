"""The steady-state Kalman predictor."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

from .._arguments import Numbers, as_covariance
from .._equations.derived import own_copy
from .._errors import NotDetectableError, issue
from .._models.plant import AntilinearSystem, Plant, as_plant
from .._numerics.linalg import Array, adjoint, row_major, under_feedback
from .._numerics.modes import poles
from .._numerics.real_form import paired
from .._riccati.diagnose import Wording
from .._riccati.equation import Equation
from .._riccati.pipeline import solve
from .._simulation.law import Terms

_WORDING = Wording(
    hidden_mode="The plant is not detectable: no output shows its mode at z = {mode:.6g} (|z| = {size:.6g}), "
    "which is not inside the unit circle. The mode is made up of {states}. Add a sensor that sees it "
    "(see C), or remove it from the model.",
    hidden_mode_error=NotDetectableError,
    no_solution="No unique optimal estimator exists: some combination of the outputs is free of noise and "
    "can be predicted exactly. Remove redundant outputs, or make RN positive definite.",
    marginal="P is the maximal solution, but with its gain the estimation error need not decay in any useful "
    "time. Let the process noise QN drive every mode on the unit circle.",
    ill_conditioned="The plant is nearly unobservable. Try more outputs, a better conditioned basis for the "
    "state, or less extreme covariances.",
)


class _Unpacked(NamedTuple):
    L: Array
    P: Array
    E: Array


class Estimator(_Unpacked):
    """The result of `lqe`: the tuple ``L, P, E``.

    Attributes
    ----------
    L : (n, p) ndarray
        The gain of the predictor.
    P : (n, n) ndarray
        The covariance ``E[e e^H]`` of the prediction error ``e = x - xe``.
    E : (2n,) ndarray
        The poles of that error.
    error_estimate : float
        An estimate of the relative error of ``P``.
    warnings : tuple
        The warnings that were issued with this result.
    """

    error_estimate: float = math.nan
    warnings: tuple[Warning, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return map(own_copy, super().__iter__())

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]

    def _replace(self, **changes: Any) -> Self:
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed

    __replace__ = _replace


def lqe(plant: AntilinearSystem, QN: Numbers, RN: Numbers) -> Estimator:
    """Design the steady-state Kalman predictor.

    With ``~x`` for the conjugate, and white, circular, independent noises ``w`` and ``v``::

        x[k+1]  = A ~x + B ~u + w,    y = C ~x + D ~u + v
        xe[k+1] = A ~xe + B ~u + L (y - C ~xe - D ~u)

    Parameters
    ----------
    plant : AntilinearSystem
        It must have a ``C``.
    QN, RN : array_like
        The covariances ``E[w w^H]`` and ``E[v v^H]``. A scalar is that multiple of the identity, and a
        vector the diagonal.

    Raises
    ------
    NotDetectableError
        If the outputs do not show a mode that is not stable. Other errors and warnings are as for `lqr`.

    Examples
    --------
    >>> L, P, E = lqe(AntilinearSystem(2j, 1, 1), 0, 1)
    >>> P.real.round(12)
    array([[3.]])
    """
    plant = as_plant(plant)
    if plant.C is None:
        raise ValueError(
            "plant must have an output matrix C, since the estimator measures y = C conj(x) + D conj(u). "
            "To measure every state, build the plant with C = numpy.eye(n)."
        )
    QN, RN = as_covariance("QN", QN, plant.nstates), as_covariance("RN", RN, plant.noutputs)
    result = solve(
        Equation.of(adjoint(plant.A), adjoint(plant.C), QN, RN), wording=_WORDING, naming=plant._name_mode
    )
    L = row_major(adjoint(result.F))
    estimator = Estimator(L, row_major(result.X), poles(under_feedback(plant.A, L, plant.C)))
    estimator.error_estimate = result.error_estimate
    estimator.warnings = issue(result.warnings)
    return estimator


def predictor(plant: Plant, estimator: Estimator) -> Terms:
    """The next estimate, as terms of a feedback law whose memory is this one."""
    (A, B, C, D), L = plant._paired, paired(estimator.L)
    return {"memory": under_feedback(A, L, C), "applied": under_feedback(B, L, D), "output": L}
