"""From a start ``Y`` to an approximate solution, by one of three methods.

The fixed-point iteration (FPI) is ``X <- Ric(X)``. The accelerated one of order r, AFPI(r), raises the map
``Ric(Ric(.))`` to the power r at each step, so its k-th iterate is the ``2 r^k``-th of FPI (Chiang and Fan,
Algorithm 1). Of order 2 it is the structure-preserving doubling algorithm (Chu, Fan, Lin and Wang 2004). The
Schur method is SciPy's QZ solver on the transformed DARE (Van Dooren 1981).

Our variation: AFPI and the Schur method work on the equation for ``X - Y``. The iterates are the same, but
``A_k`` and ``G_k`` do not grow, and only ``R_Y`` need be invertible.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .._numerics.linalg import EPS, Array, hermitian_part, is_semidefinite, norm, ratio, to_single
from .._numerics.multiword import Multiword
from .._numerics.smith import MAX_DOUBLINGS
from .diagnose import require_stabilizable, suggests_uncontrollable_mode
from .doubling import compose, doubling_step, power, transform
from .equation import Equation, riccati_operator, shift
from .error_estimate import LARGE
from .monitor import Monitor
from .options import Options
from .scaling import SPREAD
from .transformed import transformed_dare

# Single precision is given up on a loop that needs over 2**16 steps to decay, or has this much transient
# growth.
_SINGLE_DOUBLINGS = 16
SINGLE_GROWTH = 5
# It has its five digits when a change is at its rounding level, or is small while the loop contracts.
_SINGLE_ROUNDING = 1e-7
_SINGLE_CHANGE = 1e-2
# From a change this small, one more pass of the same map gets there too, at half the cost of a doubling.
_SINGLE_NEARLY = 2e-2
# A loop of this norm has shrunk all but a few directions.
_CONTRACTED = 3
# A start counts as lying above the solution if Ric(Y) <= Y holds to this share of Y: a few digits of
# rounding.
_ABOVE = 1e-12
# The plain iteration has met rounding when its change is below this, and has stopped shrinking for
# 20 steps plus a quarter of those it took to get there.
_STALLED = 1e-8


class Iterate(NamedTuple):
    X: Array
    update: Array
    """``X`` less the iterate before."""
    change: float
    """The relative size of ``update``."""
    converged: bool


class OutOfIterations(Exception):
    def __init__(self, X: Array) -> None:
        self.X = X


class Start(NamedTuple):
    Y: Array
    upper: Multiword | None = None
    """``Y`` in full precision, if it is meant to lie above the solution."""
    single: bool = False
    """Whether to iterate in single precision, which is twice as fast, and to only a few digits."""
    early_stop: bool = False
    """Whether to stop at the rounding level, which goes with the square of the transient growth."""
    stabilizing: bool = False
    """Whether ``Y`` is the cost of a gain that is known to stabilize."""


def iterate(eq: Equation, start: Start, options: Options, monitor: Monitor | None = None) -> Array:
    """Go from the start as far as the precision allows, and return the last sound iterate.

    That need not be the solution: the refinement stage is the judge.
    """
    X = start.Y
    monitor = monitor or Monitor(eq, options)
    last = math.inf
    if start.single:
        X = to_single(X)

    with contextlib.suppress(Breakdown):
        shifted = shift(Equation(*(to_single(M) for M in eq[:5] if M is not None)) if start.single else eq, X)
        if options.method == "schur":
            return X + _schur(shifted)

        # From Ric(Y) <= Y the iterates must fall. One that rises has been overtaken by rounding, as
        # happens near a double root, or has passed through a pole because there is no solution.
        monotone = start.upper is not None and is_semidefinite(-shifted.H, _ABOVE * norm(X))
        if options.method == "fpi":
            steps = _fpi(eq, X)
        else:
            steps = _afpi(shifted, X, options, start)

        del shifted
        for count, step in enumerate(steps):
            if step.change == math.inf or (monotone and count and step.update.trace().real > 0):
                break
            if monitor.exhausted:
                raise OutOfIterations(X)

            X = step.X
            if monitor.record(X, step.change) or step.converged:
                break

            # A large plant cannot afford to try every start before it is refused.
            untested = len(X) >= LARGE and not monitor.stabilizable
            if untested and suggests_uncontrollable_mode(eq, step.update, last):
                require_stabilizable(eq)
                monitor.stabilizable = True
            last = norm(step.update)
    return X.astype(eq.A.dtype, copy=False)


def _afpi(shifted: Equation, Y: Array, options: Options, start: Start) -> Iterator[Iterate]:
    """Algorithm 1: the k-th iterate is the plain iteration's ``2 order^k``-th."""
    dare = transform(shifted)
    single = start.single
    growth = 1.0
    del shifted

    # The states whose own cost must settle. Refinement sees to those with no weight, unless there is none.
    order = options.order
    watched = (Y.diagonal() != 0) | (options.refine is False)
    for _ in range(math.ceil((_SINGLE_DOUBLINGS if single else MAX_DOUBLINGS) / math.log2(order))):
        outer = power(dare, order // 2)
        step = doubling_step(outer, compose(outer, dare) if order % 2 else outer)
        H = outer.H + step.update
        X = Y + H
        size = max(norm(H), norm(X))
        update = step.update if outer is dare else H - dare.H
        change = ratio(norm(update), size)
        last = change if outer is dare else ratio(norm(step.update), size)
        growth = max(growth, step.loop_norm / math.sqrt(len(X)))
        if single and growth > SINGLE_GROWTH:
            return

        # Once the loop contracts, the error is about the square of the last change.
        contracts = step.loop_norm <= _CONTRACTED
        shrink = min(1.0, step.loop_norm) ** 2
        if single:
            converged = last <= _SINGLE_ROUNDING or (contracts and last <= _SINGLE_CHANGE)
        else:
            rounded = start.early_stop and contracts and last <= math.sqrt(EPS) * growth
            goal = last * shrink if rounded else EPS
            converged = (
                last * shrink <= goal
                and _diagonal_change(step.update, X, Y, watched) * shrink <= goal * SPREAD**2
            )

        yield Iterate(X, update, change, converged)
        if single and contracts and last <= _SINGLE_NEARLY:
            update = outer.H + doubling_step(outer, outer._replace(H=H)).update - H
            yield Iterate(X + update, update, ratio(norm(update), size), True)

        dare = step.complete(H)
        del step, outer, update


def _diagonal_change(update: Array, X: Array, Y: Array, watched: Array) -> float:
    """The largest relative change in the cost of one watched state, which may be lost in that of all."""
    change, now, first = (np.abs(M.diagonal()[watched]) for M in (update, X, Y))
    return float((change / np.maximum(now, first))[change > 0].max(initial=0))


def _fpi(eq: Equation, X: Array) -> Iterator[Iterate]:
    smallest = math.inf
    count = 0
    count_at_smallest = 0
    floor = EPS * norm(X)  # on the way to X = 0, the change would never be small against X itself
    while True:
        image = riccati_operator(eq, X)[0]
        update = image - X
        change = ratio(norm(update), max(norm(image), norm(X), floor))
        count = count + 1
        if change < smallest:
            smallest = change
            count_at_smallest = count

        at_rounding_level = smallest < _STALLED and count > 20 + 1.25 * count_at_smallest
        yield Iterate(image, update, change, change <= 2 * EPS or at_rounding_level)
        X = image


def _schur(shifted: Equation) -> Array:
    A, B, _, H, R = transformed_dare(shifted)
    try:
        D = scipy.linalg.solve_discrete_are(A, B, H, R)
    except ValueError as problem:  # includes LinAlgError
        raise Breakdown("the Schur method failed") from problem

    if not math.isfinite(norm(D)):
        raise Breakdown("the Schur method overflowed")
    return hermitian_part(D)
