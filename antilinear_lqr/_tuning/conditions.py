"""The constraints of a round: the pieces of each demand, and of each corner's poles, against their limits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._assessment.figure import ROUNDING
from .._assessment.figures import SPECTRAL_RADIUS
from .._assessment.gridded import Responses
from .._assessment.pieces import excess, slowness
from .._numerics.linalg import Array
from .corner_model import longest_time_constant
from .demands import Demand
from .round import Batch, Round

# The grid's value of a figure is scaled to the exact one if they differ by less than this factor. If they
# differ by more, the grid has missed a peak, and a factor would not stand for that.
_CORRECTABLE = 1.25
# A pole of less `slowness` is left alone. Fast poles often coincide, and their slopes would mislead.
_NOT_SLOW = 0.3


class Condition(NamedTuple):
    """One limit on some corners of a batch."""

    places: Array
    """Those corners, within the batch."""
    excess: Callable[[Responses, Array], Array]
    """From a column of their slacks to the excess by variant, place and piece. None may be positive."""
    slacks: Array | None = None
    """For a soft limit, which slack each corner has."""
    is_steep: bool = False
    """Whether a slack that is a little too low gives a large excess, as with a count of samples."""


def on_demands(
    start: Round,
    batch: Batch,
    present: Responses,
    demands: list[Demand],
    slacks: Array | None,
    are_limits: bool,
) -> Iterator[Condition]:
    """A condition for each figure. If a corner has two demands on one figure, there are two.

    ``are_limits`` is false if the figures are to be as good as can be, whatever their demands say.
    """
    seen: Counter[object] = Counter()
    groups: dict[object, list[int]] = {}
    for i, demand in enumerate(demands):
        if demand.corner in batch.corners:
            seen[demand.figure, demand.corner] += 1
            groups.setdefault((demand.figure, seen[demand.figure, demand.corner]), []).append(i)

    for indices in groups.values():
        chosen = [demands[i] for i in indices]
        limits = _Limits(start, batch, present, chosen, are_limits)
        own = None if slacks is None else slacks[indices]
        yield Condition(limits.places, limits.excess, own, chosen[0].figure.is_whole)


class _Limits:
    """Demands on one figure, on different corners of a batch, as columns."""

    def __init__(
        self, start: Round, batch: Batch, present: Responses, demands: list[Demand], are_limits: bool
    ) -> None:
        self._figure = figure = demands[0].figure
        self._corners = len(batch.corners)
        self.places = np.array([batch.corners.index(demand.corner) for demand in demands])
        self._limits = np.array([[demand.limit] for demand in demands])
        self._units = np.array([[demand.unit] for demand in demands])

        # These take the figure on the grid to the true one, at the start of the round.
        self._factors: Array | float = 1.0
        self._offsets: Array | float = 0.0
        if figure.pieces is not None and not figure.is_whole:
            true = np.array([[demand.value(start.verdicts)] for demand in demands])
            on_grid = present.remembered(figure.pieces)[0, self.places].max(axis=1, keepdims=True)
            if figure.is_signed:
                self._offsets = true - on_grid
            else:
                factors = true / on_grid
                self._factors = np.where((factors > 1 / _CORRECTABLE) & (factors < _CORRECTABLE), factors, 1)

        # A count of samples can be met while its funnel is not. To keep it, the funnel need get no better.
        self._allowance: Array | float = 0.0
        if are_limits and figure.is_whole:
            is_met = np.array([[demand.ratio(start.verdicts) <= 1 + ROUNDING] for demand in demands])
            outside = self.excess(present, slacks=np.zeros((1, 1)))[0].clip(0)
            self._allowance = np.where(is_met, outside, 0)

    def excess(self, found: Responses, slacks: Array) -> Array:
        """Over the limits of `Demand.scaled`, by the exponentials of the slacks."""
        figure = self._figure
        units = self._units * np.exp(slacks)
        limits = self._limits + (units - self._units)
        if figure.excess is not None:
            on_every_corner = np.ones((self._corners, 1))
            on_every_corner[self.places] = limits
            return figure.excess(found, on_every_corner)[:, self.places] - self._allowance

        assert figure.pieces is not None
        values = self._factors * found.remembered(figure.pieces)[:, self.places] + self._offsets
        return excess(1 + (values - limits) / units)


def on_slow_poles(start: Round, batch: Batch) -> Condition:
    """That no loop outlasts its grid of times."""
    samples = np.array(
        [[longest_time_constant(start.verdicts[i], start.models[i].dt)] for i in batch.corners]
    )
    return Condition(np.arange(len(samples)), partial(_too_slow, samples=samples))


def _too_slow(found: Responses, slacks: Array, samples: Array) -> Array:
    if (slowness(found.first_radii, samples) < _NOT_SLOW).all():  # then their slopes are not needed
        return np.full((found.variants, *found.first_radii.shape), _NOT_SLOW - 1)
    return excess(slowness(found.radii, samples).clip(_NOT_SLOW))


def on_stability(start: Round, batch: Batch) -> Condition:
    """A corner's slack is how far its poles are outside the circle, as a share of the worst at the start."""
    radius = max(verdict.values[SPECTRAL_RADIUS] for verdict in start.verdicts)
    outside = max(radius - 1, 1e-6, *(model.clearance for model in start.models))  # never nearly 0
    return Condition(
        np.arange(len(batch.corners)), partial(_unstable, outside=outside), np.array(batch.corners)
    )


def _unstable(found: Responses, slacks: Array, outside: float) -> Array:
    return (found.radii - 1) / outside - slacks
