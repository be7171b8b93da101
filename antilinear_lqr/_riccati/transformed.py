"""The transformed DARE with all its coefficients written out, as the paper gives them."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._numerics.linalg import Array, adjoint, hermitian_part, mul, solve
from .equation import Equation, cost_to_go


def transformed_dare(eq: Equation) -> tuple[Array, Array, Array, Array, Array]:
    """Its A, B, G, H and R, for no cross weight. Raises `Breakdown` if ``R`` or ``R_H`` is singular."""
    H, _, T, R_H, _ = cost_to_go(eq, eq.H)
    B = np.hstack([eq.B.conj(), mul(eq.A.conj(), eq.B)])
    R = scipy.linalg.block_diag(eq.R.conj(), R_H)
    return mul(eq.A.conj(), T), B, hermitian_part(mul(B, solve(R, adjoint(B)))), H, R
