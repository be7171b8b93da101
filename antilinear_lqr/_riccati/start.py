"""The starting matrices of the iteration.

Chiang and Fan start in ``S>=``: at a ``Y`` with ``Y - T' ~Y T >= H + F' R F`` for a stabilizing gain ``F``.
That needs such a gain, so we first try ``Y = H``, which is enough if ``(A, H)`` is detectable.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .._numerics.linalg import Array, identity, mul, norm, power_of_two, solve, to_single
from .._numerics.multiword import Multiword
from .._numerics.smith import smith_solve
from .diagnose import require_stabilizable
from .equation import Equation, evaluate
from .error_estimate import LARGE
from .iterate import SINGLE_GROWTH, Start, iterate
from .options import Options

# With few inputs, the loop is looked at over this many steps for too much transient growth.
_LOOK_AHEAD = 16, 48
# Weights that differ by more than this leave the lightly weighted states no digits in single precision.
_WEIGHT_RANGE = 1e-6
# The square-root iteration gives up after this many steps, or when its factor has no digits left to spare.
_ROOT_STEPS = 256
_ROOT_SIZE = 1e15


def starts(eq: Equation, options: Options) -> Iterator[Start]:
    """The starts to try, cheapest first."""
    yield from _cheap_starts(eq, options)
    if options.only_initial:
        return
    start = _upper_start(eq)
    if start:
        yield start


def _cheap_starts(eq: Equation, options: Options) -> Iterator[Start]:
    """Starts that cost nothing, but lead to the maximal solution only if the weights see every unstable mode.

    ``H`` is the plain iteration's first step from zero. Starting there and not at zero keeps ``G``
    small however cheap the control is, which saves digits, and allows a singular ``R``.
    """
    if options.initial is not None:
        yield Start(options.initial, Multiword.of(options.initial))
    elif options.method != "fpi":  # which would take too long to find out that it has failed
        # Iterates that a user will see or keep are always in double precision.
        unseen = options.method == "afpi" and not options.residuals and options.refine is not False
        early_stop = unseen and len(eq.A) >= LARGE
        if early_stop and _suits_single(eq):
            yield Start(eq.H, single=True, early_stop=True)
        yield Start(eq.H, early_stop=early_stop)


def _suits_single(eq: Equation) -> bool:
    """False if the weights span a wide range, or if no feedback can prevent a large transient growth.

    In k steps the inputs reach only k m directions, and outside those the state grows as it does left alone.
    """
    weights = np.abs(eq.H.diagonal())
    n, m = eq.B.shape
    if ((weights > 0) & (weights < _WEIGHT_RANGE * weights.max())).any():
        return False

    steps = min(n // (4 * m), max(_LOOK_AHEAD))
    if steps < min(_LOOK_AHEAD):
        return True

    A = to_single(eq.A)
    free = np.random.default_rng(0).standard_normal((n, 2))
    path = [to_single(np.hstack([eq.B / (norm(eq.B) or 1.0), free / norm(free)]))]
    for _ in range(steps):
        path.append(mul(A, path[-1].conj()))

    reached = np.hstack([*(block[:, :m] for block in path[:-1]), path[-1][:, m:]])
    return norm(scipy.linalg.qr(reached, mode="r", check_finite=False)[0][steps * m :]) <= SINGLE_GROWTH


def _upper_start(eq: Equation) -> Start | None:
    """A start in the paper's set S>=, from which the iterates fall to the maximal solution if there is one.

    It is the cost matrix of a stabilizing gain, found with unit weights. None if no such gain is found.
    """
    n, m = eq.B.shape
    scales = power_of_two(np.abs(eq.B).max(axis=0))
    for F in _candidate_gains(Equation(eq.A, eq.B / scales, identity(n, eq.A), identity(m, eq.A))):
        with contextlib.suppress(Breakdown):
            Y = _cost_of(eq, Multiword.of(F / scales[:, None]))
            return Start(Y.high, Y, stabilizing=True)
    return None


def _cost_of(eq: Equation, F: Multiword) -> Multiword:
    stage = Multiword.of(eq.H) + F.adjoint() @ (Multiword.of(eq.R) @ F)
    if eq.S is not None:
        cross = Multiword.of(eq.S) @ F
        stage = stage - cross - cross.adjoint()
    return smith_solve(Multiword.of(eq.A) - Multiword.of(eq.B) @ F, stage.hermitian_part())[0]


def _candidate_gains(unit: Equation) -> Iterator[Array]:
    with contextlib.suppress(Breakdown):
        yield evaluate(unit, iterate(unit, Start(unit.H), Options())).F
    require_stabilizable(unit)

    # On a barely controllable plant X is too ill-conditioned for doubling. The plain iteration on its
    # square root Z, with X = Z' Z, is slower but needs only half the digits.
    n, m = unit.B.shape
    Z = unit.H
    step = np.hstack([unit.B, unit.A])
    eye = identity(n + m, unit.A)

    for count in range(1, _ROOT_STEPS + 1):
        triangle = scipy.linalg.qr(np.vstack([mul(Z.conj(), step), eye]), mode="r", check_finite=False)[0]
        Z = triangle[m : m + n, m:]
        if not norm(Z) < _ROOT_SIZE:
            return
        if count >= 16 and count.bit_count() == 1:  # each trial costs a series, so space them out
            yield solve(triangle[:m, :m], triangle[:m, m:])
