"""A grid of times, and on it the free response ``C A^k x`` of a stack of small loops.

The times come in segments, each with a longer stride than the last. Late in a response only its slow modes
are left, so a slow loop costs the logarithm of its time constant. A grid is known by its *count* of times.

A time is some long steps, taken on the states, and some short ones, taken on the outputs. Each set is made by
doubling, from the squares of ``A``, and one product then gives all times of a segment.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import Array, frozen

# The times in a full segment, the factor from its stride to the next one's, and the short steps in a long
# one. All are powers of two, so that every step is one of the squares.
_SEGMENT = 512
_COARSER = 4
_SHORT_STEPS = 16


class Times(NamedTuple):
    samples: Array
    weights: Array
    """The number of samples that each stands for."""


@functools.cache
def times_of(count: int) -> Times:
    weights = _COARSER ** (np.arange(count) // _SEGMENT)
    return Times(frozen(np.cumsum(weights) - weights), frozen(weights))


def count_for(horizon: float) -> int:
    """That of the shortest grid that lasts so many samples, and ends with a long step."""
    count = 0
    stride = 1
    while horizon > stride * _SEGMENT:
        horizon -= stride * _SEGMENT
        count += _SEGMENT
        stride *= _COARSER
    return count + _SHORT_STEPS * math.ceil(horizon / (stride * _SHORT_STEPS))


class Powers:
    """The matrices ``A^(2^i)``, each computed on first use. The last two axes are those of a matrix."""

    def __init__(self, A: Array) -> None:
        self._squares = [A.astype(complex, copy=False)]

    def free_response(self, C: Array, states: Array, count: int) -> Array:
        """By the stack's axes, row of ``states``, row of ``C`` and time."""
        *stack, rows, n = C.shape
        runs = states.shape[-2]

        response = np.empty((*stack, runs, rows, count // _SHORT_STEPS, _SHORT_STEPS), complex)
        stride = 1
        for first in range(0, count, _SEGMENT):
            segment = response[..., first // _SHORT_STEPS : (first + _SEGMENT) // _SHORT_STEPS, :]
            long_steps = segment.shape[-2]
            outputs = self._advanced(C, stride, _SHORT_STEPS, transposed=False)
            starts = self._advanced(states, stride * _SHORT_STEPS, long_steps, transposed=True)

            by_row = outputs.reshape(*stack, 1, _SHORT_STEPS, rows, n).swapaxes(-3, -2).swapaxes(-2, -1)
            by_state = starts.reshape(*stack, long_steps, 1, runs, n).swapaxes(-4, -2)
            np.matmul(by_state, by_row, out=segment)

            if first + _SEGMENT < count:
                states = states @ self._power(stride * _SEGMENT, transposed=True)
                stride *= _COARSER
        return response.reshape(*stack, runs, rows, count)

    def _advanced(self, rows: Array, stride: int, count: int, transposed: bool) -> Array:
        """The rows after 0, 1, ... up to ``count - 1`` strides, one below the other."""
        *stack, known, n = rows.shape
        advanced = np.empty((*stack, count * known, n), complex)
        advanced[..., :known, :] = rows
        for doubling in range((count - 1).bit_length()):
            later = advanced[..., known : 2 * known, :]
            earlier = advanced[..., : later.shape[-2], :]
            np.matmul(earlier, self._power(stride << doubling, transposed), out=later)
            known *= 2
        return advanced

    def _power(self, samples: int, transposed: bool) -> Array:
        """``A^samples``, for a power of two."""
        while len(self._squares) < samples.bit_length():
            self._squares.append(self._squares[-1] @ self._squares[-1])
        power = self._squares[samples.bit_length() - 1]
        return power.swapaxes(-1, -2) if transposed else power
