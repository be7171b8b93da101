"""The one route to the maximal solution: start, iterate, refine, diagnose."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import RiccatiError, warn
from .._linalg import Array, norm
from .._precise import Wide
from . import diagnose
from .diagnose import Notice, Wording
from .equation import Equation
from .estimate import Outcome
from .iterate import OutOfIterations, iterate
from .monitor import Monitor
from .options import History, Options
from .refine import assess, unrefined
from .scaling import Scaling, balance
from .start import upper_start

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
        outcome = _search(scaling.equation(eq), scaling, options, monitor, wording)
        X, F = scaling.to_user(outcome.X), scaling.gain_to_user(outcome.F)
        if not math.isfinite(norm(X) + norm(F)):
            raise RiccatiError("The Riccati solution overflows double precision. Scale the weights down.")
        notices = diagnose.notices(outcome, options.refine, wording)
    return Result(X, F, outcome.error, monitor.history(), outcome.refinements, notices)


def _search(eq: Equation, scaling: Scaling, options: Options, monitor: Monitor, wording: Wording) -> Outcome:
    """Try each start until one gives a settled solution, and return the best."""
    best, X, Y = None, np.zeros_like(eq.H), None
    try:
        for Y in _starts(eq, scaling, options):
            last = iterate(eq, None if Y is None else Y.high, options, monitor)
            outcome = assess(eq, last, Y, options.refine, scaling)
            if best is None or (outcome and outcome.error < best.error):
                best, X = outcome, last
            if best and diagnose.is_settled(best):
                break
    except OutOfIterations as stop:
        _search_by_default(eq, scaling, wording)
        raise diagnose.out_of_iterations(
            scaling.to_user(stop.X), monitor.iterations, options.method
        ) from None
    only_initial = options.initial is not None and options.refine is False
    if only_initial and best is None:
        _search_by_default(eq, scaling, wording)
    elif (best := diagnose.require_solution(eq, best, Y is not None, wording)) is None:
        raise diagnose.not_reached(scaling.to_user(X), monitor.iterations, wording)
    elif options.refine is False and best.X is not X:
        best = unrefined(eq, X, best, scaling)
    if best is None:
        raise diagnose.not_reached(scaling.to_user(X), monitor.iterations)
    return best


def _search_by_default(eq: Equation, scaling: Scaling, wording: Wording) -> None:
    """Raise if the problem itself, and not the user's choice of options, is what stopped the search."""
    _search(eq, scaling, _DEFAULTS, Monitor(eq, _DEFAULTS), wording)


def _starts(eq: Equation, scaling: Scaling, options: Options) -> Iterator[Wide | None]:
    """The starting matrices, cheapest first; None stands for zero.

    Zero leads to the maximal solution only if the weights see every unstable mode. The plain
    iteration would take too long to find that out.
    """
    if options.initial is not None:
        yield Wide.of(scaling.to_solver(options.initial))
        if options.refine is False:
            return
    elif options.method != "fpi":
        yield None
    if (Y := upper_start(eq)) is not None:
        yield Y
