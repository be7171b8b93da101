"""The Riccati difference equation ``X[k] = Ric(X[k + 1])`` of dynamic programming (Kalman 1960).

A heavy terminal weight cancels within a few steps, and takes the digits of what remains with it. So we run
it in double precision only where a running error bound allows. The steps before that are taken in two
multiword precisions at once, which are raised until they agree.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._errors import Breakdown, NoSolutionError, RiccatiError
from .._numerics.linalg import EPS, Array, adjoint, cholesky_solve, hmul, identity, mul, norm, ratio
from .._numerics.multiword import SLICE_BITS, Multiword
from .equation import Equation, riccati_operator
from .extended_precision import MAX_SLICES, MultiwordEvaluation, evaluate_convex, slices_for
from .scaling import balance

# The error that is accepted. It leaves room below the promised 1e-10.
_GOAL = 1e-11
# The finer of the two precisions has this many more slices.
_FINER = 2
# They must agree this well, and the coarse one may by luck be this many times better than its precision.
_AGREED = 1e-6
_SAFETY = 100
# Past this size the slices of X would overflow.
_LARGEST = 1e280


def solve_backward(eq: Equation, terminal: Array, horizon: int) -> tuple[Array, Array, float]:
    """The gains, the cost matrices, and an estimate of the largest relative error among them."""
    n, m = eq.B.shape
    F = np.empty((horizon, m, n), eq.A.dtype)
    X = np.empty((horizon + 1, n, n), eq.A.dtype)
    X[horizon] = terminal
    with np.errstate(all="ignore"):
        done = 0
        error = 0.0
        multiword = _multiword_steps(eq, F, X)
        while done < horizon:
            left = horizon - done
            taken, estimate = _double_steps(eq, F[:left], X[: left + 1])
            if taken == left:
                return F, X, max(error, estimate)
            goal = min(horizon, 2 * done + taken + 1)
            done, error = next(step for step in multiword if step[0] >= goal)
    return F, X, error


def _double_steps(eq: Equation, F: Array, X: Array) -> tuple[int, float]:
    """Fill in from the end while that is accurate. Returns the number of steps, and their error.

    ``error_bound`` bounds the error of X in the semidefinite order. Each step carries it through the loop,
    and adds roundings, which go with the diagonal of X and so do not depend on units.
    """
    A, B, H, R = (np.abs(M) for M in eq[:4])
    n, m = B.shape
    S = np.zeros_like(B) if eq.S is None else np.abs(eq.S)
    Bh = adjoint(eq.B)
    error_bound = np.zeros_like(eq.A)
    worst = EPS / 2
    diagonal = np.diag_indices(n)
    state_weight = _diagonal_bound(H)
    input_weight = _diagonal_bound(R)
    eye = identity(m, eq.A)

    for taken, k in enumerate(reversed(range(len(F)))):
        try:
            X[k], F[k], T, _, factor = riccati_operator(eq, X[k + 1], joseph_form=True)
        except Breakdown:
            factor = None

        if factor is None:
            return taken, worst
        d = _diagonal_bound(np.abs(X[k + 1]))
        gain = np.abs(F[k])
        inverse = cholesky_solve(factor, eye)
        input_scale = (d[:, None] * B).sum(axis=0) + input_weight
        open_loop = (d[:, None] * A).sum(axis=0)
        closed_loop = open_loop + (input_scale[:, None] * gain).sum(axis=0)
        gain_scale = (np.abs(inverse) * input_scale).sum(axis=1)
        rounded = EPS * (norm(gain_scale) * norm(closed_loop) + norm(mul(np.abs(inverse), S.T)))
        error_bound[diagonal] += EPS * d * d
        sensitivity = mul(inverse, Bh)
        error_bound = error_bound.conj()
        coupling = abs(np.vdot(sensitivity, mul(sensitivity, error_bound)))
        error_bound = hmul(T, mul(error_bound, T))
        carried = math.sqrt(coupling) * math.sqrt(abs(error_bound.trace()))

        # The cost is stationary in the gain, and T is rounded as much as its terms are.
        through_inputs = (input_weight[:, None] * gain).sum(axis=0)
        stage = (d[:, None] * np.abs(T)).sum(axis=0) + through_inputs + state_weight
        second_order = EPS * closed_loop * closed_loop * EPS * (gain_scale * input_scale).sum()
        terms = stage * stage + closed_loop * _diagonal_bound(np.abs(X[k])) + (S.T * gain).sum(axis=0)
        error_bound[diagonal] += EPS * terms + second_order
        error = max(ratio(norm(error_bound), norm(X[k])), ratio(rounded + carried, norm(F[k])))
        if not (error <= _GOAL and EPS * (gain_scale * input_scale).sum() < 1e-3 and norm(X[k]) < _LARGEST):
            return taken, worst
        worst = max(worst, error)
    return len(F), worst


def _diagonal_bound(W: Array) -> Array:
    """The ``d`` with ``W[i, j] <= d[i] d[j]``: for a semidefinite matrix, the root of its diagonal."""
    d = np.sqrt(W.diagonal())
    if (2 * d[:, None] * d >= W).all():
        return d
    return np.sqrt(W.max(axis=1))


def _multiword_steps(eq: Equation, F: Array, X: Array) -> Iterator[tuple[int, float]]:
    """Fill in from the end. After each step, yield how many are done and their largest error."""
    scaling = balance(eq, X[-1])
    scaled = scaling.equation(eq)
    terminal = scaling.to_solver(X[-1])
    slices = min(slices_for(scaled, terminal), MAX_SLICES - _FINER)
    failed = 0  # a step that has no minimum again, in twice the precision, truly has none

    while True:
        last = slices + _FINER >= MAX_SLICES
        worst = EPS / 2
        pair = [Multiword.of(terminal, slices), Multiword.of(terminal, slices + _FINER)]
        for done, k in enumerate(reversed(range(len(F))), 1):
            points = [_point(scaled, later) for later in pair]
            if points[1] is None and (last or done == failed):
                raise NoSolutionError(
                    f"The cost has no unique minimum over the input at step {k}: conj(R) + B^H X[{k + 1}] B "
                    "is not positive definite to working precision. Raise R or terminal, or shorten horizon."
                )
            if points[1] is None or (points[0] is None and not last):
                failed = done if points[1] is None else 0
                break

            coarse = points[0] or points[1]
            fine = points[1]
            pair = [pair[0] + coarse.residual, pair[1] + fine.residual]
            F[k] = scaling.gain_to_user(fine.F.high)
            X[k] = scaling.to_user(pair[1].high)
            if not max(norm(X[k]), norm(pair[1].high)) < _LARGEST:
                raise RiccatiError(
                    f"The cost overflows at step {k}: an unstable mode is out of the inputs' reach, or the "
                    "weights are too large. Shorten horizon, or scale the weights down."
                )

            gaps = scaling.gain_to_user((coarse.F - fine.F).high), scaling.to_user((pair[0] - pair[1]).high)
            gap = max(map(ratio, map(norm, gaps), _reference_norms(eq, F[k], X[k], X[-1])))
            if points[0] is None:
                gap = math.inf

            # If the coarse one has a few digits, the fine one has as many more as its precision does.
            if gap > _AGREED and not last:
                break

            worst = max(worst, gap if gap > _AGREED else gap * 2.0 ** (-SLICE_BITS * _FINER) * _SAFETY)
            yield done, worst
        else:
            return
        slices = min(2 * slices, MAX_SLICES - _FINER)


def _point(eq: Equation, X: Multiword) -> MultiwordEvaluation | None:
    try:
        return evaluate_convex(eq, X, min_eigenvalue=0.0)
    except Breakdown:
        return None


def _reference_norms(eq: Equation, F: Array, X: Array, terminal: Array) -> tuple[float, float]:
    """The norms of ``F`` and ``X``, but no less than what rounding the data twice over would make of zero."""
    B = norm(eq.B)
    R = norm(eq.R)
    weight = norm(eq.H) or min(norm(terminal), ratio(R, B * B) or math.inf)
    return max(norm(F), EPS**2 * min(ratio(norm(eq.A), B), 1e300)), max(norm(X), EPS**2 * weight)
