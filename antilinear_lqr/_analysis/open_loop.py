"""A loop that is cut at the command, with every signal on which it is judged.

Its inputs ``e`` are the reference, noise on the measurement, and a disturbance at the plant's input. Its
outputs are the tracked outputs, and then the controller's ``u``. With ``z`` for the state of the plant and
the memory, each matrix acts on ``[z; e; u]``. Only the command depends on the controller's gains.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._law.law import Law, Terms
from .._models.plant import Plant
from .._numerics.linalg import Array
from .._numerics.real_form import Realization, is_linear, pair_indices, parts
from .interconnection import Exogenous, filled, interconnect


class Sizes(NamedTuple):
    """The numbers of complex signals."""

    references: int
    """None are there for a regulator that cannot be given every reference."""
    noises: int
    inputs: int
    tracked: int

    @property
    def disturbances(self) -> range:
        """Their places in ``e``."""
        return range(self.references + self.noises, self.references + self.noises + self.inputs)


class OpenLoop(NamedTuple):
    """The matrices are paired real forms, or complex if the loop is an ordinary complex system."""

    step: Array
    command: Array
    outputs: Array
    sizes: Sizes
    is_ordinary: bool = False

    def gain(self, command: Array) -> Array:
        """From ``[z; e]`` to ``u``, with any algebraic loop solved. The command may be a stack."""
        m = len(self.command)
        feedthrough = command[..., -m:]
        if not feedthrough.any():
            return command[..., :-m]
        return np.linalg.solve(np.eye(m) - feedthrough, command[..., :-m])

    def closed(self, gain: Array) -> Realization:
        n = len(self.step)
        m = len(self.command)
        step, outputs = (M[:, :-m] + M[:, -m:] @ gain for M in (self.step, self.outputs))
        return Realization(step[..., :n], step[..., n:], outputs[..., :n], outputs[..., n:])

    def as_ordinary(self) -> OpenLoop:
        """For a loop that has no conjugate term."""
        step, command, outputs = (parts(M)[0] for M in (self.step, self.command, self.outputs))
        return OpenLoop(step, command, outputs, self.sizes, True)

    @property
    def width(self) -> int:
        """The rows or columns of one complex signal."""
        return 1 if self.is_ordinary else 2

    @property
    def noise_columns(self) -> slice:
        """Where the measurement noise is in ``e``."""
        return slice(self.width * self.sizes.references, self.width * self.sizes.disturbances.start)

    @property
    def input_rows(self) -> slice:
        """Where ``u`` is among the outputs."""
        return slice(self.width * self.sizes.tracked, None)

    def phasor(self, index: int) -> Array:
        """The ``v`` for which an entry ``c`` there makes ``e = v c``, plus the conjugate in a real form."""
        v = np.zeros((self.sizes.disturbances.stop, self.width), complex)
        v[index] = 1 if self.is_ordinary else (0.5, -0.5j)
        return v.ravel()

    @property
    def sequences(self) -> Array:
        """From the response to a `phasor` to each output's direct term, and then any mirror's conjugate."""
        return self.sequences_of(len(self.outputs) // self.width)

    def sequences_of(self, outputs: int) -> Array:
        """The same for the first so many outputs."""
        eye = np.eye(self.width * outputs, len(self.outputs))
        if self.is_ordinary:
            return eye
        return np.vstack([eye[0::2] + 1j * eye[1::2], eye[0::2] - 1j * eye[1::2]])


def is_ordinary(plant: Plant, law: Law) -> bool:
    """Whether their loop has no conjugate term."""
    return all(map(is_linear, (*plant._paired, *law.plant._paired, *law.gains)))


def open_loop(plant: Plant, law: Law) -> OpenLoop:
    """In the paired real form."""
    law, sizes = _with_noise(plant, law)
    entries = 2 * sizes.disturbances.stop
    m = 2 * sizes.inputs

    # One run for each unit vector gives the columns for e.
    unit_vectors = np.eye(entries)[None]
    disturbance = unit_vectors[..., -m:]
    loop = interconnect(plant, law, Exogenous(reference=unit_vectors[..., :-m], disturbance=disturbance))
    n = len(loop.A)
    forcing = filled(loop.forcing, (1, entries, n))[0].T
    offset = filled(loop.offset, (1, entries, m))[0].T

    _, _, C, D = plant._paired
    rows = pair_indices(law.tracked or range(plant.noutputs))
    tracked = np.zeros((len(rows), n + entries + m))
    tracked[:, : C.shape[1]] = C[rows]
    tracked[:, -2 * m :] = np.tile(D[rows], 2)

    return OpenLoop(
        step=np.hstack([loop.A, forcing, loop.B]),
        command=np.hstack([loop.C, offset, filled(loop.feedthrough, (m, m))]),
        outputs=np.vstack([tracked, np.eye(m, n + entries + m, n + entries)]),
        sizes=sizes,
    )


def _with_noise(plant: Plant, law: Law) -> tuple[Law, Sizes]:
    """The law on this plant, with the noise as more entries of its reference."""
    steered = law
    references = law.sizes["reference"]
    if law.is_regulator and not (plant.noutputs == references and law.steers_everywhere):
        references = 0
    elif law.is_regulator:
        steered = law.with_reference(quietly=True)

    # A servo that measures the state integrates the output of that measurement, with its noise.
    noisy = law.from_state().remembering.matrices(law.measurement)
    columns = pair_indices(law.measured if law.reads("state") else range(law.sizes["output"]))

    running = steered.running_on(plant)
    given = running.matrices("reference")
    command, update = (
        np.hstack([on_reference[:, : 2 * references], on_noise[:, columns]])
        for on_reference, on_noise in zip(given, noisy, strict=True)
    )
    terms: list[Terms] = [running.command | {"reference": command}, running.update | {"reference": update}]

    tracked = len(law.tracked or range(plant.noutputs))
    sizes = Sizes(references, len(columns) // 2, plant.ninputs, tracked)
    return replace(running, command=terms[0], update=terms[1]), sizes
