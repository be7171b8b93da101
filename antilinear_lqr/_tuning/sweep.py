"""The search of a schedule's parameter for corners that the tuned law misses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._assessment.figure import ROUNDING
from .._assessment.specification import Specification
from .._assessment.verdict import Verdict, verdict_of
from .._controller.table import Table
from .job import Job
from .search import Search
from .space import Space

_MOST_SWEEPS = 8
# A corner is added if its objective is worse than that of all the present ones by this factor.
_WORSE = 1.01
# The later sweeps look only for missed goals. Each gain in the objective moves the law, and so can make a new
# miss elsewhere.
_SWEEPS_FOR_OBJECTIVE = 2


def first_corners(whole: Specification, table: Table) -> list[int]:
    """The search starts with those at the points and at the midpoints."""
    shares = np.array([table.locate(corner.parameter).share for corner in whole.corners])
    return np.flatnonzero((shares == 0) | np.isclose(shares, 0.5)).tolist()


def swept(search: Search, space: Space, whole: Specification, chosen: list[int]) -> Iterator[None]:
    """The rounds of a search that starts with the chosen corners of the whole."""
    yield from search.rounds()
    for sweep in range(_MOST_SWEEPS):
        if len(chosen) == len(whole.corners) or not search.rank(search.best).meets_goals:
            return
        table = space.table(search.best.steps)
        assert table is not None
        tuned = whole._replace(corners=[corner.under(table) for corner in whole.corners])
        job = replace(search.job, specification=tuned)
        verdicts = _all_verdicts(job, dict(zip(chosen, search.best.verdicts, strict=True)))
        missed = _worst_misses(job, table, verdicts, chosen, with_objective=sweep < _SWEEPS_FOR_OBJECTIVE)
        if not missed:
            return
        chosen = chosen + missed
        before = search.rank(search.best)
        search.widen(tuned.chosen(chosen), [verdicts[i] for i in chosen])
        yield
        after = search.rank(search.best)
        is_unmended = not after.meets_goals or after.shape > before.shape
        if is_unmended or (sweep == 0 and after.objective > _WORSE * before.objective):
            yield from search.rounds()


def _all_verdicts(job: Job, known: dict[int, Verdict]) -> list[Verdict]:
    return [
        known.get(i) or verdict_of(corner, job.figures, job.band, quietly=True)
        for i, corner in enumerate(job.corners)
    ]


def _worst_misses(
    job: Job, table: Table, verdicts: list[Verdict], chosen: list[int], with_objective: bool
) -> list[int]:
    """For each figure and each interval, the corner that misses by most, if any does."""
    task = job.task
    reached = max((one.ratio(verdicts) for one in task.objective if one.corner in chosen), default=0.0)
    objective = []
    if with_objective and reached > task.enough:
        objective = [one.scaled(_WORSE * reached) for one in task.objective]

    worst: dict[object, tuple[float, int]] = {}
    for demand in task.kept + task.goals + task.shape + objective:
        ratio = demand.ratio(verdicts)
        if ratio > 1 + ROUNDING and demand.corner not in chosen:
            key = demand.figure, table.locate(job.corners[demand.corner].parameter).point
            worst[key] = max(worst.get(key, (0.0, 0)), (ratio, demand.corner))
    return sorted({corner for _, corner in worst.values()})
