"""What a round starts from: the present loops, their grids, and the variables that move them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._assessment.gridded import Grid, Responses, joined
from .._assessment.verdict import Verdict
from .._numerics.linalg import Array
from .corner_model import CornerModel
from .space import Space

# The step of a finite difference, in natural scales: its rounding and its truncation are then both small.
NUDGE = 1e-6


class Batch(NamedTuple):
    """Corners that are alike, whose responses are computed together."""

    corners: list[int]
    grid: Grid
    chains: list[Array]
    """For each corner, from its slopes by variant to its slopes by variable."""


class Round:
    def __init__(
        self, space: Space, models: list[CornerModel], verdicts: list[Verdict], steps: Array
    ) -> None:
        self.models = models
        self.verdicts = verdicts
        self.steps = steps
        with np.errstate(all="ignore"):
            grids = [model.grid(verdict) for model, verdict in zip(models, verdicts, strict=True)]
            self.frame = space.frame(models, grids, steps)

        probes = [model.probes(self.frame.basis) for model in models]
        self._nudges = [NUDGE * own.directions for own in probes]

        alike: dict[object, list[int]] = {}
        for i, (model, grid, own) in enumerate(zip(models, grids, probes, strict=True)):
            alike.setdefault((model.kind, grid.kind, len(own.directions)), []).append(i)
        self.batches = [
            Batch(corners, joined([grids[i] for i in corners]), [probes[i].chain for i in corners])
            for corners in alike.values()
        ]

    def responses(self, batch: Batch, steps: Array, nudged: bool = False) -> list[Responses]:
        """End to end, their variants are for these steps, and then for each probe ``nudged``."""
        each = [self.models[i].variants(steps, self._nudges[i] if nudged else None) for i in batch.corners]
        model = self.models[batch.corners[0]]
        return [model.responses_of(corners, batch.grid) for corners in zip(*each, strict=True)]
