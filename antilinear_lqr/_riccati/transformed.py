"""The transformed DARE ``X = Ric(Ric(X))`` of Chiang and Fan, with its coefficients written out.

With ``R_H = R + B' ~H B`` they are::

    A_hat = ~A (A - B R_H^-1 B' ~H A),    B_hat = [~B, ~A B],    R_hat = diag(~R, R_H),
    G_hat = B_hat R_hat^-1 B_hat',        H_hat = Ric(H)
"""

import numpy as np
import scipy.linalg

from .._numerics.hermitian_solver import HermitianSolver
from .._numerics.linalg import Array
from .._numerics.multiword import Multiword
from .equation import Equation
from .extended_precision import evaluate_multiword, slices_for
from .scaling import balance


def transformed_dare(eq: Equation) -> tuple[Array, Array, Array, Array, Array]:
    """Its A, B, G, H and R, for no cross weight. Raises `Breakdown` if ``R`` or ``R_H`` is singular.

    A heavy ``H`` cancels in them, so they are computed in multiword arithmetic.
    """
    scaling = balance(eq)
    d = scaling.states
    scaled = scaling.equation(eq)
    A, B, H, R = (Multiword.of(M, slices_for(scaled, scaled.H)) for M in scaled[:4])
    _, T, change, solver = evaluate_multiword(scaled, H)
    AB = A.conj() @ B
    G_hat = (B @ HermitianSolver(R, R.roundoff).solve(B.adjoint())).conj() + AB @ solver.solve(AB.adjoint())
    loop = (A.conj() @ T).high
    G = G_hat.hermitian_part().high
    B_hat = AB.high
    R_H = (R + B.adjoint() @ H.conj() @ B).hermitian_part().high
    e = scaling.inputs
    if d is not None and e is not None:
        loop = loop * (d[:, None] / d)
        G = G * d[:, None] * d
        B_hat = B_hat * (d[:, None] / e)
        R_H = R_H / e[:, None] / e

    H_hat = scaling.to_user((H + change).high)
    return loop, np.hstack([eq.B.conj(), B_hat]), G, H_hat, scipy.linalg.block_diag(eq.R.conj(), R_H)
