"""The LQG controller: a regulator acting on the estimate of a Kalman filter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arguments import Numbers
from .._interop import StateSpace
from .._models.names import with_suffix
from .._models.plant import AntilinearSystem, Plant
from .._numerics.linalg import Array
from .._numerics.real_form import paired
from .._simulation.controller import Feedback
from .._simulation.export import export
from .._simulation.law import Law
from .._simulation.loops import closed_loop
from .estimator import Estimator, lqe, predictor
from .regulator import Design, lqr


@dataclass(frozen=True, eq=False)
class Compensator(Feedback):
    """The result of `lqg`: the feedback ``u = -conj(F) xe`` on the predictor's estimate ``xe``.

    Pass it to `simulate` as ``gain`` or to `Controller`, or take it to python-control with `to_statespace`.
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

    @property
    def K(self) -> Array:
        """``conj(F)``, so that ``u = -K xe``."""
        return self.regulator.K

    @property
    def E(self) -> Array:
        """The 4n poles of the closed loop: the regulator's, then the estimator's."""
        return np.concatenate([self.regulator.E, self.estimator.E])

    @property
    def warnings(self) -> tuple[Warning, ...]:
        """The warnings that were issued with this result."""
        return self.estimator.warnings + self.regulator.warnings

    @property
    def closed_loop(self) -> Plant:
        """The plant and controller as one plant with the state ``[x; xe]``.

        Its input adds to the feedback and is known to the estimator, like the ``inputs`` of `simulate`.
        """
        return closed_loop(self._law(), self.plant)

    def to_statespace(
        self, *, name: str | None = None, reference: bool = False, applied_input: bool = False
    ) -> StateSpace:
        """The real python-control system from ``y`` to ``u``, minus sign included.

        ``control.interconnect`` wires it to ``plant.to_statespace()`` by signal name. ``reference`` adds
        inputs such as ``y_ref_re[0]`` for the output that is wanted. ``applied_input`` adds inputs such as
        ``u_applied_re[0]`` for what the actuator gave; without them the estimator assumes its own command.
        """
        return export(self._law(), name, reference, applied_input)

    def _law(self) -> Law:
        K, labels = paired(self.K), with_suffix(self.plant.state_labels, "est")
        return Law(
            self.plant, {"memory": -K}, K, predictor(self.plant, self.estimator), labels, estimates=True
        )


def lqg(
    plant: AntilinearSystem,
    Q: Numbers,
    R: Numbers,
    QN: Numbers,
    RN: Numbers,
    N: Numbers | None = None,
) -> Compensator:
    """Design the output-feedback controller that joins ``lqr(plant, Q, R, N)`` and ``lqe(plant, QN, RN)``."""
    estimator = lqe(plant, QN, RN)
    return Compensator(lqr(plant, Q, R, N), estimator)
