"""Laws of one structure over a parameter, and their interpolation.

Every matrix is interpolated linearly. A resonator's frequency is too, which keeps its pole on the circle.
"""

import bisect
import cmath
import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arguments import as_real
from .._models.plant import Plant
from .law import Law, Terms


class Place(NamedTuple):
    """Where a parameter is in a table."""

    point: int
    """The last point at or before it."""
    share: float
    """How far it is towards the next point, from 0 to just below 1."""


_FIRST = Place(0, 0.0)


class LawTable(NamedTuple):
    """One law for each point of a schedule. A plain design is a table of one."""

    laws: list[Law]
    points: list[float]
    """Increasing; empty for one law that has no parameter."""

    def locate(self, parameter: Any) -> Place:
        """The ends hold beyond the first and the last point."""
        points = self.points
        if not points:
            if parameter is not None:
                raise ValueError("parameter is only for a controller that is a schedule from gain_schedule.")
            return _FIRST
        if parameter is None:
            raise ValueError("parameter is needed: this controller is a schedule from gain_schedule.")

        p = max(as_real("parameter", parameter), points[0])
        i = bisect.bisect_right(points, p) - 1
        if i == len(points) - 1:
            return Place(i, 0.0)
        return Place(i, (p - points[i]) / (points[i + 1] - points[i]))

    def at(self, place: Place) -> Law:
        i, share = place
        if not share:
            return self.laws[i]
        low, high = self.laws[i : i + 2]

        update = _terms_between(low.update, high.update, share)
        turn_resonators(update.get("memory"), low, high, share)
        law = replace(
            low,
            plant=_plant_between(low.plant, high.plant, share),
            command=_terms_between(low.command, high.command, share),
            update=update,
            gains=(*low.gains, *high.gains, *low.plant._paired, *high.plant._paired),
            frequencies=tuple(between(np.array(low.frequencies), high.frequencies, share).tolist()),
        )
        if not low.is_regulator:
            return law
        steering = between(low.steering, high.steering, share)
        return replace(law, gain=between(low.K, high.K, share), given_steering=steering)


def between(low: Any, high: Any, share: float) -> Any:
    """Exact for an entry that does not vary."""
    return low + share * (high - low)


def _terms_between(low: Terms, high: Terms, share: float) -> Terms:
    return {port: between(low.get(port, 0), high.get(port, 0), share) for port in low | high}


def _plant_between(low: Plant, high: Plant, share: float) -> Plant:
    A, B, C, D = (between(*pair, share) for pair in zip(low._paired, high._paired, strict=True))
    matrices = (A, B) if low.C is None else (A, B, C, D)
    return low._kind._of_paired(matrices, dt=low.dt, **low._names)


def turn_resonators(update: Any, low: Law, high: Law, share: float) -> None:
    """Correct, in place, an interpolated update whose first columns are the memory's."""
    rows = itertools.count(low.own_rows.start, 2)
    for i, first, last in zip(rows, low.frequencies, high.frequencies, strict=False):
        if first != last:
            pole = cmath.exp(1j * low.plant.dt * between(first, last, share))
            update[i, i] = update[i + 1, i + 1] = pole.real
            update[i + 1, i] = pole.imag
            update[i, i + 1] = -pole.imag
