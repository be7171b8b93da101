"""The signals that enter a loop, as paired real arrays of shape (time, run, signal)."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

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
