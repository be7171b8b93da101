"""A plant and a law as one set of matrices, and the signals that enter their loop.

All are in the paired real form. A signal has shape (time, run, signal).
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._law.actuator import algebraic_loop_inverse
from .._law.law import Law, Port, Terms
from .._models.plant import Plant
from .._numerics.linalg import Array, mul


class Exogenous(NamedTuple):
    """None stands for zero. An axis of length 1 is shared by all times, or by all runs."""

    known: Array | None = None
    """Added to the feedback, with the controller's knowledge."""
    disturbance: Array | None = None
    process_noise: Array | None = None
    measurement_noise: Array | None = None
    reference: Array | None = None
    feedforward: Array | None = None


def apply(M: Array, signal: Array | None) -> Array | None:
    """``M`` times each vector of the signal; a stack of matrices has one for each sample."""
    if signal is None or not M.any():
        return None
    if M.ndim == 3:
        return signal @ M.transpose(0, 2, 1)
    return mul(M, signal.reshape(-1, M.shape[1]).T).T.reshape(*signal.shape[:2], len(M))


def total(*signals: Array | None) -> Array | None:
    present = [signal for signal in signals if signal is not None]
    return functools.reduce(np.add, present) if present else None


def filled(signal: Array | None, shape: tuple[int, ...]) -> Array:
    """A read-only view of the signal with the full shape."""
    return np.broadcast_to(0.0 if signal is None else signal, shape)


class Interconnection(NamedTuple):
    """A plant joined to a law, with ``z`` for the plant's state followed by the law's memory::

    command = C z + feedthrough u + offset,    z[k+1] = A z + B u + anti_windup (u - command) + forcing
    """

    A: Array
    B: Array
    C: Array
    feedthrough: Array | None
    anti_windup: Array
    offset: Array | None = None
    forcing: Array | None = None

    def linear(self) -> Interconnection:
        """The same loop with no limit, solved for the input."""
        if self.feedthrough is None:
            return self
        inverse = algebraic_loop_inverse(self.feedthrough)
        return self._replace(C=inverse @ self.C, feedthrough=None, offset=apply(inverse, self.offset))


class _Reading(NamedTuple):
    """A signal of the loop: ``on_state x + on_input u + rest``."""

    on_state: Array | None = None
    on_input: Array | None = None
    rest: Array | None = None


def interconnect(plant: Plant, law: Law, exogenous: Exogenous) -> Interconnection:
    A, B, _, _ = plant._paired
    n, m = B.shape
    size = 2 * len(law.memory_labels)

    readings = _readings(plant, exogenous)
    command, feedthrough, offset = _read(law.command, readings, m, n, m, size)
    update, update_on_input, update_offset = _read(law.update, readings, size, n, m, size)

    anti_windup = law.update.get("saturation_error", np.zeros((size, m)))
    plant_forcing = total(apply(B, exogenous.disturbance), exogenous.process_noise)
    return Interconnection(
        A=np.vstack([np.hstack([A, np.zeros((n, size))]), update]),
        B=np.vstack([B, update_on_input]),
        C=command,
        feedthrough=feedthrough if feedthrough.any() else None,
        anti_windup=np.vstack([np.zeros_like(B), anti_windup]),
        offset=total(offset, exogenous.known, exogenous.feedforward),
        forcing=_joined(plant_forcing, update_offset, n, size),
    )


def _readings(plant: Plant, exogenous: Exogenous) -> dict[Port, _Reading]:
    """What each of a law's signals holds, besides the state and the applied input themselves."""
    _, _, C, D = plant._paired
    noise = exogenous.measurement_noise
    readings: dict[Port, _Reading] = {}
    if plant.C is None:
        readings["state"] = _Reading(rest=noise)

    readings["output"] = _Reading(C, D, total(apply(D, exogenous.disturbance), noise))
    readings["reference"] = _Reading(rest=exogenous.reference)
    if exogenous.feedforward is not None:
        readings["applied"] = _Reading(rest=-exogenous.feedforward)
    return readings


def _read(
    terms: Terms, readings: dict[Port, _Reading], rows: int, n: int, m: int, size: int
) -> tuple[Array, Array, Array | None]:
    """The sum of the terms, as a matrix on ``z``, a matrix on the input, and the rest."""
    on_state = terms.get("state", np.zeros((rows, n)))
    on_input = terms.get("applied", np.zeros((rows, m)))
    rest = None
    for port, reading in readings.items():
        if port not in terms:
            continue
        if reading.on_state is not None and reading.on_input is not None:
            on_state = on_state + mul(terms[port], reading.on_state)
            on_input = on_input + mul(terms[port], reading.on_input)
        rest = total(rest, apply(terms[port], reading.rest))

    on_memory = np.broadcast_to(terms.get("memory", 0.0), (*on_state.shape[:-1], size))
    return np.concatenate([on_state, on_memory], axis=-1), on_input, rest


def _joined(first: Array | None, second: Array | None, n: int, size: int) -> Array | None:
    """One signal from two, of ``n`` and ``size`` entries."""
    if not size or (first is None and second is None):
        return first
    shape = np.broadcast_shapes(*(part.shape[:2] for part in (first, second) if part is not None))
    return np.concatenate([filled(first, (*shape, n)), filled(second, (*shape, size))], axis=2)
