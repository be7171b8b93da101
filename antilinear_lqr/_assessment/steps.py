"""The answer of a loop to a step, in every direction at once.

Let one entry of the loop's input be ``c exp(j angle k)`` from rest, with ``|c| = 1``. The loop is linear over
the reals, so each output, divided by that input, is ``Y1[k] + Y2[k] ~c / c``.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._loop.loop import Loop
from .._numerics.linalg import Array
from .._numerics.transfer import Transfer
from .._numerics.transient import Transient

# A steady response to a unit step that is below this is zero but for rounding.
NO_RESPONSE = 1e-9


def phasor(loop: Loop, name: str, index: int) -> Array:
    """The ``v`` for which ``c`` at that entry makes ``e = v c``, plus the conjugate in a real form."""
    v = np.zeros(max(columns.stop for columns in loop.columns.values()), complex)
    first = loop.columns[name].start + loop.width * index
    v[first : first + loop.width] = 1 if loop.width == 1 else (0.5, -0.5j)
    return v


def sequences(loop: Loop, *names: str) -> Array:
    """From the response to a `phasor` to these outputs' direct terms, and then any mirror's conjugate."""
    eye = np.eye(len(loop.outputs))
    chosen = np.vstack([eye[loop.rows[name]] for name in names])
    if loop.width == 1:
        return chosen
    return np.vstack([chosen[0::2] + 1j * chosen[1::2], chosen[0::2] - 1j * chosen[1::2]])


class Phasors(NamedTuple):
    """Each has the shape (..., output, time)."""

    direct: Array
    """``Y1``."""
    mirror: Array
    """The conjugate of ``Y2``, turned back by twice the angle so that it settles too."""

    @classmethod
    def of(cls, rows: Array, loop: Loop) -> Phasors:
        """From the rows of `sequences`."""
        if loop.width == 1:
            return cls(rows, np.zeros((*rows.shape[:-1], 1)))
        outputs = rows.shape[-2] // 2
        return cls(rows[..., :outputs, :], rows[..., outputs:, :])

    @property
    def modulus(self) -> Array:
        """In the worst direction."""
        return np.abs(self.direct) + np.abs(self.mirror)


class StepCurves:
    """The worst over all directions, at each sample of a step of the reference. The last axis is time.

    The first three are relative to the final value, and NaN if that is zero. Each is computed on first use.
    """

    def __init__(self, steady: Phasors, transient: Phasors, stepped: int, tracked: int) -> None:
        """Both hold so many tracked outputs, and then the plant's inputs."""
        self._steady = steady
        self._transient = transient
        self._stepped = stepped
        self._tracked = tracked

        final = steady.direct[..., stepped, :]
        with np.errstate(invalid="ignore"):
            self._scale = 1 / np.where(np.abs(final) > NO_RESPONSE, final, np.nan)

    @cached_property
    def lowest(self) -> Array:
        """The stepped output along its final value: ``Re(Y1 / Y1s) - |Y2 - Y2s| / |Y1s|``."""
        return self._along - self._spread

    @cached_property
    def highest(self) -> Array:
        """``Re(Y1 / Y1s) + |Y2 - Y2s| / |Y1s|``."""
        return self._along + self._spread

    @cached_property
    def unsettled(self) -> Array:
        """The largest distance of a tracked output from its steady response."""
        distances = Phasors(*(M[..., : self._tracked, :] for M in self._transient)).modulus
        return np.abs(self._scale) * distances.max(axis=-2)

    @cached_property
    def across(self) -> Array:
        """For each tracked output, its part across the reference; all of it, if it is not the stepped one."""
        direct, mirror = self._whole(slice(self._tracked))
        direct.real[..., self._stepped, :] = 0
        return Phasors(direct, mirror).modulus

    @cached_property
    def inputs(self) -> Array:
        """The modulus of each."""
        return self._whole(slice(self._tracked, None)).modulus

    @cached_property
    def _along(self) -> Array:
        return 1 + (self._scale * self._transient.direct[..., self._stepped, :]).real

    @cached_property
    def _spread(self) -> Array:
        return np.abs(self._scale) * np.abs(self._transient.mirror[..., self._stepped, :])

    def _whole(self, outputs: slice) -> Phasors:
        pairs = zip(self._steady, self._transient, strict=True)
        return Phasors(*(steady[..., outputs, :] + transient[..., outputs, :] for steady, transient in pairs))


def sums_by_direction(Y: Phasors, weights: Array | int, phases: Array, angles: Array | None = None) -> Array:
    """The sum of each output's modulus, for these phases of ``~c / c`` along a new last axis.

    ``weights`` are the samples that each time stands for. If ``Y`` is divided by a turning input, ``angles``
    are those of the input at each time.
    """
    if not Y.mirror.any():
        return (np.abs(Y.direct) * weights).sum(axis=-1)[..., None].repeat(phases.shape[-1], axis=-1)

    # The squared modulus is |Y1|^2 + |Y2|^2 + 2 Re(Y1 ~Y2 c / ~c).
    cross = 2 * Y.direct * Y.mirror
    if angles is not None and angles.any():
        cross *= np.exp(2j * angles)
    terms = np.stack([np.abs(Y.direct) ** 2 + np.abs(Y.mirror) ** 2, cross.real, cross.imag], axis=-2)
    terms *= np.square(weights)

    squares = np.stack([np.ones_like(phases), np.cos(phases), np.sin(phases)], axis=-1) @ terms
    return np.sqrt(np.abs(squares, out=squares), out=squares).sum(axis=-1)


class Step(NamedTuple):
    """The rows of `sequences`, over the input, as a steady response and a transient."""

    steady: Array
    """A column."""
    transient: Transient


def step_of(transfer: Transfer, angle: float) -> Step:
    """For a stable system with one input, on the triangular form, whose powers keep their digits."""
    T, b, C, d = transfer.triangular
    eye = np.eye(len(T))
    x = scipy.linalg.solve_triangular(np.expm1(1j * angle) * eye - T, b, check_finite=False)
    turning = np.exp(-1j * angle) * (eye + T)
    return Step(C @ x + d, Transient(turning, C, -x[:, 0], float(np.abs(transfer.poles).max())))
