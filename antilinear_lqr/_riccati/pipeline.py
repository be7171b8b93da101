"""The one route to the maximal solution: start, iterate, refine, diagnose."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from .._errors import RiccatiError
from .._numerics.controllability import UncontrollableMode
from .._numerics.linalg import Array, norm
from . import diagnose, easy
from .diagnose import Wording
from .equation import Equation
from .estimate import Outcome
from .iterate import OutOfIterations, iterate
from .monitor import Monitor
from .options import Options
from .refine import assess, unrefined
from .scaling import balance
from .start import starts

_DEFAULTS, _REGULATOR = Options(), Wording()


# Turns a hidden mode of the equation into that of the plant behind it, and gives the labels of its states.
Naming = Callable[[UncontrollableMode], tuple[UncontrollableMode, list[str]]]


class Result(NamedTuple):
    X: Array
    F: Array
    error_estimate: float
    history: tuple[Array, Array | None]
    refinements: int
    warnings: list[Warning]


def solve(
    eq: Equation, options: Options = _DEFAULTS, wording: Wording = _REGULATOR, naming: Naming | None = None
) -> Result:
    """The maximal solution, with the warnings that must be issued with it, or a `RiccatiError`."""
    if options.initial is None and options == _DEFAULTS and (found := easy.solve_one(eq)):
        X, F, error, changes = found
        return Result(X, F, error, (changes, None), 0, [])
    monitor = Monitor(eq, options)
    with np.errstate(all="ignore"):
        scaling = monitor.scaling = balance(eq)
        if options.initial is not None:
            options = options._replace(initial=scaling.to_solver(options.initial))
        try:
            outcome = _search(scaling.equation(eq), options, monitor, wording)
        except diagnose.Unreachable as hidden:
            mode = hidden.mode._replace(direction=scaling.direction_to_user(hidden.mode.direction))
            mode, labels = naming(mode) if naming else (mode, None)
            raise diagnose.not_stabilizable(mode, labels, wording) from None
        X, F = scaling.to_user(outcome.X), scaling.gain_to_user(outcome.F)
        if not math.isfinite(norm(X) + norm(F)):
            raise RiccatiError("The Riccati solution overflows double precision. Scale the weights down.")
        notices = diagnose.notices(outcome, options.refine, wording)
    return Result(X, F, outcome.error, monitor.history(), outcome.refinements, notices)


def _search(eq: Equation, options: Options, monitor: Monitor, wording: Wording) -> Outcome:
    """Start, iterate and refine until a solution is settled; then diagnose the best one."""
    best, X, stabilized = None, eq.H, False
    for start in starts(eq, options):
        stabilized |= start.stabilizing
        try:
            last = iterate(eq, start, options, monitor)
        except OutOfIterations as stop:
            _blame_options(eq, stop.X, options, monitor, wording, exhausted=True)
        outcome = assess(eq, last, start, options.refine, monitor.scaling)
        if best is None or (outcome and outcome.error < best.error):
            best, X = outcome, last
        if best and best.is_settled:
            break
    if best is None and options.only_initial:
        _blame_options(eq, X, options, monitor, wording)
    best = diagnose.require_solution(eq, best, stabilized or options.only_initial, wording)
    if best is None:
        raise diagnose.not_reached(monitor.scaling.to_user(X), monitor.iterations, wording)
    return _as_iterated(eq, X, best, monitor) if options.refine is False else best


def _as_iterated(eq: Equation, X: Array, refined: Outcome, monitor: Monitor) -> Outcome:
    """For ``refine=False``: the last iterate, with the refined solution only as its yardstick."""
    outcome = refined if refined.X is X else unrefined(eq, X, refined, monitor.scaling)
    if outcome is None:
        raise diagnose.not_reached(monitor.scaling.to_user(X), monitor.iterations)
    return outcome


def _blame_options(
    eq: Equation, X: Array, options: Options, monitor: Monitor, wording: Wording, exhausted: bool = False
) -> NoReturn:
    """Raise for a search that the user's options stopped at ``X``, unless the problem itself is at fault."""
    retry = Monitor(eq, _DEFAULTS)
    retry.scaling, X = monitor.scaling, monitor.scaling.to_user(X)
    _search(eq, _DEFAULTS, retry, wording)
    if exhausted:
        raise diagnose.out_of_iterations(X, monitor.iterations, options.method) from None
    raise diagnose.not_reached(X, monitor.iterations)
