"""The one description of a feedback law, from which it is simulated, stepped and exported.

With ``xc`` the controller's state, ``s`` its measurements and reference, ``v`` the command and ``u`` the
applied input, it has the general form of a linear controller with anti-windup::

    v = Cc xc + Dc s + Du u,    u = limit(v),    xc[k+1] = Ac xc + Bc s + Bu u + W (u - v)

With a feedforward ``f`` the actuator gives ``limit(v + f)``, and ``u`` is that less ``f``.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
import scipy.linalg

from .._errors import AccuracyWarning, warn
from .._models.delays import waiting_states
from .._models.names import with_suffix
from .._models.plant import Plant
from .._models.steady_state import SetPoints
from .._numerics.linalg import Array, under_feedback
from .._numerics.poles import MARGINAL, spectral_radius
from .._numerics.real_form import kept_linear, pair_indices, paired

Port = Literal["memory", "state", "output", "reference", "applied", "saturation_error"]
PORTS: tuple[Port, ...] = get_args(Port)
Terms = dict[Port, Array]


class Joined(NamedTuple):
    """The terms of a law on some of its signals, side by side."""

    command: Array
    update: Array


@dataclass(frozen=True, eq=False)
class Law:
    """A linear controller, as paired real matrices that each multiply one of these signals:

    memory             the controller's own state
    state              the plant's state
    output             the plant's output
    reference          the output that is wanted
    applied            the input that the actuator gave, after any limit, less the feedforward
    saturation_error   that input less the command
    """

    plant: Plant
    """The controller's model."""
    command: Terms
    """The command is the sum of these terms. The one in the state may have a matrix for each step."""
    gain: Array | None
    """The ``K`` of a regulator, and None for any other law; see `is_regulator`."""
    update: Terms = field(default_factory=dict)
    """The next memory is the sum of these."""
    memory_labels: list[str] = field(default_factory=list)
    estimates: bool = False
    """Whether the memory starts with an estimate of the state."""
    gains: tuple[Array, ...] = ()
    """What the terms were built from, besides the model. If all are complex-linear, so is the law."""
    tracked: tuple[int, ...] | None = None
    """The outputs that the reference is for, if not all."""
    own: int = 0
    """How many states of the memory, after any estimate, have dynamics that are not the model's."""
    frequencies: tuple[float, ...] = ()
    """If those are an internal model, the frequency of each."""
    given_steering: Array | None = None
    """The `steering`, if it does not come from the model."""
    anti_windup: str | None = None
    """A servo's rule."""
    tracking_time: float | None = None
    """What the user asked of a compensator's anti-windup."""

    @classmethod
    def of_gain(cls, plant: Plant, K: Array) -> Law:
        """``u = -K x``."""
        return cls(plant, {"state": -K}, K, gains=(K,))

    @property
    def is_regulator(self) -> bool:
        """Whether it is ``u = -K x``, on the state or its estimate, and reaches a set point by `steering`."""
        return self.gain is not None

    @property
    def K(self) -> Array:
        """The gain of a regulator; for a plan, one for each step."""
        assert self.gain is not None
        return self.gain

    @property
    def horizon(self) -> int | None:
        """The number of steps for which the law is defined, if it varies in time."""
        if self.is_regulator and self.K.ndim == 3:
            return len(self.K)
        return None

    @property
    def tracked_outputs(self) -> list[int]:
        if self.tracked is None:
            return list(range(self.plant.noutputs))
        return list(self.tracked)

    @property
    def sizes(self) -> dict[Port, int]:
        """The number of complex entries of each signal."""
        plant = self.plant
        return {
            "memory": len(self.memory_labels),
            "state": plant.nstates,
            "output": plant.noutputs,
            "reference": len(self.tracked_outputs),
            "applied": plant.ninputs,
            "saturation_error": plant.ninputs,
        }

    @property
    def own_rows(self) -> slice:
        """Where the `own` states are in the paired memory."""
        start = 2 * self.plant.nstates if self.estimates else 0
        return slice(start, start + 2 * self.own)

    @property
    def reference_labels(self) -> list[str]:
        labels = self.plant.output_labels
        return with_suffix([labels[i] for i in self.tracked_outputs], "ref")

    def require_fit(self, plant: Plant, name: str) -> None:
        """The controller ``name`` runs on its own model, which may be wrong, but the signals must fit."""
        model = self.plant
        if model.ninputs != plant.ninputs:
            raise ValueError(f"{name} was designed for {model.ninputs} inputs; plant has {plant.ninputs}.")
        if self.reads("state") and self.sensors(plant) is None:
            raise ValueError(
                f"{name} was designed for {model.nstates} states; plant has {plant.nstates}. Give the "
                f"{len(self.measured)} measured ones the same names in both, with states=."
            )
        if self.reads("output") and model.noutputs != plant.noutputs:
            raise ValueError(f"{name} was designed for {model.noutputs} outputs; plant has {plant.noutputs}.")

        _, _, C, _ = plant._working
        if self.estimates and C is None:
            raise ValueError(f"{name} has an estimator, which measures the output through C; plant has no C.")

    def sensors(self, plant: Plant) -> list[int] | None:
        """Where the `measured` states are in the true plant: by name, or else by position, or else None."""
        model = self.plant
        if plant is model:
            return self.measured

        if model._states and plant._states:
            names = [model._states[i] for i in self.measured]
            if set(names) <= set(plant._states):
                return [plant._states.index(name) for name in names]

        waiting = waiting_states(plant)
        if plant.nstates - len(waiting) == len(self.measured):
            return [i for i in range(plant.nstates) if i not in waiting]
        return self.measured if plant.nstates == model.nstates else None

    def has_layout_of(self, plant: Plant) -> bool:
        """Whether the plant's state can stand for the model's."""
        return plant.nstates == self.plant.nstates and self.sensors(plant) == self.measured

    def running_on(self, plant: Plant) -> Law:
        """The `remembering` law, with its terms in the state taken to the state of a plant that fits."""
        if not self.reads("state") or self.has_layout_of(plant):
            return self.remembering
        selection = np.zeros((self.plant.nstates, plant.nstates))
        selection[self.measured, self.sensors(plant)] = 1
        return self.remembering.substitute("state", {"state": paired(selection)})

    def reads(self, port: Port) -> bool:
        return port in self.command or port in self.update

    def matrices(self, *ports: Port) -> Joined:
        """The command and the update, each as one matrix on the given signals joined."""
        sizes = self.sizes

        def joined(terms: Terms, rows: int) -> Array:
            blocks = [terms.get(port, np.zeros((2 * rows, 2 * sizes[port]))) for port in ports]
            steps = max(block.shape[:-2] for block in blocks)
            return np.concatenate([np.broadcast_to(M, steps + M.shape[-2:]) for M in blocks], axis=-1)

        return Joined(joined(self.command, sizes["applied"]), joined(self.update, sizes["memory"]))

    def substitute(self, port: Port, value: Terms) -> Law:
        """The law with one signal replaced by a sum of the others."""

        def replaced(terms: Terms) -> Terms:
            rest = {key: M for key, M in terms.items() if key != port}
            if port not in terms:
                return rest
            return rest | {key: rest.get(key, 0) + terms[port] @ M for key, M in value.items()}

        return replace(self, command=replaced(self.command), update=replaced(self.update))

    def extended(self, labels: list[str], on_them: Array, their_update: Terms) -> Law:
        """The law with more memory after its own, and the gain ``on_them`` of the command."""
        ours = self.matrices("memory")
        command: Terms = self.command | {"memory": np.hstack([ours.command, on_them])}

        update: Terms = {"memory": scipy.linalg.block_diag(ours.update, their_update["memory"])}
        for port in self.update.keys() - {"memory"}:
            update[port] = np.pad(self.update[port], ((0, 2 * len(labels)), (0, 0)))
        for port in their_update.keys() - {"memory"}:
            update[port] = update.get(port, 0) + np.pad(their_update[port], ((len(ours.update), 0), (0, 0)))

        return replace(self, command=command, update=update, memory_labels=self.memory_labels + labels)

    def in_basis(self, T: Array, inverse: Array) -> Law:
        """The same controller with the memory ``T xc``."""
        eye = np.eye(len(T))
        update = {port: T @ M for port, M in self.update.items()}
        update["memory"] = eye + T @ (self.update["memory"] - eye) @ inverse  # keeps an integrator exact
        command: Terms = self.command | {"memory": self.command["memory"] @ inverse}

        given = (T, *self.update.values(), *self.command.values())
        update = dict(zip(update, kept_linear(list(update.values()), given), strict=True))
        command = dict(zip(command, kept_linear(list(command.values()), given), strict=True))
        return replace(self, command=command, update=update)

    @property
    def limited_radius(self) -> float:
        """The spectral radius of its own states while the actuator is at its limit."""
        if not self.own:
            return 0.0
        own = self.own_rows
        C, A = self.matrices("memory")
        W = self.matrices("saturation_error").update
        return spectral_radius(A[own, own] - W[own] @ C[:, own])

    @cached_property
    def waiting(self) -> list[int]:
        """The states of the model that a state feedback does not measure, since they are its own commands."""
        return waiting_states(self.plant) if self.reads("state") else []

    @cached_property
    def measured(self) -> list[int]:
        """The states of the model that are not waiting inputs."""
        waiting = waiting_states(self.plant)
        return [i for i in range(self.plant.nstates) if i not in waiting]

    @property
    def measurement(self) -> Port:
        """The signal that it cannot do without."""
        return "state" if self.reads("state") else "output"

    @property
    def winds_up(self) -> bool:
        """Whether its own states can grow without bound while the actuator is at its limit."""
        return "saturation_error" not in self.update and self.limited_radius >= 1 - MARGINAL

    @cached_property
    def remembering(self) -> Law:
        """The law on a machine, which keeps a copy of the `waiting` states at the end of its memory.

        An actuator's error or a disturbance comes after that copy, so the law sees neither before it acts.
        """
        if not self.waiting:
            return self
        A, B, _, _ = self.plant._paired
        rows = pair_indices(self.waiting)

        labels = self.plant.state_labels
        copies = with_suffix([labels[i] for i in self.waiting], "copy")
        delay_line: Terms = {"memory": A[np.ix_(rows, rows)], "applied": B[rows]}
        law = self.extended(copies, np.zeros((B.shape[1], len(rows))), delay_line)

        measured = np.eye(len(A))
        measured[rows, rows] = 0
        remembered = np.zeros((len(A), 2 * len(law.memory_labels)))
        remembered[rows, -len(rows) :] = np.eye(len(rows))
        return law.substitute("state", {"state": measured, "memory": remembered})

    def from_state(self) -> Law:
        """If the law reads the state, the same with the output taken from its model and not measured."""
        if not (self.reads("state") and self.reads("output")):
            return self
        _, _, C, D = self.plant._paired
        return self.substitute("output", {"state": C, "applied": D})

    @cached_property
    def set_points(self) -> SetPoints:
        return SetPoints(*self.plant._paired)

    @property
    def steers_everywhere(self) -> bool:
        """Whether a regulator's model can hold every reference."""
        return self.plant.noutputs <= self.plant.ninputs and self.set_points.holds_all

    @cached_property
    def steering(self) -> Array:
        """A regulator adds this times the reference to its command: ``u_ref + K x_ref``."""
        if self.given_steering is not None:
            return self.given_steering
        x_ref, u_ref = self.set_points.matrices
        return u_ref + self.K @ x_ref

    def with_reference(self, quietly: bool = False) -> Law:
        """The law with any `steering` among its terms, for use where no reference can be refused."""
        if not self.is_regulator:
            return self
        if not (quietly or self.set_points.holds_all):
            warn(
                "The plant cannot hold every reference, or only barely. Those it cannot are replaced by the "
                "nearest that it can; equilibrium tells which they are.",
                AccuracyWarning,
            )

        law = replace(self, command=self.command | {"reference": self.steering})
        if self.horizon is None:  # it must not steer twice; but a plan's gains also tell its horizon
            law = replace(law, gain=None)
        return law


def predictor(plant: Plant, L: Array) -> Terms:
    """The next estimate, as terms of a feedback law whose memory is this one."""
    A, B, C, D = plant._paired
    return {"memory": under_feedback(A, L, C), "applied": under_feedback(B, L, D), "output": L}
