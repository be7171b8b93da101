"""``M^-1 B`` for a Hermitian, possibly very ill-conditioned ``M``, by iterative refinement.

    X <- X + V S V' (B - M X),    where V' M V is nearly S, a diagonal matrix of signs

The residual is in multiword arithmetic (Ozaki, Ogita, Oishi and Rump 2012). Our variation is the
preconditioner: a congruence ``V`` in place of an LU factorization, since it also gives the inertia of ``M``.
"""

import math

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .linalg import EPS, Array, hmul, mul, norm, power_of_two
from .multiword import Multiword

# Below this condition number, each correction in double precision gains at least eight digits.
_WELL_CONDITIONED = 1e8


class HermitianSolver:
    """The preconditioner ``V`` of one matrix ``M``.

    Each round takes a factor of ``V`` from the eigenvectors in double precision, which lowers the condition
    number by about 16 digits. Raises `Breakdown` if, scaled to a unit diagonal, ``M`` has an eigenvalue of
    modulus below ``min_eigenvalue``.
    """

    def __init__(self, M: Multiword, min_eigenvalue: float) -> None:
        size = np.abs(M.high)
        # An indefinite matrix may have zeros on its diagonal; such rows are measured by their largest entry.
        d = power_of_two(np.sqrt(np.where(size.diagonal() > 0, size.diagonal(), size.max(axis=1))))
        self._scales = d[:, None]
        self._M = M.map(lambda word: word / d[:, None] / d)
        congruent = self._M.high
        V = None

        while True:
            if not math.isfinite(norm(congruent)):
                raise Breakdown("singular matrix")
            values, vectors = scipy.linalg.eigh(congruent, check_finite=False)
            sizes = np.abs(values)
            step = Multiword.of(vectors / np.sqrt(np.maximum(sizes, EPS * max(sizes.max(), 1))), M.slices)
            V = step if V is None else V @ step
            if not np.square(np.abs(V.high)).sum(axis=0).max() * min_eigenvalue < 1:
                raise Breakdown("singular matrix")

            if sizes.min() * _WELL_CONDITIONED > max(sizes.max(), 1):
                break
            congruent = (V.adjoint() @ (self._M @ V)).high

        self._V = V
        self._signs = np.sign(values)[:, None]
        self._is_one_round = V is step

    @property
    def is_positive(self) -> bool:
        return bool((self._signs > 0).all())

    def solve(self, B: Multiword) -> Multiword:
        """``M^-1 B``, as far as the precision and the condition number allow."""
        B = B.map(lambda word: word / self._scales)
        X = self._precondition(B)
        previous = math.inf
        while True:
            step = self._precondition(B - self._M @ X)
            X = X + step
            size = norm(step.high)
            if size <= _WELL_CONDITIONED * self._M.roundoff * norm(X.high) or not size < previous / 2:
                return X.map(lambda word: word / self._scales)
            previous = size

    def approximate(self, B: Multiword) -> Array:
        """``M^-1 B`` to eight digits or more."""
        return self._precondition(B.map(lambda word: word / self._scales)).high / self._scales

    def _precondition(self, B: Multiword) -> Multiword:
        if self._is_one_round:
            return Multiword.of(mul(self._V.high, self._signs * hmul(self._V.high, B.high)), self._M.slices)
        return self._V @ (self._V.adjoint() @ B).map(lambda word: self._signs * word)
