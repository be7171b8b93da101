"""The one route to the maximal solution: start, iterate, refine, diagnose."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import RiccatiError, warn
from .._linalg import Array, norm
from . import diagnose
from .diagnose import Notice, Wording
from .equation import Equation
from .estimate import Outcome
from .iterate import OutOfIterations, Start, iterate
from .monitor import Monitor
from .options import History, Options
from .refine import assess, unrefined
from .scaling import Scaling, balance
from .start import cheap_starts, upper_start

_DEFAULTS, _REGULATOR = Options(), Wording()


class Result(NamedTuple):
    X: Array
    F: Array
    error_estimate: float
    history: History
    refinements: int
    notices: list[Notice]


def solve(eq: Equation, options: Options = _DEFAULTS, wording: Wording = _REGULATOR) -> Result:
    """The maximal solution, with a warning if there is any doubt about it, or a `RiccatiError`."""
    result = solve_quietly(eq, options, wording)
    for message, category in result.notices:
        warn(message, category)
    return result


def solve_quietly(eq: Equation, options: Options = _DEFAULTS, wording: Wording = _REGULATOR) -> Result:
    """`solve`, with the warnings returned and not issued."""
    monitor = Monitor(eq, options)
    with np.errstate(all="ignore"):
        scaling = monitor.scaling = balance(eq)
        if options.initial is not None:
            options = options._replace(initial=scaling.to_solver(options.initial))
        outcome = _search(scaling.equation(eq), scaling, options, monitor, wording)
        X, F = scaling.to_user(outcome.X), scaling.gain_to_user(outcome.F)
        if not math.isfinite(norm(X) + norm(F)):
            raise RiccatiError("The Riccati solution overflows double precision. Scale the weights down.")
        notices = diagnose.notices(outcome, options.refine, wording)
    return Result(X, F, outcome.error, monitor.history(), outcome.refinements, notices)


def _search(eq: Equation, scaling: Scaling, options: Options, monitor: Monitor, wording: Wording) -> Outcome:
    """Try each start until one gives a settled solution, and return the best."""
    best, X, start = None, eq.H, None
    only_initial = options.initial is not None and options.refine is False
    try:
        for start in _starts(eq, options, only_initial):
            if start is None:
                break
            last = iterate(eq, start, options, monitor)
            outcome = assess(eq, last, start, options.refine, scaling)
            if best is None or (outcome and outcome.error < best.error):
                best, X = outcome, last
            if best and best.is_settled:
                break
    except OutOfIterations as stop:
        _search_by_default(eq, scaling, wording)
        raise diagnose.out_of_iterations(
            scaling.to_user(stop.X), monitor.iterations, options.method
        ) from None
    if only_initial and best is None:
        _search_by_default(eq, scaling, wording)
    elif (best := diagnose.require_solution(eq, best, start is not None, wording)) is None:
        raise diagnose.not_reached(scaling.to_user(X), monitor.iterations, wording)
    elif options.refine is False and best.X is not X:
        best = unrefined(eq, X, best, scaling)
    if best is None:
        raise diagnose.not_reached(scaling.to_user(X), monitor.iterations)
    return best


def _starts(eq: Equation, options: Options, only_initial: bool) -> Iterator[Start | None]:
    """The starts, cheapest first. The last is None if no stabilizing gain is found."""
    yield from cheap_starts(eq, options)
    if not only_initial:
        yield upper_start(eq)


def _search_by_default(eq: Equation, scaling: Scaling, wording: Wording) -> None:
    """Raise if the problem itself, and not the user's choice of options, is what stopped the search."""
    _search(eq, scaling, _DEFAULTS, Monitor(eq, _DEFAULTS), wording)
