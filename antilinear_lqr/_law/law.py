"""The one description of a feedback law, from which it is simulated, stepped and exported.

With ``xc`` the controller's state, ``s`` its measurements and reference, ``v`` the command and ``u`` the
applied input, it has the general form of a linear controller with anti-windup::

    v = Cc xc + Dc s + Du u,    u = limit(v),    xc[k+1] = Ac xc + Bc s + Bu u + W (u - v)

A feedforward ``f`` makes that ``u = limit(v + f) - f``, and the actuator gives ``u + f``.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import scipy.linalg

from .._errors import AccuracyWarning, warn
from .._models.delays import waiting_states
from .._models.names import with_suffix
from .._models.plant import Plant
from .._models.steady_state import SetPoints
from .._numerics.linalg import Array, under_feedback
from .._numerics.poles import ON_CIRCLE, spectral_radius
from .._numerics.real_form import pair_indices

Port = Literal["memory", "state", "output", "reference", "applied", "saturation_error"]
PORTS: tuple[Port, ...] = get_args(Port)
Terms = dict[Port, Array]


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
    """The ``K`` of a regulator, which reaches a set point by feedforward. None if it has no use for one."""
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

    @classmethod
    def of_gain(cls, plant: Plant, K: Array) -> Law:
        """``u = -K x``."""
        return cls(plant, {"state": -K}, K, gains=(K,))

    @property
    def horizon(self) -> int | None:
        """The number of steps for which the law is defined, if it varies in time."""
        return len(self.gain) if self.gain is not None and self.gain.ndim == 3 else None

    @property
    def sizes(self) -> dict[Port, int]:
        """The number of complex entries of each signal."""
        n, m, p = self.plant.nstates, self.plant.ninputs, self.plant.noutputs
        counts = len(self.memory_labels), n, p, p if self.tracked is None else len(self.tracked), m, m
        return dict(zip(PORTS, counts, strict=True))

    @property
    def own_rows(self) -> slice:
        start = 2 * self.plant.nstates * self.estimates
        return slice(start, start + 2 * self.own)

    @property
    def reference_labels(self) -> list[str]:
        labels = self.plant.output_labels
        return with_suffix(labels if self.tracked is None else [labels[i] for i in self.tracked], "ref")

    def require_fit(self, plant: Plant, name: str) -> None:
        """The controller ``name`` runs on its own model, which may be wrong, but the signals must fit."""
        shared = {"inputs": True, "states": self.reads("state"), "outputs": self.reads("output")}
        for signals, is_shared in shared.items():
            ours, theirs = (getattr(system, f"n{signals}") for system in (self.plant, plant))
            if is_shared and ours != theirs:
                raise ValueError(f"{name} was designed for {ours} {signals}; plant has {theirs}.")
        if self.estimates and plant._working[2] is None:
            raise ValueError(f"{name} has an estimator, which measures the output through C; plant has no C.")

    def reads(self, port: Port) -> bool:
        return port in self.command or port in self.update

    def matrices(self, *ports: Port) -> tuple[Array, Array]:
        """The command and the update, each as one matrix on the given signals joined."""
        sizes = self.sizes

        def joined(terms: Terms, rows: int) -> Array:
            blocks = [terms.get(port, np.zeros((2 * rows, 2 * sizes[port]))) for port in ports]
            steps = max(block.shape[:-2] for block in blocks)
            return np.concatenate([np.broadcast_to(M, steps + M.shape[-2:]) for M in blocks], axis=-1)

        return joined(self.command, sizes["applied"]), joined(self.update, sizes["memory"])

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
        on_memory, own = self.matrices("memory")
        update: Terms = {"memory": scipy.linalg.block_diag(own, their_update["memory"])}
        for terms, rows in ((self.update, (0, 2 * len(labels))), (their_update, (len(own), 0))):
            for port in terms.keys() - {"memory"}:
                update[port] = update.get(port, 0) + np.pad(terms[port], (rows, (0, 0)))
        command: Terms = self.command | {"memory": np.hstack([on_memory, on_them])}
        return replace(self, command=command, update=update, memory_labels=self.memory_labels + labels)

    @cached_property
    def waiting(self) -> list[int]:
        """The states of the model that a state feedback does not measure, since they are its own commands."""
        return waiting_states(self.plant) if self.reads("state") else []

    @property
    def measurement(self) -> Port:
        """The signal that it cannot do without."""
        return "state" if self.reads("state") else "output"

    @property
    def winds_up(self) -> bool:
        if not self.own or "saturation_error" in self.update:
            return False
        return spectral_radius(self.update["memory"][self.own_rows, self.own_rows]) >= 1 - ON_CIRCLE

    @cached_property
    def remembering(self) -> Law:
        """The law on a machine, which keeps a copy of the `waiting` states at the end of its memory.

        An actuator's error or a disturbance comes after that copy, so the law sees neither before it acts.
        """
        if not self.waiting:
            return self
        (A, B, _, _), rows, labels = self.plant._paired, pair_indices(self.waiting), self.plant.state_labels
        copies = with_suffix([labels[i] for i in self.waiting], "copy")
        update: Terms = {"memory": A[np.ix_(rows, rows)], "applied": B[rows]}
        law = self.extended(copies, np.zeros((B.shape[1], len(rows))), update)
        measured, remembered = np.eye(len(A)), np.zeros((len(A), 2 * len(law.memory_labels)))
        measured[rows, rows], remembered[rows, -len(rows) :] = 0, np.eye(len(rows))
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

    @cached_property
    def steering(self) -> Array:
        """A regulator adds this times the reference to its command: ``u_ref + K x_ref``."""
        if self.given_steering is not None:
            return self.given_steering
        x_ref, u_ref = self.set_points.matrices
        return u_ref + self.gain @ x_ref

    def with_reference(self, quietly: bool = False) -> Law:
        """The law with any `steering` among its terms, for use where no reference can be refused."""
        if self.gain is None:
            return self
        if not (quietly or self.set_points.holds_all):
            warn(
                "The plant cannot hold every reference, or only barely. Those it cannot are replaced by the "
                "nearest that it can; equilibrium tells which they are.",
                AccuracyWarning,
            )
        gain = self.gain if self.horizon else None  # a plan's tells its horizon
        return replace(self, command=self.command | {"reference": self.steering}, gain=gain)


def predictor(plant: Plant, L: Array) -> Terms:
    """The next estimate, as terms of a feedback law whose memory is this one."""
    A, B, C, D = plant._paired
    return {"memory": under_feedback(A, L, C), "applied": under_feedback(B, L, D), "output": L}
