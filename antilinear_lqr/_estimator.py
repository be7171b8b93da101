"""The steady-state Kalman predictor, and the LQG controller built on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from numpy.typing import ArrayLike

from ._checks import as_covariance
from ._errors import NotDetectableError
from ._linalg import Array, adjoint, under_feedback
from ._modes import poles
from ._regulator import Design, lqr
from ._riccati.diagnose import Wording
from ._riccati.equation import Equation
from ._riccati.pipeline import solve
from ._system import AntilinearSystem, as_plant

if TYPE_CHECKING:
    from control import StateSpace

_WORDING = Wording(
    hidden_mode="The plant is not detectable: no output shows its mode at z = {mode:.6g} (|z| = {size:.6g}), "
    "which is not inside the unit circle. Add a sensor that sees this mode (see C), or remove the mode "
    "from the model.",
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
    """

    error_estimate: float


def lqe(plant: AntilinearSystem, QN: ArrayLike, RN: ArrayLike) -> Estimator:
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
    result = solve(Equation.of(adjoint(plant.A), adjoint(plant.C), QN, RN), wording=_WORDING)
    L = adjoint(result.F)
    estimator = Estimator(L, result.X, poles(under_feedback(plant.A, L, plant.C)))
    estimator.error_estimate = result.error_estimate
    return estimator


@dataclass(frozen=True, eq=False)
class Compensator:
    """The result of `lqg`: the feedback ``u = -conj(F) xe`` on the predictor's estimate ``xe``.

    Pass it to `simulate` as ``gain``, or take it to python-control with `to_statespace`.
    """

    regulator: Design
    estimator: Estimator

    def __repr__(self) -> str:
        plant = self.plant
        return (
            f"<Compensator: states={plant.nstates}, from {plant.noutputs} outputs to {plant.ninputs} inputs>"
        )

    @property
    def plant(self) -> AntilinearSystem:
        return self.regulator.plant

    @property
    def F(self) -> Array:
        return self.regulator.F

    @property
    def L(self) -> Array:
        return self.estimator.L

    def to_statespace(self, *, name: str | None = None) -> StateSpace:
        """The real python-control system from ``y`` to ``u``, minus sign included.

        ``control.interconnect`` wires it to ``plant.to_statespace()`` by signal name.
        """
        from ._bridge import output_feedback

        loop = self.regulator.closed_loop
        assert loop.C is not None
        return output_feedback(self.plant, loop.A - self.L @ loop.C, self.L, self.regulator.K, name)


def lqg(
    plant: AntilinearSystem,
    Q: ArrayLike,
    R: ArrayLike,
    QN: ArrayLike,
    RN: ArrayLike,
    N: ArrayLike | None = None,
) -> Compensator:
    """Design the output-feedback controller that joins ``lqr(plant, Q, R, N)`` and ``lqe(plant, QN, RN)``."""
    estimator = lqe(plant, QN, RN)
    return Compensator(lqr(plant, Q, R, N), estimator)
