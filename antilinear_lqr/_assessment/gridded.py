"""The responses of some corners' loops on a grid, for some gains and for their neighbours.

Every array has a first axis of *variants*. Variant 0 is the loop itself, and each other has one gain moved
by a tiny step, so a difference between them gives the derivative of any figure. Steps are simulated for each
variant. Poles and frequency responses are computed once, and moved to first order.

The second axis is for corners that are alike. A small loop costs more in calls of NumPy than in arithmetic,
so they share each call.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._loop.classical import Crossings, crossings, loci_of
from .._loop.loop import Loop
from .._numerics.linalg import Array
from .._numerics.transfer import Transfer
from .free_response import Powers, times_of
from .steps import Phasors, StepCurves, phasor, sequences

# Up to so many times, more of them cost less than a call of their own.
_SHORT = 128
# The slowest poles are watched, since one of the next could overtake the first within a step. Beyond the
# condition number, a pole is one of a repeated pair, and has no derivative.
_POLES = 8
_DEFECTIVE = 1e7
# The step of frequency, as a share of it, that gives the slope of a locus.
_ALONG_LOCUS = 1e-6


class Grid(NamedTuple):
    """Where the responses are taken. The first three may have a row for each corner."""

    angles: Array
    """For the sensitivity, increasing."""
    scaling: Array
    """The ``D`` of the disk margin."""
    offsets: Array
    """For the bandwidth, increasing from 0."""
    time_count: int
    """As from `count_for`."""
    is_decoupled: bool | Array = False
    """Whether the cross-coupling is small; for each corner, in a grid of several."""
    fine: Array = np.zeros(0)
    """Angles that resolve every pole, for the figures between two signals."""

    @property
    def weights(self) -> Array:
        """The samples that each time stands for."""
        return times_of(self.time_count).weights

    @property
    def times(self) -> Array:
        return times_of(self.time_count).samples

    @property
    def kind(self) -> tuple[object, ...]:
        """Grids of one kind can be `joined` without much idle work."""
        octave = (max(self.time_count, _SHORT) - 1).bit_length()
        return octave, len(self.offsets), self.fine.tobytes()


def joined(grids: Sequence[Grid]) -> Grid:
    """One grid for corners whose grids are of one kind. Those with fewer angles get some of theirs twice."""
    most = max(len(grid.angles) for grid in grids)
    return grids[0]._replace(
        angles=np.array([grid.angles[np.arange(most) * len(grid.angles) // most] for grid in grids]),
        scaling=np.array([grid.scaling for grid in grids]),
        offsets=np.array([grid.offsets for grid in grids]),
        time_count=max(grid.time_count for grid in grids),
        is_decoupled=np.array([grid.is_decoupled for grid in grids]),
    )


class Run:
    """The answer to a step of an input that turns by so much in each sample."""

    def __init__(self, steady: Array, free: Array, angle: float, loop: Loop, times: Array) -> None:
        """Both responses have the rows of `sequences`."""
        self.steady = Phasors.of(steady, loop)
        """Divided by the input."""
        self.free = Phasors.of(free, loop)
        """The rest of the answer, as it is."""
        self._angle = angle
        self._times = times

    @cached_property
    def transient(self) -> Phasors:
        """`free`, divided by the input."""
        if not self._angle:
            return self.free
        turned_back = np.exp(-1j * self._angle * self._times)
        direct, mirror = self.free
        return Phasors(direct * turned_back, mirror * turned_back if mirror.any() else mirror)

    @property
    def whole(self) -> Phasors:
        return Phasors(*map(np.add, self.steady, self.transient))


class Crossovers(NamedTuple):
    """Where a locus of one corner's loop has the modulus 1, by variant and crossing."""

    angles: Array
    leads: Array
    """The angle of the locus from -1."""


