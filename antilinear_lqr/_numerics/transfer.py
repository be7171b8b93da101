"""The transfer function ``H(z) = C (z I - A)^-1 B + D`` on the unit circle.

As in Laub 1981, ``A`` is reduced once, here to ``A - I = U T U^-1`` with a triangular ``T``, so that a
frequency costs one back substitution. ``T`` is diagonal where the eigenvectors are well conditioned, and
otherwise the Schur form. Our variations keep the digits of structured plants. The shift by ``I`` keeps those
of a quickly sampled one. Only the irreducible diagonal blocks are reduced, so a cascade or a delay line is
not mixed up. And a frequency whose residual shows an error, or could hide one in its own rounding, gets
iterative refinement in multiword arithmetic.
"""

from __future__ import annotations

import contextlib
import copy
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from .._errors import Breakdown
from .balancing import balancing_scales, diagonal_similarity
from .linalg import EPS, Array, accumulate, add_product, identity, ldexp, mul, power_of_two, solve
from .multiword import Multiword
from .poles import ON_CIRCLE, eigenvectors, irreducible_blocks, slow_exponents

# The entries of the states for one chunk of frequencies.
_CHUNK_ENTRIES = 2**18
# A block is diagonalized if no eigenvalue has a larger condition number than this.
_MAX_CONDITION = 300
# Refinement starts above this relative error, and works on this many columns at a time.
_GOAL, _REFINED_COLUMNS, _MAX_STEPS = 1e-11, 128, 8
# A response that is not known to this share is given as infinite.
_SINGULAR = 0.1


