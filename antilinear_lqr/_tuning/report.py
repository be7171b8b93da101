"""What `tune` says of its result."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._assessment.assess import Assessment
from .._assessment.figure import Figure
from .._assessment.figures import CROSSOVER, GAIN_MARGIN, PHASE_MARGIN, SPECTRAL_RADIUS, TIME_CONSTANT
from .._assessment.verdict import Verdict, verdict_of
from .._controller.notches import lost_notch
from .._controller.table import Place, Table
from .._numerics.linalg import Array
from .job import SHAPE_POINTS, Job

# Each pair is one number in two forms, so a goal on one is a goal on both.
_SAME = {SPECTRAL_RADIUS, TIME_CONSTANT}, {PHASE_MARGIN, GAIN_MARGIN}
# The first is told as a time constant. A higher crossover is no harm in itself: the delay margin is its cost.
_UNWATCHED = SPECTRAL_RADIUS, CROSSOVER


def misses(sheet: Assessment, job: Job, schedule: Table) -> list[Warning]:
    names = list(sheet.names)
    table = sheet._table
    faults = [
        table.verdict(figure, names)
        for figure, bounds in table.goals.items()
        if not figure.meets(table.figures[figure], bounds).all()
    ]
    unstable = [name for name, stable in zip(names, sheet.stable, strict=True) if not stable]
    if unstable:
        faults.insert(0, f"The loop is unstable on {'; '.join(unstable)}")
    elif job.objective is not None:
        values = table.figures[job.objective]
        if np.isnan(values).any() or (not job.objective.more_is_better and np.isinf(values).any()):
            faults.append(f"{job.objective.name} cannot be minimized: it is not finite for this structure")

    if not faults:
        return []
    faults += _needed_points(sheet, job, schedule)
    return [UserWarning(f"tune returns the best law that it found, which falls short. {'. '.join(faults)}.")]


def _needed_points(sheet: Assessment, job: Job, table: Table) -> list[str]:
    """In each interval that has misses inside, where the largest is."""
    inside: dict[int, tuple[float, float]] = {}
    for figure, bounds in sheet._table.goals.items():
        values = sheet._figures[figure]
        for i in np.flatnonzero(~figure.meets(values, bounds)):
            parameter = job.corners[i].parameter
            point, share = table.locate(parameter)
            if share and parameter is not None:
                value, bound = float(values[i]), float(bounds[i])
                miss = abs(value - bound) / max(abs(value), abs(bound)) if math.isfinite(value) else 1.0
                inside[point] = max(inside.get(point, (0.0, parameter)), (miss, parameter))
    if not inside:
        return []
    where = " and ".join(f"{parameter:.4g}" for _, (_, parameter) in sorted(inside.items()))
    return [f"If a single law can meet the goals there, the schedule needs a point near {where}"]


def spent(start: Table, result: Assessment, job: Job) -> list[Warning]:
    """A figure is judged on the corners where both laws are stable, and it has no goal."""
    figures = list(result._figures)

    @functools.cache
    def of_start(corner: int) -> Verdict:
        return verdict_of(job.corners[corner].under(start), figures, job.band, quietly=True)

    watched = {
        figure: np.flatnonzero(result.stable & _has_no_goal(figure, job))
        for figure in figures
        if figure not in _UNWATCHED
    }
    # The start's worst over all corners is at least as bad as over a few. So those on which the result is
    # worst can clear a figure, and a schedule's start is seldom judged on the others.
    few = [_worst_corner(result, figure, corners) for figure, corners in watched.items() if corners.size]

    faults = []
    for figure, corners in watched.items():
        after = result._figures[figure]
        change = _change(figure, of_start, after, corners[np.isin(corners, few)])
        if change is None or change.is_spent or change.after != figure.worst(after[corners]):
            change = _change(figure, of_start, after, corners)
        if change is not None and change.is_spent:
            faults.append(f"{figure.name} from {change.before:.3g} to {change.after:.3g}")

    if not faults:
        return []
    what = f"more than doubled or halved what had no goal, or moved it by over {SHAPE_POINTS:g} points"
    return [
        UserWarning(f"tune has {what}: {', '.join(faults)}. Give it a goal, if only one that any loop meets.")
    ]


def _worst_corner(sheet: Assessment, figure: Figure, corners: Array) -> int:
    values = sheet._figures[figure][corners]
    return int(corners[values.argmin() if figure.more_is_better else values.argmax()])


def _has_no_goal(figure: Figure, job: Job) -> Array:
    same = next((pair for pair in _SAME if figure in pair), {figure})
    found = np.full(len(job.corners), job.objective not in same)
    for other, bounds in job.specification.goals.items():
        if other in same:
            found &= np.isnan(bounds)
    return found


class _Change(NamedTuple):
    """A figure's worst value under the start, and under the result."""

    figure: Figure
    before: float
    after: float

    @property
    def is_spent(self) -> bool:
        figure, before, after = self
        if figure.is_shape:
            return not after <= before + SHAPE_POINTS + 1e-9
        if figure.is_signed:
            return after < min(before / 2, 2 * before)
        if figure.more_is_better:
            return after < before / 2
        return before < math.inf and after > 2 * before


def _change(
    figure: Figure, of_start: Callable[[int], Verdict], after: Array, corners: Array
) -> _Change | None:
    """Over those of the corners on which the start is stable and has the figure; None if there are none."""
    before = np.array([of_start(i).values[figure] if of_start(i).stable else math.nan for i in corners])
    is_known = ~np.isnan(before)
    if not is_known.any():
        return None
    return _Change(figure, figure.worst(before[is_known]), figure.worst(after[corners[is_known]]))


def moved_notches(start: Table, result: Table) -> list[Warning]:
    """At the points, and midway between them."""
    count = len(start.parts)
    places = [Place(i, 0.0) for i in range(count)] + [Place(i, 0.5) for i in range(count - 1)]
    for place in places:
        frequency = lost_notch(start.at(place), result.at(place))
        if frequency is not None:
            return [
                UserWarning(
                    f"tune has moved the start's lightly damped zero at the frequency {frequency:.4g}. If it "
                    "is a notch for a mode that the plants lack, the machine may be unstable. To keep a "
                    "filter, tune a function that builds the controller, with parameters=."
                )
            ]
    return []
