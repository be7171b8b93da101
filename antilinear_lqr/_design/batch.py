"""Many regulator designs in one call."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import BatchWarning, RiccatiError, warn
from .._models.bimatrix import Matrix, MatrixLike, conjugate_gain, working
from .._models.plant import Plant
from .._numerics.linalg import Array
from .._riccati.equation import Equation
from .._riccati.pipeline import Naming, solve
from .._riccati.stacked import solve_stack
from .regulator import gain_arrays, regulator_equation
from .stacks import checked_stacks, chunks, gather_members, leading_axes

# Larger plants are solved faster one by one, with BLAS.
_STACKED_UP_TO = 16


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """The result of `lqr_batch`. Every attribute starts with the broadcast leading axes.

    Attributes
    ----------
    F, X : ndarray
        The gains and cost matrices, as from `lqr`; NaN for a member that failed. For widely linear plants,
        stacks of bimatrices.
    ok : ndarray of bool
        False where `lqr` would have raised.
    reasons : ndarray of str
        The error or warnings that `lqr` gives for each member, or an empty string.
    error_estimate : ndarray
    """

    F: Matrix
    X: Matrix
    ok: Array
    reasons: Array
    error_estimate: Array

    def __repr__(self) -> str:
        return f"<Batch: shape={self.ok.shape}, failed={self.ok.size - self.ok.sum()}>"

    @property
    def K(self) -> Matrix:
        """The gains in ``u = -K x``: for antilinear plants, ``conj(F)``."""
        return conjugate_gain(self.F)

    def to_dict(self) -> dict[str, Array]:
        """Row-major arrays for ``scipy.io.savemat`` or ``numpy.savez``."""
        return gain_arrays(self.F, self.X) | {
            "ok": self.ok.copy(),
            "error_estimate": self.error_estimate.copy(),
        }


def lqr_batch(
    A: MatrixLike | Plant | None = None,
    B: MatrixLike | None = None,
    Q: MatrixLike | None = None,
    R: MatrixLike | None = None,
    N: MatrixLike | None = None,
    *,
    plant: Plant | Sequence[Plant] | None = None,
) -> Batch:
    """Run `lqr` on stacks of matrices, as for a weight sweep or a gain schedule.

    Call it as ``lqr_batch(A, B, Q, R, N=None)`` or ``lqr_batch(plant, Q, R, N=None)``.

    Parameters
    ----------
    A, B, Q, R, N : array_like
        Each is one matrix, in any form that `lqr` takes, or a stack whose last two axes are the matrix.
        Leading axes broadcast. A stack of weights of shape (..., 1, 1) holds multiples of the identity.
        For widely linear plants, a stack is a list of bimatrices or one with leading axes.
    plant
        A plant, or a list of plants of one size, in place of ``A`` and ``B``.

    Warns
    -----
    BatchWarning
        Once, if any member fails or would make `lqr` warn. The others are not affected.

    Notes
    -----
    Members are solved in vectorized chunks, so the working memory does not grow with their number. One
    whose error estimate is not good enough is solved again by `lqr`'s own route, and is as accurate.

    Examples
    --------
    >>> lqr_batch(2j, 1, 0, np.array([1, 2, 3])[:, None, None]).X.real.ravel().round(12)
    array([3., 6., 9.])
    """
    model, given = checked_stacks(plant, A, B, Q, R, N)
    F, X, ok, reasons, error = _solve_all({name: working(M) for name, M in given.items()}, model._name_mode)
    return Batch(model._result(F, *given.values()), model._result(X, *given.values()), ok, reasons, error)


def _solve_all(given: dict[str, Array], naming: Naming) -> list[Array]:
    shape = leading_axes(given)
    (n, m), count = given["B"].shape[-2:], math.prod(shape)
    dtype = complex if any(np.iscomplexobj(M) for M in given.values()) else float
    F, X = np.full((count, m, n), np.nan, dtype), np.full((count, n, n), np.nan, dtype)
    error, reasons = np.full(count, np.inf), np.full(count, "", object)
    for members in chunks(count, max(n, m)):
        A, B, Q, R, *cross = (gather_members(M, shape, members, dtype) for M in given.values())
        Q, R, N = _full_weight(Q, n), _full_weight(R, m), cross[0] if cross else None
        easy = np.zeros(len(members), bool)
        if max(n, m) <= _STACKED_UP_TO:
            solutions, K, estimates, easy = solve_stack(Equation(A.conj(), B.conj(), Q, R, N))
            X[members[easy]] = np.moveaxis(solutions, -1, 0)[easy]
            F[members[easy]] = np.moveaxis(K, -1, 0)[easy].conj()
            error[members[easy]] = estimates[easy]
        for i, member in zip(np.flatnonzero(~easy), members[~easy], strict=True):
            eq = regulator_equation(
                A[..., i], B[..., i], Q[..., i], R[..., i], None if N is None else N[..., i]
            )
            try:
                result = solve(eq, naming=naming)
            except RiccatiError as problem:
                reasons[member] = f"{type(problem).__name__}: {problem}"
            else:
                X[member], F[member], error[member] = result.X, result.F.conj(), result.error_estimate
                reasons[member] = " ".join(f"{type(found).__name__}: {found}" for found in result.warnings)
    ok = ~np.isnan(X[:, 0, 0])
    _report(ok, reasons, shape)
    return [M.reshape(shape + M.shape[1:]) for M in (F, X, ok, reasons, error)]


def _full_weight(W: Array, size: int) -> Array:
    with np.errstate(under="ignore"):
        W = 0.5 * W + 0.5 * W.conj().swapaxes(0, 1)
    return W if len(W) == size else W * np.eye(size)[..., None]


def _report(ok: Array, reasons: Array, shape: tuple[int, ...]) -> None:
    noted = np.flatnonzero(reasons)
    if noted.size:
        failed = np.flatnonzero(~ok)
        first = (failed if failed.size else noted)[0]
        index = tuple(map(int, np.unravel_index(first, shape)))
        warn(
            f"Of {ok.size} designs, {failed.size} failed and {noted.size - failed.size} more came with a "
            f"warning; see the result's ok and reasons. At {index}: {reasons[first]}",
            BatchWarning,
        )
