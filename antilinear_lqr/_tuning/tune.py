"""`tune`: its arguments, and the course of a job."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias, overload

import numpy as np

from .._arguments import Numbers, describe, require_choice
from .._assessment.assess import Assessment, Goals, Plants, every_figure, sheet_of, verdicts_of
from .._assessment.between_signals import Between
from .._assessment.corners import Corner
from .._assessment.goals import as_band, as_figure, require_fit
from .._assessment.specification import as_specification, is_function
from .._controller.base import Feedback
from .._controller.internal_model import InternalModel
from .._controller.table import Table
from .._design.feedback_law import FeedbackLaw
from .._design.schedule import Schedule
from .._design.time_invariant import TimeInvariant
from .._errors import emit
from .._numerics.linalg import Array
from .gain_space import GainSpace
from .job import Job
from .parameter_space import ParameterSpace
from .parameters import Parameters
from .progress import Progress
from .report import misses, moved_notches, spent
from .search import Search
from .space import Space
from .sweep import first_corners, swept
from .windup import with_new_anti_windup

Rule: TypeAlias = Literal["reference", "conditioning", "deadbeat"]

# A round holds a dense copy of the loop for each gain, and one for each frequency.
MOST_STATES = 100
# The gains times the square of the states. A round then needs about a gigabyte.
MOST_WORK = 1_500_000

_INTERRUPTED = "tune was interrupted, and returns the best law so far. Tune that to go on."
_SHORT = (
    "tune has stopped short of a stationary point: a small step promises a better objective, but the search "
    "made none. Tune the result again, or try another start."
)


@overload
def tune(
    design: Schedule,
    plants: Plants = None,
    goals: Goals = None,
    *,
    minimize: str | Between | None = None,
    parameters: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    anti_windup: Rule | None = None,
    frequencies: Numbers | None = None,
    band: float = 0.02,
    callback: Callable[[Assessment], object] | None = None,
) -> Schedule: ...


@overload
def tune(
    design: TimeInvariant | Callable[..., TimeInvariant],
    plants: Plants = None,
    goals: Goals = None,
    *,
    minimize: str | Between | None = None,
    parameters: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    anti_windup: Rule | None = None,
    frequencies: Numbers | None = None,
    band: float = 0.02,
    callback: Callable[[Assessment], object] | None = None,
) -> FeedbackLaw: ...


def tune(
    design: TimeInvariant | Schedule | Callable[..., TimeInvariant],
    plants: Plants = None,
    goals: Goals = None,
    *,
    minimize: str | Between | None = None,
    parameters: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    anti_windup: Rule | None = None,
    frequencies: Numbers | None = None,
    band: float = 0.02,
    callback: Callable[[Assessment], object] | None = None,
) -> FeedbackLaw | Schedule:
    """Move the gains of a design, or the parameters of a function, until the goals are met on every corner.

    This is fixed-structure synthesis over several models, from the design as a start. The gains of the
    command are free, and a servo also gets one on the reference. The estimator, the internal model and the
    delay line stay. So do the zero gains of a compensator of your own. If the start and the plants have no
    conjugate term, or give real commands for real signals, so does the result.

    With no goal on a phase margin, ``gain_margin`` or ``sensitivity_peak``, it keeps a phase margin of 30
    degrees. Where a goal or the objective is about the answer to a reference, it keeps the step's shape too:
    ``overshoot``, ``undershoot``, ``cross_coupling`` and ``steady_error``, if they have no goal, stay within
    10 points of the start's worst. A goal of infinity frees one. The optimum is local, and the same call
    gives the same law.

    Parameters
    ----------
    design
        The result of `lqr`, `lqg` or `lqi`, or a `FeedbackLaw`. It may be unstable on some corners. Of a
        `Schedule`, all points are tuned together. With ``parameters``, it is a function that returns a
        design.
    plants, goals
        As for `assess`. Between the points of a schedule, a function for the plants is searched for misses.
    minimize : str, Gain, Passivity or StepPeak, optional
        The figure whose worst value over the plants is made best, once the goals are met. One that a goal
        bounds from below is made large. With None, it is the worst ratio of a figure to its goal, until each
        has a fifth to spare.
    parameters : dict, optional
        The function's arguments that are tuned, with their starts: real or complex numbers, or arrays.
        Nothing else moves. The function may raise for any values but the start.
    bounds : dict, optional
        For some real parameters, ``(low, high)``, with None for an open end.
    anti_windup : {"reference", "conditioning", "deadbeat"}, optional
        The rule of a tuned servo. By default it is the start's, if `lqi` was given one. If not, integrators
        get the realizable reference, where that exists and cannot latch below 95% of the limit.
    frequencies, band
        As for `assess`.
    callback : callable, optional
        Called after each round with the `Assessment` of the best law so far.

    Returns
    -------
    FeedbackLaw or Schedule
        It is no worse than the start by these measures, in order: stability, the 30 degrees if they apply,
        the worst ratio of a figure to a goal that it misses, the step's shape, and the objective. For a
        function, ``law.parameters`` has the arguments. After Ctrl-C it is the best so far, with a warning.

    Raises
    ------
    TypeError
        For a plan.
    ValueError
        As for `assess`. Also for more than 1,000 free gains, a loop of more than 100 complex states, more
        than 1.5 million for the gains times the square of the states, or neither a goal nor an objective.

    Warns
    -----
    UserWarning
        With each goal that is missed, its corner and its value. With each figure that had no goal and is
        twice as bad, or worse by 10 points. Also if the search stops short of a stationary point, if a
        lightly damped zero has moved, or if the anti-windup that was asked for is not safe.

    References
    ----------
    Apkarian and Noll 2006; Hanus, Kinnaert and Henrotte 1987.

    Examples
    --------
    >>> corners = [sample(-1, gain, dt=0.1, delay=1) for gain in (0.8, 1.2)]
    >>> def pi(kp, ki):
    ...     return error_feedback(corners[0], WidelyLinearSystem(1, ki, 1, kp))
    >>> goals = {"sensitivity_peak": 1.6}
    >>> law = tune(pi, corners, goals, minimize="disturbance_area", parameters={"kp": 2.5, "ki": 0.35})
    >>> assess(pi(**law.parameters), corners, goals).ok
    True
    """
    built = _function_space(design, parameters, bounds, anti_windup)
    start = built.design(np.zeros(built.size)) if built else _as_tunable(design)
    first = start._table()
    _require_rule(anti_windup, first)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function; got {describe(callback)}.")
    job = _as_job(start, plants, goals, minimize, frequencies, band)

    space = built or GainSpace(first, [corner.plant for corner in job.corners])
    _require_small(job.corners, space.size)
    whole = job.specification
    chosen = first_corners(whole, first) if is_function(plants) else list(range(len(whole.corners)))
    search = Search(space, replace(job, specification=whole.chosen(chosen)))
    found = _run(swept(search, space, whole, chosen), search, callback)

    steps = search.best.steps
    if built:
        table = built.design(steps)._table()
    else:
        table, faults = _finished(first, space, steps, job, anti_windup)
        found += faults

    sheet = _sheet(job, [corner.under(table) for corner in job.corners], quietly=False)
    issued = emit([*sheet.warnings, *misses(sheet, job, table), *spent(first, sheet, job), *found])

    laws = _laws(table, job.corners)
    if isinstance(start, Schedule):
        return Schedule(start.points, tuple(laws), issued)
    return replace(laws[0], _parameters=tuple(built.parameters.at(steps).items())) if built else laws[0]


def _function_space(design: Any, parameters: Any, bounds: Any, anti_windup: Any) -> ParameterSpace | None:
    if parameters is None:
        if is_function(design):
            raise TypeError(
                "design is a function, so parameters must give the start of each argument to tune."
            )
        if bounds is not None:
            raise TypeError("bounds is for parameters, which were not given. Bound a figure in goals.")
        return None

    if not is_function(design):
        raise TypeError(f"design must be a function of the parameters; got {describe(design)}.")
    if anti_windup is not None:
        raise TypeError("anti_windup is not for parameters: the function's own design has its anti-windup.")
    return ParameterSpace(design, Parameters(parameters, bounds))


def _as_tunable(design: object) -> TimeInvariant | Schedule:
    if isinstance(design, TimeInvariant | Schedule):
        return design
    if isinstance(design, Feedback):
        raise TypeError(
            "design is a plan, whose loop varies in time and has no figures. Tune the result of lqr."
        )
    kinds = "the result of lqr, lqg or lqi, a FeedbackLaw, a Schedule or a function"
    raise TypeError(f"design must be {kinds}; got {describe(design)}.")


def _require_rule(anti_windup: Any, start: Table) -> None:
    require_choice("anti_windup", anti_windup, "reference", "conditioning", "deadbeat", None)
    if anti_windup and not isinstance(start.parts[0].own, InternalModel):
        raise ValueError("anti_windup is for a servo from lqi. A compensator of your own keeps its own rule.")


def _as_job(
    start: TimeInvariant | Schedule, plants: Any, goals: Any, minimize: Any, frequencies: Any, band: Any
) -> Job:
    specification = as_specification(start, plants, goals, frequencies)
    job = Job(specification, None if minimize is None else as_figure("minimize", minimize), as_band(band))
    if not job.asked:
        raise ValueError("goals or minimize must say what is wanted; got neither.")
    require_fit(job.asked, job.corners)
    return job


def _require_small(corners: list[Corner], gains: int) -> None:
    states = max(corner.plant.nstates + corner.law.sizes["memory"] for corner in corners)
    if states > MOST_STATES:
        raise ValueError(
            f"design and plants make a loop of {states} states, and tune works with up to {MOST_STATES}. "
            "Reduce the models, and assess the result on the whole ones."
        )
    if gains * states**2 > MOST_WORK:
        raise ValueError(
            f"design has {gains} free gains, and in a loop of {states} states tune works with up to "
            f"{MOST_WORK // states**2}. Reduce its model, or tune its weights with parameters=."
        )


def _run(
    rounds: Iterator[None], search: Search, callback: Callable[[Assessment], object] | None
) -> list[Warning]:
    progress = Progress()
    try:
        for _ in rounds:
            progress.after_round(search)
            if callback is not None:
                callback(_sheet(search.job, search.best.corners, quietly=True))
    except KeyboardInterrupt:
        return [UserWarning(_INTERRUPTED)]
    finally:
        progress.close()
    return [UserWarning(_SHORT)] if search.is_short else []


def _finished(
    first: Table, space: Space, steps: Array, job: Job, anti_windup: str | None
) -> tuple[Table, list[Warning]]:
    """The tuned gains with their anti-windup, and what there is to say of them."""
    table = space.table(steps)
    assert table is not None
    if table is first and anti_windup is None:
        return replace(first), []
    table, faults = with_new_anti_windup(table, job.corners, anti_windup)
    return table, faults + moved_notches(first, table)


def _sheet(job: Job, corners: list[Corner], quietly: bool) -> Assessment:
    """The default margin is one of its goals."""
    goals = job.kept | job.specification.goals
    for figure, bounds in job.kept.items():
        goals[figure] = np.fmax(bounds, goals[figure])
    verdicts = verdicts_of(corners, every_figure([*goals, *job.asked]), job.band, quietly)
    return sheet_of(corners, verdicts, goals, job.band)


def _laws(table: Table, corners: list[Corner]) -> list[FeedbackLaw]:
    """One for each point, which remembers the corners from there up to the next."""
    laws = []
    for point, parts in enumerate(table.parts):
        places = [(corner, table.locate(corner.parameter)) for corner in corners]
        own = [(one.plant, one.parameter if at.share else None) for one, at in places if at.point == point]
        laws.append(FeedbackLaw._of(replace(parts, tuned_for=tuple(own))))
    return laws
