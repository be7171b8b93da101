"""The transformed DARE with all its coefficients written out, as the paper gives them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._linalg import Array, adjoint, hermitian_part, mul, solve
from .equation import Equation, cost_to_go


@dataclass(frozen=True, eq=False)
class TransformedDARE:
    """The standard equation ``X = A^H X (I + G X)^-1 A + H``, with ``G = B R^-1 B^H``.

    ``B`` has twice the columns of the conjugate equation's, and ``R`` twice the rows and columns.
    """

    A: Array
    B: Array
    G: Array
    H: Array
    R: Array


def transformed_dare(eq: Equation) -> TransformedDARE:
    """Raises `Breakdown` if ``R`` or ``R_H`` is singular. The equation has no cross weight."""
    H, _, T, R_H, _ = cost_to_go(eq, eq.H)
    B = np.hstack([eq.B.conj(), mul(eq.A.conj(), eq.B)])
    R = scipy.linalg.block_diag(eq.R.conj(), R_H)
    return TransformedDARE(mul(eq.A.conj(), T), B, hermitian_part(mul(B, solve(R, adjoint(B)))), H, R)
