"""Solving with a Hermitian matrix in extended precision, however ill conditioned it is."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .._errors import Breakdown
from .linalg import EPS, Array, hmul, mul, norm, power_of_two
from .precise import Wide

# Below this condition number, each correction in double precision gains at least eight digits.
_EASY = 1e8


class Divisor:
    """A Hermitian ``M``, with a ``V`` for which ``V' M V`` is nearly a diagonal of signs.

    Each round takes ``V`` from the eigenvectors in double precision, which lowers the condition number by
    about 16 digits. Raises `Breakdown` if, scaled to a unit diagonal, ``M`` has an eigenvalue below
    ``least``.
    """

    def __init__(self, M: Wide, least: float) -> None:
        size = np.abs(M.high)
        # An indefinite matrix may have zeros on its diagonal; such rows are measured by their largest entry.
        d = power_of_two(np.sqrt(np.where(size.diagonal() > 0, size.diagonal(), size.max(axis=1))))
        self._units, self._M = d[:, None], M.map(lambda word: word / d[:, None] / d)
        rest, V = self._M.high, None
        while True:
            if not math.isfinite(norm(rest)):
                raise Breakdown("singular matrix")
            values, vectors = scipy.linalg.eigh(rest, check_finite=False)
            sizes = np.abs(values)
            step = Wide.of(vectors / np.sqrt(np.maximum(sizes, EPS * max(sizes.max(), 1))), M.slices)
            V = step if V is None else V @ step
            if not np.square(np.abs(V.high)).sum(axis=0).max() * least < 1:
                raise Breakdown("singular matrix")
            if sizes.min() * _EASY > max(sizes.max(), 1):
                break
            rest = (V.adjoint() @ (self._M @ V)).high
        self._V, self._signs, self._is_easy = V, np.sign(values)[:, None], V is step

    @property
    def is_positive(self) -> bool:
        return bool((self._signs > 0).all())

    def solve(self, B: Wide) -> Wide:
        """``M^-1 B``, as far as the precision and the condition number allow."""
        B = B.map(lambda word: word / self._units)
        X, previous = self._rough(B), math.inf
        while True:
            step = self._rough(B - self._M @ X)
            X, size = X + step, norm(step.high)
            if size <= _EASY * self._M.unit * norm(X.high) or not size < previous / 2:
                return X.map(lambda word: word / self._units)
            previous = size

    def roughly(self, B: Wide) -> Array:
        """``M^-1 B`` to eight digits or more."""
        return self._rough(B.map(lambda word: word / self._units)).high / self._units

    def _rough(self, B: Wide) -> Wide:
        if self._is_easy:
            return Wide.of(mul(self._V.high, self._signs * hmul(self._V.high, B.high)), self._M.slices)
        return self._V @ (self._V.adjoint() @ B).map(lambda word: self._signs * word)
