"""A closed loop with its quadratic cost, and its diagonal scaling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.balancing import balancing_scales, diagonal_similarity, max_plus_exponents
from .._numerics.linalg import Array, ldexp, mul, under_feedback
from .._numerics.multiword import Multiword

# In bits. In a nearly triangular loop, as of a stiff cascade, balancing would make some costs negligible.
_MAX_BALANCING = 24


class Loop(NamedTuple):
    """``x[k+1] = conj((A - B K) x)``, with the cost ``x'Qx + u'Ru + 2 Re(x'Nu)`` for ``u = -K x``.

    So ``A`` and ``B`` are the conjugates of the plant's, and a cost matrix steps back as ``P -> T' ~P T``.
    """

    A: Array
    B: Array
    K: Array
    Q: Array
    R: Array
    N: Array

    @classmethod
    def of(cls, A: Array, B: Array, F: Array, Q: Array, R: Array, N: Array) -> Loop:
        return cls(A.conj(), B.conj(), F.conj(), Q, R, N)

    def transition(self, slices: int) -> Multiword:
        return Multiword.of(self.A, slices) - Multiword.of(self.B, slices) @ Multiword.of(self.K, slices)

    def stage_cost(self, slices: int) -> Multiword:
        K, Q, R, N = (Multiword.of(M, slices) for M in self[2:])
        return (Q + (K.adjoint() @ R - N - N) @ K).hermitian_part()

    @property
    def stage_terms(self) -> Array:
        """For each unit state, the size of the terms of its stage cost, before any cancel."""
        K = np.abs(self.K)
        return np.abs(self.Q.diagonal()) + (K * (mul(np.abs(self.R), K) + 2 * np.abs(self.N.T))).sum(axis=0)

    @property
    def cancellation(self) -> float:
        """How many rounding errors forming the loop leaves in it."""
        return max(1.0, float((np.abs(self.A) + mul(np.abs(self.B), np.abs(self.K))).max()))

    def balanced(self) -> tuple[Loop, Array]:
        """The loop in units ``2**e`` of its own, which are the same whatever the user's are, and ``e``."""
        T = np.nan_to_num(np.abs(self.A) + mul(np.abs(self.B), np.abs(self.K)))
        # The gain can have any size here, so its terms are not squared.
        through_inputs = (np.abs(self.K.T) * np.sqrt(np.abs(self.R.diagonal()))).max(axis=1)
        output_norms = np.sqrt(np.abs(self.Q.diagonal())) + through_inputs
        exponents = -max_plus_exponents(T.T, np.nan_to_num(output_norms), least_rate=1.0)[0]
        output_norms = np.nan_to_num(ldexp(output_norms, exponents))
        T = np.nan_to_num(diagonal_similarity(under_feedback(*self[:3]), exponents))
        balancing = np.frexp(balancing_scales(T, output_norms=output_norms))[1] - 1
        exponents += balancing.clip(-_MAX_BALANCING, _MAX_BALANCING)
        B = ldexp(self.B, -exponents[:, None])
        inputs = -np.frexp(np.abs(B).max(axis=0) + np.sqrt(np.abs(self.R.diagonal())))[1]
        rows = exponents[:, None]
        columns = inputs[:, None]
        K = ldexp(self.K, exponents - columns)
        N = ldexp(self.N, rows + inputs)
        Q = ldexp(self.Q, rows + exponents)
        R = ldexp(self.R, columns + inputs)
        return Loop(diagonal_similarity(self.A, exponents), ldexp(B, inputs), K, Q, R, N), exponents
