"""Laws of one structure over a parameter, and their interpolation.

Every matrix is interpolated linearly, in the basis of `held_laws`. A resonator's frequency is too, which
keeps its pole on the circle.
"""

import bisect
import cmath
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arguments import as_real
from .._models.plant import Plant
from .._numerics.real_form import kept_linear
from .held import Held, held_laws
from .law import Law, Terms


class Place(NamedTuple):
    """Where a parameter is in a table."""

    point: int
    """The last point at or before it."""
    share: float
    """How far it is towards the next point, from 0 to just below 1."""


_FIRST = Place(0, 0.0)


@dataclass(frozen=True, eq=False)
class LawTable:
    """One law for each point of a schedule. A plain design is a table of one."""

    laws: list[Law]
    points: list[float]
    """Increasing; empty for one law that has no parameter."""

    @cached_property
    def held(self) -> list[Held]:
        return held_laws(self.laws)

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
        """The law there, with its memory in the user's basis."""
        i, share = place
        if not share:
            return self.laws[i]

        low, high = self.held[i : i + 2]
        law = _law_between(low, high, share)
        if low.basis is None:
            return law
        basis = between(low.basis, high.basis, share)
        return law.in_basis(kept_linear([np.linalg.inv(basis)], [basis])[0], basis)


def between(low: Any, high: Any, share: float) -> Any:
    """Exact for an entry that does not vary."""
    return low + share * (high - low)


def _law_between(first: Held, second: Held, share: float) -> Law:
    low = first.law
    high = second.law
    update = _terms_between(low.update, high.update, share)
    turn_resonators(update.get("memory"), first, second, share)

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


def _terms_between(low: Terms, high: Terms, share: float) -> Terms:
    return {port: between(low.get(port, 0), high.get(port, 0), share) for port in low | high}


def _plant_between(low: Plant, high: Plant, share: float) -> Plant:
    A, B, C, D = (between(*pair, share) for pair in zip(low._paired, high._paired, strict=True))
    matrices = (A, B) if low.C is None else (A, B, C, D)
    return low._kind._of_paired(matrices, dt=low.dt, **low._names)


def turn_resonators(update: Any, low: Held, high: Held, share: float) -> None:
    """Correct, in place, an interpolated update whose first columns are the memory's."""
    for i, first in low.exponents.items():
        last = high.exponents[i]
        if first != last:
            pole = cmath.exp(between(first, last, share))
            update[i, i] = update[i + 1, i + 1] = pole.real
            update[i + 1, i] = pole.imag
            update[i, i + 1] = -pole.imag
