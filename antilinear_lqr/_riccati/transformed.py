"""The transformed DARE with all its coefficients written out, as the paper gives them."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._numerics.hermitian_solver import HermitianSolver
from .._numerics.linalg import Array, adjoint, hermitian_part, mul, solve
from .._numerics.multiword import Multiword
from .equation import Equation, cost_to_go
from .precise import precise_point, slices_for
from .scaling import balance


def transformed_dare(eq: Equation) -> tuple[Array, Array, Array, Array, Array]:
    """Its A, B, G, H and R, for no cross weight. Raises `Breakdown` if ``R`` or ``R_H`` is singular."""
    H, _, T, R_H, _ = cost_to_go(eq, eq.H)
    B = np.hstack([eq.B.conj(), mul(eq.A.conj(), eq.B)])
    R = scipy.linalg.block_diag(eq.R.conj(), R_H)
    return mul(eq.A.conj(), T), B, hermitian_part(mul(B, solve(R, adjoint(B)))), H, R


def precise_dare(eq: Equation) -> tuple[Array, Array, Array, Array, Array]:
    """The same to the last digits, which a heavy ``H`` takes from a double."""
    scaling = balance(eq)
    d, scaled = scaling.states, scaling.equation(eq)
    A, B, H, R = (Multiword.of(M, slices_for(scaled, scaled.H)) for M in scaled[:4])
    _, T, change, solver = precise_point(scaled, H)
    AB = A.conj() @ B
    reach = (B @ HermitianSolver(R, R.roundoff).solve(B.adjoint())).conj() + AB @ solver.solve(AB.adjoint())
    loop, G = (A.conj() @ T).high, reach.hermitian_part().high
    wide_B, R_H = AB.high, (R + B.adjoint() @ H.conj() @ B).hermitian_part().high
    if d is not None and (e := scaling.inputs) is not None:
        loop, G = loop * (d[:, None] / d), G * d[:, None] * d
        wide_B, R_H = wide_B * (d[:, None] / e), R_H / e[:, None] / e
    H_hat = scaling.to_user((H + change).high)
    return loop, np.hstack([eq.B.conj(), wide_B]), G, H_hat, scipy.linalg.block_diag(eq.R.conj(), R_H)
