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


def interconnect(plant: Plant, law: Law, exogenous: Exogenous) -> Interconnection:
    A, B, C, D = plant._paired
    n, size = len(A), 2 * len(law.memory_labels)
    known, disturbance, w, v, reference, feedforward = exogenous
    # What each of the law's signals is: a matrix on the plant's state, one on the input, and the rest.
    readings: dict[Port, tuple[Array | None, Array | None, Array | None]] = {
        "state": (None, None, v if plant.C is None else None),
        "output": (C, D, total(apply(D, disturbance), v)),
        "reference": (None, None, reference),
        "applied": (None, None, None if feedforward is None else -feedforward),
    }

    def read(terms: Terms, rows: int) -> tuple[Array, Array, Array | None]:
        on_x = terms.get("state", np.zeros((rows, n)))
        on_u, rest = terms.get("applied", np.zeros((rows, B.shape[1]))), None
        for port in filter(terms.__contains__, readings):
            from_x, from_u, signal = readings[port]
            if from_x is not None and from_u is not None:
                on_x, on_u = on_x + mul(terms[port], from_x), on_u + mul(terms[port], from_u)
            rest = total(rest, apply(terms[port], signal))
        on_memory = np.broadcast_to(terms.get("memory", 0.0), (*on_x.shape[:-1], size))
        return np.concatenate([on_x, on_memory], axis=-1), on_u, rest

    command, feedthrough, offset = read(law.command, B.shape[1])
    update, update_on_u, update_offset = read(law.update, size)
    return Interconnection(
        np.vstack([np.hstack([A, np.zeros((n, size))]), update]),
        np.vstack([B, update_on_u]),
        command,
        feedthrough if feedthrough.any() else None,
        np.vstack([np.zeros_like(B), law.update.get("saturation_error", np.zeros_like(update_on_u))]),
        total(offset, known, feedforward),
        _joined(total(apply(B, disturbance), w), update_offset, n, size),
    )


def _joined(first: Array | None, second: Array | None, n: int, size: int) -> Array | None:
    """One signal from two, of ``n`` and ``size`` entries."""
    if not size or (first is None and second is None):
        return first
    shape = np.broadcast_shapes(*(part.shape[:2] for part in (first, second) if part is not None))
    return np.concatenate([filled(first, (*shape, n)), filled(second, (*shape, size))], axis=2)
