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
from .law import Law, Terms


class LawTable(NamedTuple):
    laws: list[Law]
    points: list[float]
    """Increasing; empty for one law that has no parameter."""

    def locate(self, parameter: Any) -> tuple[int, float]:
        """The law at or before the parameter, and the share of the next one. The ends hold beyond them."""
        points = self.points
        if (parameter is None) == bool(points):
            fault = "needed: this controller is" if points else "only for a controller that is"
            raise ValueError(f"parameter is {fault} a schedule from gain_schedule.")
        if not points:
            return 0, 0.0
        p = max(as_real("parameter", parameter), points[0])
        i = bisect.bisect_right(points, p) - 1
        return i, (p - points[i]) / (points[i + 1] - points[i]) if i + 1 < len(points) else 0.0

    def at(self, parameter: Any) -> Law:
        i, share = self.locate(parameter)
        if not share:
            return self.laws[i]
        low, high = self.laws[i : i + 2]

        def terms(first: Terms, second: Terms) -> Terms:
            return {port: between(first.get(port, 0), second.get(port, 0), share) for port in first | second}

        update, is_regulator = terms(low.update, high.update), low.gain is not None
        turn_resonators(update.get("memory"), low, high, share)
        plant, pairs = low.plant, zip(low.plant._paired, high.plant._paired, strict=True)
        matrices = [between(*pair, share) for pair in pairs][: 2 if plant.C is None else 4]
        return replace(
            low,
            plant=plant._kind._of_paired(matrices, dt=plant.dt, **plant._names),
            command=terms(low.command, high.command),
            gain=between(low.gain, high.gain, share) if is_regulator else None,
            update=update,
            gains=(*low.gains, *high.gains, *low.plant._paired, *high.plant._paired),
            frequencies=tuple(between(np.array(low.frequencies), high.frequencies, share).tolist()),
            given_steering=between(low.steering, high.steering, share) if is_regulator else None,
        )


def between(low: Any, high: Any, share: float) -> Any:
    """Exact for an entry that does not vary."""
    return low + share * (high - low)


def turn_resonators(update: Any, low: Law, high: Law, share: float) -> None:
    """Correct, in place, an interpolated update whose first columns are the memory's."""
    rows = itertools.count(low.own_rows.start, 2)
    for i, first, last in zip(rows, low.frequencies, high.frequencies, strict=False):
        if first != last:
            pole = cmath.exp(1j * low.plant.dt * between(first, last, share))
            update[i, i] = update[i + 1, i + 1] = pole.real
            update[i + 1, i], update[i, i + 1] = pole.imag, -pole.imag
