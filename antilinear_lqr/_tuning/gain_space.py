"""The gains of every point of a table, as one vector. A plain design is a table of one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._assessment.corners import Corner
from .._assessment.gridded import Grid
from .._controller.table import Table
from .._loop.loop import Loop
from .._models.plant import Plant
from .._numerics.linalg import Array
from .corner_model import CornerModel, Probes, Variants, loop_for
from .gains import FreeGains, require_few
from .job import Job
from .space import Frame
from .whitening import effects, whitened

# A change of the command is a combination of others if it leaves no more than this share. That is rounding.
_SPANNED = 1e-10


class AffineModel(CornerModel):
    """The command is affine in the gains, and the rest of the loop is constant."""

    def __init__(
        self, loop: Loop, corner: Corner, job: Job, entries: list[Array], slopes: Array, steps: Array
    ) -> None:
        """``entries`` has those of the steps for each point that has a part in the corner's controller."""
        super().__init__(loop, corner, job, np.concatenate(entries))
        self.slopes = slopes
        self._entries_by_point = entries
        self._steps = steps

    def probes(self, basis: Array) -> Probes:
        """Between two points only a mean of their gains acts, so the variables of one can stand for both."""
        every = super().probes(basis)
        if len(self._entries_by_point) == 1 or not len(every.directions):
            return every

        # At standstill a point may have real gains alone. Its neighbour then has more variables.
        is_probed = max((every.directions[:, own].any(axis=1) for own in self._entries_by_point), key=np.sum)
        changes = (every.directions[:, self.entries] @ self.slopes.reshape(len(self.entries), -1)).view(float)
        weights = _combinations(changes[is_probed], changes)
        return every if weights is None else Probes(every.directions[is_probed], weights.T @ every.chain)

    def variants(self, steps: Array, nudges: Array | None = None) -> list[Variants]:
        moves = (steps - self._steps)[None, self.entries]
        if nudges is not None:
            moves = np.vstack([moves, moves + nudges[:, self.entries]])
        command = self.loop.command
        changes = moves @ self.slopes.reshape(-1, command.size)
        return [Variants(self.loop, command + changes.reshape(-1, *command.shape))]


def _combinations(some: Array, rows: Array) -> Array | None:
    """The ``W`` with ``W @ some = rows``, or None if there is none. Each column may be in its own units."""
    sizes = np.abs(rows).max(axis=0)
    some, rows = (M[:, sizes > 0] / sizes[sizes > 0] for M in (some, rows))
    weights = np.linalg.lstsq(some.T, rows.T, rcond=None)[0].T
    misfits = np.linalg.norm(weights @ some - rows, axis=1)
    return weights if (misfits <= _SPANNED * np.linalg.norm(rows, axis=1)).all() else None


class GainSpace:
    def __init__(self, start: Table, plants: Sequence[Plant]) -> None:
        self._start = start
        self._gains = [FreeGains(parts, plants) for parts in start.parts]
        self._is_linear = all(gains.is_linear for gains in self._gains)

        counts = [len(gains.directions) for gains in self._gains]
        self.size = sum(counts)
        require_few(self.size)
        self._entries = np.split(np.arange(self.size), np.cumsum(counts)[:-1])
        self._slopes: dict[tuple[int, float | None], Array] = {}

    def table(self, steps: Array) -> Table:
        if not steps.any():
            return self._start
        pairs = zip(self._gains, self._entries, strict=True)
        return Table(
            [gains.controller_with(gains.at(steps[own])) for gains, own in pairs], self._start.points
        )

    def models(self, job: Job, corners: list[Corner], steps: Array) -> list[CornerModel]:
        models: list[CornerModel] = []
        for corner in corners:
            key = id(corner.plant), corner.parameter
            if key not in self._slopes:
                self._slopes[key] = self._slopes_of(corner, job)
            entries = [self._entries[point] for point in self._shares(corner)]
            loop = loop_for(corner, job, self._is_linear)
            models.append(AffineModel(loop, corner, job, entries, self._slopes[key], steps))
        return models

    def frame(self, models: list[CornerModel], grids: list[Grid], steps: Array) -> Frame:
        """Each point is whitened by itself, so that a corner depends on the variables of two at most."""
        blocks = []
        for gains, entries in zip(self._gains, self._entries, strict=True):
            found = []
            for model, grid in zip(models, grids, strict=True):
                assert isinstance(model, AffineModel)
                own = np.isin(model.entries, entries)
                if own.any():
                    found.append(effects(model, grid, model.slopes[own]))
            blocks.append(whitened(found, gains.is_on_state) if found else np.zeros((len(entries), 0)))

        basis = scipy.linalg.block_diag(*blocks)
        unbounded = np.full(basis.shape[1], np.inf)
        return Frame(basis, -unbounded, unbounded)

    def _shares(self, corner: Corner) -> dict[int, float]:
        """The weight of each point that has a part in the corner's controller."""
        point, share = self._start.locate(corner.parameter)
        return {point: 1 - share, point + 1: share} if share else {point: 1.0}

    def _slopes_of(self, corner: Corner, job: Job) -> Array:
        def command(gains: FreeGains, K: Array) -> Array:
            changed = corner._replace(parts=gains.controller_with(K, corner.parts))
            return loop_for(changed, job, self._is_linear).command

        offset = command(self._gains[0], 0 * self._gains[0].start)
        slopes = [
            share * (command(self._gains[point], direction) - offset)
            for point, share in self._shares(corner).items()
            for direction in self._gains[point].directions
        ]
        return np.reshape(slopes, (-1, *offset.shape))