class Transfer:
    """For real or complex matrices. ``A``, ``B`` and ``C`` are kept in balanced units and in block order."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        blocks, n = irreducible_blocks(A), len(A)
        order = np.concatenate(blocks)
        A, B, C = A[np.ix_(order, order)], B[order], C[:, order]
        exponents = np.frexp(balancing_scales(A, np.abs(B).max(axis=1, initial=0), np.abs(C).max(axis=0)))[1]
        self.A = diagonal_similarity(A, exponents)
        self.B, self.C = ldexp(B, -exponents[:, None]), ldexp(C, exponents)
        self.D, shifted = D, self.A - np.eye(n)
        U, inverse, diagonal = (np.zeros((n, n), complex, order="F") for _ in range(3))
        ends = np.cumsum([len(block) for block in blocks])
        inside = np.zeros((n, n), bool)
        for rows in map(slice, [0, *ends], ends):
            diagonal[rows, rows], U[rows, rows], inverse[rows, rows] = _triangular_form(shifted[rows, rows])
            inside[rows, rows] = True
        self._T = diagonal
        if len(blocks) > 1:
            self._T += mul(inverse, mul(np.where(inside, 0j, shifted), U))
        self._U, self._inverse, self._shifted = U, inverse, np.asfortranarray(shifted, complex)
        self._coupled = np.triu(self._T != 0, 1)
        self._output = mul(self.C.astype(complex), U)
        self.poles = self._T.diagonal() + 1
        self._input, self._sizes = mul(inverse, self.B.astype(complex)), np.abs(shifted)
        self._largest: Any = 0.0
        self.roughness = 0.0
        """The largest relative error that double precision alone has made so far."""

    def with_feedthrough(self, D: Array) -> Transfer:
        other = copy.copy(self)
        other.D, other._largest = D, 0.0
        return other

    def scaled(self, d: Array) -> Transfer:
        """``diag(d) H diag(d)^-1``."""
        return Transfer(self.A, self.B / d, d[:, None] * self.C, d[:, None] * self.D / d)

    def unchecked(self, angle: float) -> Array:
        """``H`` at one angle, in double precision and with no estimate of its error."""
        shifted = np.expm1(1j * angle) * identity(len(self._T), self._T) - self._T
        return add_product(self.D.astype(complex), self._output, blas.ztrsm(1.0, shifted, self._input))

    def __call__(self, angles: Array, inputs: Array | None = None) -> tuple[Array, float]:
        """``H(exp(j angle)) @ inputs`` with the angle last, and its largest `_relative` error."""
        B, D = (np.asarray(M if inputs is None else M @ inputs, complex) for M in (self.B, self.D))
        H, error = np.zeros((*D.shape, len(angles)), complex), 0.0
        step = max(1, _CHUNK_ENTRIES // max(B.size, D.size, 1))
        work = np.empty(B.size * min(step, len(angles)), complex)  # fresh memory costs as much as the solve
        lost: list[float] = []
        with np.errstate(all="ignore"):
            for start in range(0, len(angles) * bool(B.size), step):
                found, errors = self._evaluate(B, D, angles[start : start + step], work)
                found[:, :, ~(errors < _SINGULAR)] = np.inf
                H[:, :, start : start + step], error = found, errors[errors < _SINGULAR].max(initial=error)
                lost += angles[start : start + step][errors >= _SINGULAR].tolist()
        # Rounding splits a repeated pole, and spoils the response around it. With no pole, it is our failure.
        return H, 1.0 if lost and not any(map(self._is_pole, lost)) else error

    def _is_pole(self, angle: float) -> bool:
        z = np.round(np.exp(1j * angle), 15)
        return bool(lapack.zgetrf(self.A - z * np.eye(len(self.A)))[2])

    def _evaluate(self, B: Array, D: Array, angles: Array, work: Array) -> tuple[Array, Array]:
        s, poles = np.expm1(1j * angles), self._T.diagonal()[:, None]
        Y = work[: B.size * len(s)].reshape(*B.shape, len(s))
        Y[...] = mul(self._inverse, B)[:, :, None]
        self._substitute(Y, s)
        H = _times(self._output, Y.reshape(len(Y), -1)).reshape(len(D), -1, len(s)) + D[:, :, None]
        # One combination of the inputs, each of unit size, stands for them all.
        weights = np.exp(2.4j * np.arange(B.shape[1])) / np.maximum(np.abs(B).max(axis=0), 1e-300)
        y, b, d = weights @ Y, B.dot(weights)[:, None], D.dot(weights)[:, None]
        distance, errors = np.abs(s - poles).min(axis=0), np.zeros(len(s))
        finite = np.where(np.isfinite(H), np.abs(H), 0)
        largest = self._largest = np.maximum(self._largest, finite.max(axis=2))
        # If the frequencies that are most at risk have digits to spare, the others need no residual.
        # A small output is at risk beside its terms, and a large state beside the largest output.
        risk = np.abs(y).max(axis=0) / distance
        ranks = np.argsort(np.argsort(-np.fmin([risk, risk / np.abs(weights @ H).min(axis=0)], np.inf)))
        first = ranks.min(axis=0) <= max(len(s) // 12, 16)
        for group in (first, ~first):
            x = _times(self._U, y[:, group])
            residual = b + _times(self._shifted, x) - s[group] * x
            residual += EPS * _times(self._sizes, np.abs(x)) * np.exp(2.4j * np.arange(len(x)))[:, None]
            correction = self._solve(residual, s[group])
            errors[group] = self._relative(correction, x, d, largest.dot(np.abs(weights))[:, None], EPS)
            if errors.max() < _GOAL / 100 or first.all():
                break
        # Near a pole the rounding of z counts too, which no residual shows.
        errors = np.nan_to_num(errors + EPS * np.abs(s) / distance, nan=1.0)
        errors[distance <= ON_CIRCLE] = np.nan
        self.roughness = errors[distance > ON_CIRCLE].max(initial=self.roughness)
        flagged, step = np.flatnonzero(errors > _GOAL), max(1, _REFINED_COLUMNS // B.shape[1])
        for start in range(0, len(flagged), step):
            group = flagged[start : start + step]
            H[:, :, group], refined = self._refined(B, D, s[group], largest)
            errors[group] = np.nan_to_num(refined, nan=1.0)
        return H, errors

    def _refined(self, B: Array, D: Array, s: Array, largest: Array) -> tuple[Array, Array]:
        m, count = B.shape[1], len(s)
        # The rounded 1 + s is off the circle by half of |1 + s|^2 - 1.
        exact = ((1 + Fraction(x.real)) ** 2 + Fraction(x.imag) ** 2 - 1 for x in s.tolist())
        radial = np.fromiter(exact, float)
        low, s = np.tile(-radial / 2 * (1 + s), m), np.tile(s, m)
        B, D = np.repeat(B, count, axis=1), np.repeat(D, count, axis=1)
        A, C, shift = (Multiword.of(M.astype(complex)) for M in (self.A, self.C, np.diag(s)))
        # The slices of a row are aligned with its largest entry, so the columns are evened out.
        sizes = power_of_two(np.abs(first := self._solve(B, s)).max(axis=0))
        x, B, D = Multiword.of(first / sizes), B / sizes, D / sizes
        largest = np.repeat(largest, count, axis=1) / sizes
        for _ in range(_MAX_STEPS):
            correction = self._solve((Multiword.of(B) + A @ x - x - x @ shift).high - low * x.high, s)
            x = x + Multiword.of(correction)
            errors = self._relative(correction, x.high, D, largest).reshape(m, count).max(axis=0)
            if not (errors > _GOAL).any():
                break
        return ((C @ x + Multiword.of(D)).high * sizes).reshape(-1, m, count), errors

    def _relative(self, change: Array, x: Array, D: Array, largest: Array, rounding: float = 0.0) -> Array:
        """For each column, the largest change of an output over the size of its terms.

        Where those cancel at every frequency, as in a companion form, its ``largest`` value counts instead.
        """
        terms = _times(np.abs(self.C), np.abs(x)) + np.abs(D)
        # An output that is zero has only rounding errors for terms.
        terms += EPS * np.abs(self.C).sum(axis=1)[:, None] * np.abs(x).max(axis=0) + 1e-300
        changes = np.abs(_times(self.C.astype(complex), change)) + rounding * terms
        return (changes / np.minimum(terms, np.where(largest > 0, largest + EPS * terms, np.inf))).max(axis=0)

    def _solve(self, B: Array, s: Array) -> Array:
        """``((1 + s) I - A)^-1 b``, with its own ``s`` for each column ``b``."""
        Y = self._substitute(np.ascontiguousarray(_times(self._inverse, B))[:, None], s)
        return _times(self._U, Y[:, 0])

    def _substitute(self, Y: Array, s: Array) -> Array:
        """The same for the triangular form, in place of a ``Y`` of shape (state, input, frequency).

        The back substitution is recursive, so that most of its work is in matrix products.
        """
        T, rows, reciprocals = self._T, Y.reshape(len(Y), -1), 1 / (s - self._T.diagonal()[:, None])

        def substitute(start: int, end: int) -> None:
            if not self._coupled[start:end, start:end].any():
                Y[start:end] *= reciprocals[start:end, None]
                return
            middle = (start + end) // 2
            substitute(middle, end)
            accumulate(rows[start:middle].T, rows[middle:end].T, T[start:middle, middle:end].T)
            substitute(start, middle)

        substitute(0, len(T))
        return Y


def _times(M: Array, X: Array) -> Array:
    """``M X``, with no copy of a row-major ``X``."""
    return mul(X.T, M.T).T


def _triangular_form(M: Array) -> tuple[Array, Array, Array]:
    """``T``, ``U`` and ``U^-1`` of a block, which is balanced again by itself."""
    if len(M) == 1:
        return M, np.ones(1), np.ones(1)
    d = balancing_scales(M + np.eye(len(M)))
    values, U = eigenvectors(M := M * (d / d[:, None]))
    if (exponents := slow_exponents(M + np.eye(len(M)), values + 1)) is not None:
        d = ldexp(d, exponents)
        values, U = eigenvectors(M := diagonal_similarity(M, exponents))
    with contextlib.suppress(Breakdown):
        inverse = solve(U, identity(len(U), U))
        if np.hypot.reduce(np.abs(inverse), axis=1).max() <= _MAX_CONDITION:
            return np.diag(values), U * d[:, None], inverse / d
    T, U = scipy.linalg.schur(M, output="complex", check_finite=False)
    return T, U * d[:, None], U.conj().T / d