class Responses:
    def __init__(
        self, loops: Sequence[Loop], commands: Array, grid: Grid, frequencies: Array, band: float, dt: float
    ) -> None:
        """``commands`` is by variant and corner. ``frequencies`` are those of the steps, as angles."""
        self.loop = loops[0]
        """All have its signals and sizes."""
        self.grid = grid
        self.frequencies = frequencies
        self.band = band
        self.dt = dt
        self._stack = replace(
            self.loop,
            step=np.array([loop.step for loop in loops]),
            outputs=np.array([loop.outputs for loop in loops]),
        )
        self._gains = self.loop.gain(commands)
        self.closed = self._stack.closed(self._gains)
        self._powers = Powers(self.closed.A)
        self._known: dict[object, Array] = {}

    def remembered(self, function: Callable[[Responses], Array]) -> Array:
        """Its value here, which is computed only once."""
        if function not in self._known:
            self._known[function] = function(self)
        return self._known[function]

    @property
    def variants(self) -> int:
        return len(self._gains)

    @cached_property
    def first_radii(self) -> Array:
        """The `radii` of variant 0, which need no eigenvectors."""
        return _padded(-np.sort(-np.abs(np.linalg.eigvals(self.closed.A[0])))[:, :_POLES])

    @cached_property
    def radii(self) -> Array:
        """The moduli of the slowest poles."""
        if self.variants == 1:
            return self.first_radii[None]
        return _padded(np.stack([_moved_radii(stack) for stack in self.closed.A.swapaxes(0, 1)], axis=1))

    def signals(self, angles: Array, inputs: Array) -> Array:
        """The response of ``[z; e]`` in variant 0 to these columns for ``e``, by corner and angle."""
        return self._solved(angles, inputs, np.s_[:])[0]

    def _solved(self, angles: Array, inputs: Array, corners: slice) -> tuple[Array, Array]:
        """`signals`, and the response of the outputs to a change of ``u``."""
        A, B, C, _ = (M[0, corners, None] for M in self.closed)
        m = len(self.loop.command)
        entering = np.concatenate([B @ inputs, self._stack.step[corners, None, :, -m:]], axis=-1)
        states = np.linalg.solve(_shifted(A, angles), entering)

        given = np.broadcast_to(inputs, (*states.shape[:2], *inputs.shape))
        through_u = C @ states[..., -m:] + self._stack.outputs[corners, None, :, -m:]
        return np.concatenate([states[..., :-m], given], axis=-2), through_u

    def transfer(self, angles: Array, rows: Array, inputs: Array, corners: slice = np.s_[:]) -> Array:
        """``rows @ H @ inputs``, by variant, corner and angle."""
        signals, through_u = self._solved(angles, inputs, corners)
        outputs = np.concatenate([self.closed.C[0, corners], self.closed.D[0, corners]], axis=-1)
        base = (rows @ outputs)[:, None] @ signals
        if self.variants == 1:
            return base[None]

        # The change is through_u @ (change of the gain) @ signals. With the variants as further rows and then
        # as further columns, that is two products for each angle.
        changes = self._gains[:, corners] - self._gains[0, corners]
        variants, count, m, entries = changes.shape
        of_command = changes.transpose(1, 2, 0, 3).reshape(count, 1, m * variants, entries) @ signals
        of_rows = (rows @ through_u) @ of_command.reshape(count, -1, m, variants * inputs.shape[1])
        return base + np.moveaxis(of_rows.reshape(*base.shape[:3], variants, -1), 3, 0)

    @cached_property
    def sensitivity(self) -> Array:
        """That at the input, on the grid's angles."""
        return self._sensitivity_at(self.grid.angles, np.s_[:])

    def _sensitivity_at(self, angles: Array, corners: slice) -> Array:
        outputs, entries = self.closed.D.shape[-2:]
        command = np.eye(outputs)[self.loop.rows["command"]]
        disturbance = np.eye(entries)[:, self.loop.columns["disturbance"]]
        return np.eye(len(command)) + self.transfer(angles, command, disturbance, corners)

    @cached_property
    def _crossings(self) -> list[tuple[Crossings, Crossings]]:
        """Each corner's in variant 0. They are found anew, since a grid that stands still would lose them."""
        rows, columns = self.loop.rows["command"], self.loop.columns["disturbance"]
        found = []
        for A, B, C, D in zip(*(M[0] for M in self.closed), strict=True):
            S = Transfer(A, B[:, columns], C[rows], D[rows, columns] + np.eye(len(self.loop.command)))
            circle, axis, _ = crossings(S, self.loop.width == 1)
            found.append((circle, axis))
        return found

    def _followed(self, corner: int, found: Crossings, off_line: Callable[[Array], Array]) -> Crossings:
        """Each crossing in every variant, by one step of Newton's method for ``off_line(s) = 0``."""
        if not found.angles.size:
            return Crossings(np.zeros((self.variants, 0)), np.zeros((self.variants, 0)))

        def nearest(angles: Array) -> Array:
            loci = loci_of(self._sensitivity_at(angles, np.s_[corner : corner + 1])[:, 0])
            chosen = np.abs(loci - found.points[:, None]).argmin(axis=-1)
            return np.take_along_axis(loci, chosen[..., None], -1)[..., 0]

        points = nearest(found.angles)
        nudge = _ALONG_LOCUS * np.abs(found.angles).clip(_ALONG_LOCUS)
        slopes = (nearest(found.angles + nudge)[0] - points[0]) / nudge
        moves = np.nan_to_num(-off_line(points - points[0]) / off_line(slopes))
        return Crossings(found.angles + moves, points + slopes * moves)

    @cached_property
    def crossovers(self) -> list[Crossovers]:
        """For each corner."""
        followed = [self._followed(i, circle, np.real) for i, (circle, _) in enumerate(self._crossings)]
        return [Crossovers(angles, np.angle(1 - 1 / points)) for angles, points in followed]

    @cached_property
    def gains_at_half_turns(self) -> list[Array]:
        """For each corner, ``|L|`` where a locus crosses the negative real axis inside the unit circle."""
        followed = [self._followed(i, axis, np.imag) for i, (_, axis) in enumerate(self._crossings)]
        return [1 - 1 / points.real for _, points in followed]

    @cached_property
    def references(self) -> list[Run]:
        """One for each tracked output, in the tracked outputs and the plant's inputs."""
        return self.runs("reference", self.frequencies[:1], "tracked", "command")

    @cached_property
    def curves(self) -> list[StepCurves]:
        tracked = self.loop.count("tracked")
        return [StepCurves(run.steady, run.transient, i, tracked) for i, run in enumerate(self.references)]

    @cached_property
    def disturbances(self) -> list[Run]:
        """One for each frequency and input, in the tracked outputs."""
        return self.runs("disturbance", self.frequencies, "tracked")

    def runs(self, name: str, angles: Array, *outputs: str) -> list[Run]:
        """The answer of these outputs at each angle to each entry of an input."""
        phasors = np.transpose([phasor(self.loop, name, i) for i in range(self.loop.count(name))])
        return self.runs_between(sequences(self.loop, *outputs), phasors, angles)

    def runs_between(self, rows: Array, phasors: Array, angles: Array) -> list[Run]:
        """The same for rows as from `sequences`, and for each column of ``phasors``."""
        A, B, C, D = self.closed
        steady_states = np.linalg.solve(_shifted(A[:, :, None], angles), (B @ phasors)[:, :, None])

        # From here on, the third axis has a run for each angle and phasor.
        states = steady_states.swapaxes(-1, -2).reshape(*A.shape[:2], -1, A.shape[-1])
        C = rows @ C
        steady = states @ C.swapaxes(-1, -2) + (rows @ D @ np.tile(phasors, len(angles))).swapaxes(-1, -2)
        free = self._powers.free_response(C, -states, self.grid.time_count)
        return [
            Run(steady[:, :, i, :, None], free[:, :, i], angle, self.loop, self.grid.times)
            for i, angle in enumerate(angles.repeat(phasors.shape[1]))
        ]


def _shifted(A: Array, angles: Array) -> Array:
    """``z I - A`` for each angle. The axis of ``A`` before its last two is for them, and has the length 1."""
    shifted = np.repeat(-A.astype(complex), angles.shape[-1], axis=-3)
    np.einsum("...ii->...i", shifted)[...] += np.exp(1j * angles)[..., None]
    return shifted


def _padded(radii: Array) -> Array:
    """They are always as many, since a loop's order may change."""
    padded = np.zeros((*radii.shape[:-1], _POLES))
    padded[..., : radii.shape[-1]] = radii
    return padded


def _moved_radii(A: Array) -> Array:
    """Those of the slowest poles of ``A[0]``, moved to first order for each matrix of the stack."""
    poles, left, right = scipy.linalg.eig(A[0], left=True, check_finite=False)
    slowest = np.argsort(-np.abs(poles))[:_POLES]
    left = left[:, slowest].conj()
    right = right[:, slowest]

    overlap = (left * right).sum(axis=0)
    terms = np.abs(left * right).sum(axis=0)
    moves = (left * ((A - A[0]) @ right)).sum(axis=1)
    return np.abs(poles[slowest] + np.where(_DEFECTIVE * np.abs(overlap) > terms, moves / overlap, 0))
