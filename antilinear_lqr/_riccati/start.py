"""A starting matrix in the paper's set S>=, from which the iterates fall to the maximal solution."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .._linalg import Array, identity, mul, norm, power_of_two, solve
from .._precise import Wide
from .._stein import sum_wide_series
from .equation import Equation, evaluate
from .iterate import iterate
from .options import Options


def upper_start(eq: Equation) -> Wide | None:
    """The cost matrix of some stabilizing gain, or None if no such gain is found.

    The gain comes from unit weights, which see every mode.
    """
    n, m = eq.B.shape
    units = power_of_two(np.abs(eq.B).max(axis=0))
    for F in _candidate_gains(Equation(eq.A, eq.B / units, identity(n, eq.A), identity(m, eq.A))):
        with contextlib.suppress(Breakdown):
            return _cost_of(eq, Wide.of(F / units[:, None]))
    return None


def _cost_of(eq: Equation, F: Wide) -> Wide:
    stage = Wide.of(eq.H) + F.adjoint() @ (Wide.of(eq.R) @ F)
    if eq.S is not None:
        cross = Wide.of(eq.S) @ F
        stage = stage - cross - cross.adjoint()
    return sum_wide_series(Wide.of(eq.A) - Wide.of(eq.B) @ F, stage.hermitian_part())[0]


def _candidate_gains(unit: Equation) -> Iterator[Array]:
    with contextlib.suppress(Breakdown):
        yield evaluate(unit, iterate(unit, None, Options())).F
    # On a barely controllable plant X is too ill-conditioned for doubling. The plain iteration on its
    # square root Z, with X = Z' Z, is slower but needs only half the digits.
    n, m = unit.B.shape
    Z, step, eye = unit.H, np.hstack([unit.B, unit.A]), identity(n + m, unit.A)
    for count in range(1, 257):
        triangle = scipy.linalg.qr(np.vstack([mul(Z.conj(), step), eye]), mode="r", check_finite=False)[0]
        Z = triangle[m : m + n, m:]
        if not norm(Z) < 1e15:
            return
        if count >= 16 and count.bit_count() == 1:
            yield solve(triangle[:m, :m], triangle[:m, m:])
