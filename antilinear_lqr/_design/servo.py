"""The regulator with integral action: `lqr` on the plant augmented by ``z[k+1] = z + y - reference``.

That this leaves no offset is the internal model principle (Francis and Wonham 1976).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np
import scipy.linalg

from .._arguments import Numbers, describe
from .._errors import NotStabilizableError, emit
from .._evidence.proof import Proof, prove
from .._evidence.report import Report
from .._interop import StateSpace
from .._models.antilinear import AntilinearSystem
from .._models.bimatrix import Bimatrix, MatrixLike, real_map
from .._models.names import with_suffix
from .._models.plant import Plant, as_plant
from .._models.real_form import plain_arrays
from .._models.typing import MatrixT, Unpacks
from .._models.widely_linear import WidelyLinearSystem
from .._numerics.linalg import Array, power_of_two
from .._numerics.poles import MARGINAL
from .._simulation.closed_loop import closed_loop
from .._simulation.export import export, law_arrays
from .._simulation.law import Law, Terms, predictor
from .._simulation.margins import TimeInvariant
from .estimator import Estimator, error_poles
from .regulator import Design, lqr


@dataclass(frozen=True, eq=False, repr=False)
class Servo(Unpacks[Bimatrix], TimeInvariant, Generic[MatrixT]):
    """The result of `lqi`: ``u = -K([x; z])`` with ``z[k+1] = z + y - reference``. It unpacks as ``K, X, E``.

    Attributes
    ----------
    plant
    regulator : Design
        The design for the widely linear plant with the state ``[x; z]``.
    estimator : Estimator or None
        With one, its prediction takes the place of ``x``.
    """

    plant: Plant[MatrixT]
    regulator: Design[Bimatrix]
    estimator: Estimator | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.K, self.X, self.E))

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]

    def __repr__(self) -> str:
        sizes = f"states={self.plant.nstates}, integrators={self.plant.noutputs}, inputs={self.plant.ninputs}"
        return f"<Servo: {sizes}, {'without' if self.estimator is None else 'with'} an estimator>"

    @property
    def K(self) -> Bimatrix:
        """The gain in ``u = -K([x; z])``. It is a bimatrix for both kinds of plant."""
        return self.regulator.K

    @property
    def X(self) -> Bimatrix:
        """The cost matrix for the state ``[x; z]``."""
        return self.regulator.X

    @property
    def E(self) -> Array:
        """The poles of the closed loop: the regulator's, then any estimator's."""
        return np.concatenate([self.regulator.E, self._error_poles])

    @property
    def _error_poles(self) -> Array:
        return np.zeros(0) if self.estimator is None else error_poles(self.plant, self.estimator)

    def _loop_warnings(self) -> list[Warning]:
        if self.estimator is None or (radius := np.abs(self._error_poles).max()) < 1 - MARGINAL:
            return []
        if radius <= np.abs(self.estimator.E).max() + MARGINAL:  # lqe has said so
            return []
        return [
            UserWarning(
                f"The servo's loop is not stable: on this plant, the estimator's error has a pole with |z| = "
                f"{radius:.6g}. Design the estimator with lqe for the same plant."
            )
        ]

    @property
    def error_estimate(self) -> float:
        """An estimate of the relative error of ``X``."""
        return self.regulator.error_estimate

    @property
    def warnings(self) -> tuple[Warning, ...]:
        """The warnings that were issued with this result, and with its estimator."""
        inherited = () if self.estimator is None else self.estimator.warnings
        return (*inherited, *self.regulator.warnings, *self._loop_warnings())

    @property
    def closed_loop(self) -> Plant[Bimatrix]:
        """The plant from the reference to the output, with the state ``[x; z]`` or ``[x; xe; z]``."""
        return closed_loop(self._law(), WidelyLinearSystem, from_reference=True)

    def verify(self, x0: Numbers | None = None, *, rtol: float = 1e-6) -> Report:
        """Check the regulator by simulation, and that any estimator's error decays on this plant.

        Parameters
        ----------
        x0, rtol
            As for `antilinear_lqr.verify`; ``x0`` is ``[x; z]``.

        Returns
        -------
        Report
        """
        report = self.regulator.verify(x0, rtol=rtol)
        radius = float(np.abs(self._error_poles).max(initial=report.spectral_radius))
        if radius < 1 - MARGINAL or radius == report.spectral_radius:
            return replace(report, spectral_radius=radius)
        unknown = report.simulated_cost * 0 + math.inf if report.stable else report.simulated_cost
        failed = replace(report, stable=False, simulated_cost=unknown, cost_error=math.inf, steps=0)
        return replace(failed, spectral_radius=radius, decided=radius > 1 + MARGINAL)

    def prove(self, *, rtol: float = 1e-6) -> Proof[Bimatrix]:
        """Prove the regulator stable and optimal, and that any estimator's error decays on this plant.

        Parameters
        ----------
        rtol : float
            As for `antilinear_lqr.prove`.

        Returns
        -------
        Proof
        """
        proof = self.regulator.prove(rtol=rtol)
        if self.estimator is None or not proof.stable:
            return proof
        # A - L C is the adjoint of the loop that the gain L' closes on the plant (A', C').
        plant: Plant = (
            self.plant.to_widely_linear() if isinstance(self.plant, AntilinearSystem) else self.plant
        )
        C = np.eye(plant.nstates) if plant.C is None else plant.C.H
        L = plant._as_matrix("L", self.estimator.L, plant.nstates, plant.noutputs)
        dual = prove(WidelyLinearSystem(plant.A.H, C), L.H, 0, 0)
        return proof if dual.stable else Proof(False, None, None, f"for the estimator, {dual.reason}", rtol)

    def to_statespace(
        self, *, name: str | None = None, reference: bool = True, applied_input: bool = False
    ) -> StateSpace:
        """Export the controller to python-control, minus sign included.

        Parameters
        ----------
        name, reference, applied_input
            As for `Compensator.to_statespace`. ``applied_input`` also gives the anti-windup its signal.

        Returns
        -------
        control.StateSpace
            With no estimator it reads the state, so wire it to ``plant.to_statespace(full_state=True)``.
        """
        return export(self._law(), name, reference, applied_input)

    def to_dict(self) -> dict[str, Array]:
        """Collect plain arrays for ``scipy.io.savemat`` or ``numpy.savez``.

        Returns
        -------
        dict of ndarray
            As from `Compensator.to_dict`. The weights, ``K`` and ``X`` are for ``[x; z]``.
        """
        own = plain_arrays({key: getattr(self.regulator, key) for key in "QRKX"})
        estimator = {} if self.estimator is None else self.estimator.to_dict()
        return self.plant.to_dict() | estimator | own | law_arrays(self._law()) | {"E": self.E}

    def _law(self) -> Law:
        plant, K = self.plant, real_map(self.K)
        on_x, on_z = np.hsplit(K, [2 * plant.nstates])
        eye, labels = np.eye(on_z.shape[1]), with_suffix(plant.output_labels, "int")
        # Deadbeat anti-windup: the gain -pinv(Kz) makes the command equal the input that was applied.
        scales = power_of_two(np.abs(on_z).max(axis=0))
        anti_windup = -np.linalg.pinv(on_z / scales) / scales[:, None]
        integrate: Terms = {"memory": eye, "output": eye, "reference": -eye, "saturation_error": anti_windup}
        if self.estimator is None:
            return Law(plant, {"state": -on_x, "memory": -on_z}, None, integrate, labels, gains=(K,))
        estimate = predictor(plant, real_map(self.estimator.L))
        update: Terms = {"memory": scipy.linalg.block_diag(estimate.pop("memory"), integrate.pop("memory"))}
        for terms, rows in ((estimate, (0, len(eye))), (integrate, (on_x.shape[1], 0))):
            for port, M in terms.items():
                update[port] = update.get(port, 0) + np.pad(M, (rows, (0, 0)))
        labels = with_suffix(plant.state_labels, "est") + labels
        return Law(
            plant, {"memory": -K}, None, update, labels, estimates=True, gains=(K, real_map(self.estimator.L))
        )


def lqi(
    plant: Plant[MatrixT], Q: MatrixLike, R: MatrixLike, QI: MatrixLike, *, estimator: Estimator | None = None
) -> Servo[MatrixT]:
    """Design a regulator with integrators, ``z[k+1] = z + y - reference`` and ``u = -K([x; z])``.

    So long as the loop is stable, a constant disturbance or a wrong model leaves no offset in ``y``. An
    integrator is linear, so ``K`` is a `Bimatrix` even for an antilinear plant.

    Parameters
    ----------
    plant : AntilinearSystem or WidelyLinearSystem
    Q, R, QI
        The weights of ``x``, ``u`` and ``z``, in any form that `lqr` takes. ``z`` is a sum over samples, with
        no factor ``dt``.
    estimator : Estimator, optional
        From `lqe` for the same plant. With it the servo measures only the output.

    Returns
    -------
    Servo

    Raises
    ------
    NotStabilizableError
        Also if the integrators cannot be stabilized: with too few inputs, or a zero at z = 1.

    Warns
    -----
    MarginalStabilityWarning, AccuracyWarning
        As for `lqr`.
    UserWarning
        If the estimator was made for another plant, and leaves the loop unstable.

    References
    ----------
    Francis and Wonham 1976.

    Examples
    --------
    >>> plant = AntilinearSystem(0.5j, 1)
    >>> run = simulate(plant, 0, 60, gain=lqi(plant, 1, 1, 1), reference=2j, disturbance=1)
    >>> bool(abs(run.outputs[0, -1] - 2j) < 1e-9)
    True
    """
    plant = as_plant(plant, needs_input=True)
    n, m, p = plant.nstates, plant.ninputs, plant.noutputs
    Q, R, _ = plant._as_cost(Q, R, None)
    weight = scipy.linalg.block_diag(real_map(Q), real_map(plant._as_weight("QI", QI, p)))
    if estimator is not None and not isinstance(estimator, Estimator):
        raise TypeError(f"estimator must be the result of lqe; got {describe(estimator)}.")
    if estimator is not None and estimator.L.shape != (n, p):
        raise ValueError(
            f"estimator must be for {n} states and {p} outputs; its L has shape {estimator.L.shape}."
        )
    if m < p:
        raise NotStabilizableError(
            f"The integrators cannot be stabilized: there are too few inputs, {m} for {p} outputs. Choose "
            "fewer outputs with C, or add an input.",
            1.0,
        )
    A, B, C, D = plant._paired
    labels = plant.state_labels + with_suffix(plant.output_labels, "int")
    augmented = WidelyLinearSystem(
        Bimatrix._of_paired(np.block([[A, np.zeros_like(C.T)], [C, np.eye(2 * p)]])),
        Bimatrix._of_paired(np.vstack([B, D])),
        dt=plant.dt,
        states=labels if len(set(labels)) == n + p else None,
        inputs=plant.input_labels,
    )
    try:
        servo = Servo(plant, lqr(augmented, Bimatrix._of_paired(weight), R), estimator)
    except NotStabilizableError as problem:
        if plant.is_stabilizable():
            problem.args = (
                "The integrators cannot be stabilized: the plant has a zero at z = 1, so some constant "
                f"output cannot be held. That involves {', '.join(problem.states)}. Choose other outputs "
                "with C, or add an input.",
            )
        raise
    emit(servo._loop_warnings())
    return servo
