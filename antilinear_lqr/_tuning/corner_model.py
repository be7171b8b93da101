"""One corner's loop near the present controller, and the grids on which a round watches it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._assessment.between_signals import Between
from .._assessment.channel import is_axis
from .._assessment.corners import Corner
from .._assessment.figures import BANDWIDTH, CROSS_COUPLING, SETTLING_TIME, TIME_CONSTANT
from .._assessment.free_response import count_for
from .._assessment.gridded import Grid, Responses
from .._assessment.pieces import largest_gains
from .._assessment.verdict import Verdict
from .._loop.loop import Loop
from .._numerics.level_set import pole_angles
from .._numerics.linalg import Array
from .._numerics.poles import MARGINAL
from .._numerics.scaled_peak import best_logs
from .._numerics.scan import resolving_grid
from .job import Job

# In one round the slowest time constant may grow by this factor, or up to so many samples. A slower loop
# would outlast the grid of times, and its figures there would be too good.
_SLOWER = 2.0
_FAST = 3.0
# The grid of times lasts so many of those longest time constants, which leaves 0.25% of a mode.
_HORIZON = 6
# In samples. Poles at zero have no time constant, and their response still takes some time.
_LEAST_HORIZON = 32
# The evenly spaced angles of one sign, the others in each decade, and how much finer peaks are looked for.
# Each angle costs a solve in every iteration, and a peak that is missed costs only a round.
_EVEN = 24
_EACH_DECADE = 8
_FINER = 6
# A cross-coupling below this, in percent, is small enough for the corner of its cone to be in the way.
_DECOUPLED = 5
# The step of the grid for the figures between signals. A peak is then within 3% of a sample of it.
_COARSE = 1.0
# A loop with a pole on the circle and no other is taken to move at this share of its state in a sample.
_SOME_RATE = 0.01


def loop_for(corner: Corner, job: Job, is_linear: bool) -> Loop:
    """With the signals that the job needs; in complex matrices if no trial can bring in a conjugate term."""
    records = [figure.record for figure in job.asked if isinstance(figure.record, Between)]
    loop = replace(corner.loop(every_signal=bool(records)), is_ordinary=is_linear)
    if is_linear and not any(is_axis(name) for one in records for name in (one.input, one.output)):
        return loop.as_ordinary()
    return loop


class Variants(NamedTuple):
    """A loop, and a stack of commands to take the place of its own."""

    loop: Loop
    commands: Array


class Probes(NamedTuple):
    """The directions in which a corner's slopes are taken by finite differences."""

    directions: Array
    """A row of steps for each."""
    chain: Array
    """By direction and variable: the slopes along the directions, times this, are those of the variables."""


class CornerModel:
    def __init__(self, loop: Loop, corner: Corner, job: Job, entries: Array) -> None:
        self.loop = loop
        self.dt = float(corner.dt)
        self.entries = entries
        """Those of the steps that it depends on."""
        self._job = job
        self._frequencies = self.dt * np.array(corner.frequencies)
        self._poles = np.linalg.eigvals(loop.closed().A)

    def variants(self, steps: Array, nudges: Array | None = None) -> list[Variants]:
        """End to end, they are for these steps and then for each row of ``nudges`` added."""
        raise NotImplementedError

    def probes(self, basis: Array) -> Probes:
        """One for each variable of a frame that it depends on."""
        is_own = basis[self.entries].any(axis=0)
        return Probes(basis.T[is_own], np.eye(basis.shape[1])[is_own])

    def present(self, grid: Grid) -> Responses:
        return self.responses_of([Variants(self.loop, self.loop.command[None])], grid)

    def responses_of(self, corners: Sequence[Variants], grid: Grid) -> Responses:
        """For corners that are of its `kind`."""
        loops, commands = zip(*corners, strict=True)
        return Responses(loops, np.stack(commands, axis=1), grid, self._frequencies, self._job.band, self.dt)

    @property
    def kind(self) -> tuple[object, ...]:
        """Corners of one kind differ only in the entries of their matrices."""
        loop = self.loop
        signals = repr((loop.input_labels, loop.output_labels))
        return loop.step.shape, loop.width, loop.is_ordinary, signals, self.dt, *self._frequencies

    @property
    def clearance(self) -> float:
        """0, unless a pole is on the unit circle: then a distance from it that is small for this loop."""
        if np.abs(np.abs(self._poles) - 1).min() > MARGINAL:
            return 0.0
        rates = np.abs(self._poles - 1)
        return float(0.1 * min(rates[rates > MARGINAL], default=_SOME_RATE))

    def grid(self, verdict: Verdict) -> Grid:
        """One that suits the present loop, and those near it."""
        grid = Grid(self._angles(), np.ones(len(self.loop.command)), np.zeros(1), count_for(_LEAST_HORIZON))
        if not verdict.stable:
            return grid

        horizon = _HORIZON * longest_time_constant(verdict, self.dt)
        horizon = np.fmax(max(horizon, _LEAST_HORIZON), 2 * verdict.values[SETTLING_TIME] / self.dt)
        grid = grid._replace(
            time_count=count_for(horizon), is_decoupled=verdict.values[CROSS_COUPLING] < _DECOUPLED
        )
        if BANDWIDTH in verdict.values:
            width = np.fmin(verdict.values[BANDWIDTH] * self.dt, np.pi) or np.pi
            grid = grid._replace(offsets=np.r_[0, np.geomspace(width / 10, min(10 * width, np.pi), 40)])
        if any(figure.record for figure in self._job.asked):
            grid = grid._replace(fine=resolving_grid(self._poles, -np.pi, np.pi, _COARSE))
        return self._with_peaks(grid)

    def _angles(self) -> Array:
        poles = self._poles
        slowest = np.clip(np.abs(poles - 1).min(), self.clearance or 1e-12, 1) / 4
        low = np.geomspace(slowest, 1, 2 + int(_EACH_DECADE * math.log10(1 / slowest)))
        even = np.r_[low, np.linspace(0, np.pi, _EVEN + 1)]
        sharp = pole_angles(poles[np.abs(poles) > 0.8])
        angles = np.angle(np.exp(1j * np.r_[even, -even, sharp]))
        return np.unique(np.round(angles if self.loop.width == 1 else np.abs(angles), 14))

    def _with_peaks(self, grid: Grid) -> Grid:
        """With the best scaling, and with the angles at which the sensitivities peak."""
        count = len(grid.angles)
        fine = np.interp(np.arange(_FINER * (count - 1) + 1) / _FINER, np.arange(count), grid.angles)
        S = self.present(grid._replace(angles=fine)).sensitivity[0, 0]
        balanced = S - np.eye(S.shape[1]) / 2

        scaling = grid.scaling
        inputs = self.loop.count("command")
        if inputs > 1:
            scaling = np.exp(best_logs(balanced[::_FINER], np.zeros(inputs))).repeat(self.loop.width)

        peaks = []
        for H in (S, balanced * (scaling[:, None] / scaling)):
            gains = largest_gains(H[None])[0, :, 0]
            is_peak = gains[1:-1] > np.maximum(gains[:-2], gains[2:]).clip(0.7 * gains.max())
            peaks += [fine[:-2][is_peak], fine[1:-1][is_peak], fine[2:][is_peak]]
        return grid._replace(angles=np.unique(np.concatenate([grid.angles, *peaks])), scaling=scaling)


def longest_time_constant(verdict: Verdict, dt: float) -> float:
    """The one that a round may reach from this stable loop, in samples."""
    return max(_SLOWER * verdict.values[TIME_CONSTANT] / dt, _FAST)
