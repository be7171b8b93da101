"""Many regulator designs in one call."""

from __future__ import annotations

import concurrent.futures
import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, overload

import numpy as np

from .._arguments import Numbers, as_count
from .._errors import BatchWarning, RiccatiError, warn
from .._models.bimatrix import Bimatrix, MatrixLike, conjugate_gain
from .._models.plant import Plant
from .._models.typing import MatrixT
from .._numerics.linalg import Array
from .._riccati import fast_path
from .._riccati.equation import Equation
from .._riccati.pipeline import Naming, solve
from .regulator import gain_arrays, regulator_equation
from .stacks import Members, checked_stacks, warns_of_shifted_keywords


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Generic[MatrixT]):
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

    F: MatrixT
    X: MatrixT
    ok: Array
    reasons: Array
    error_estimate: Array

    def __repr__(self) -> str:
        return f"<Batch: shape={self.ok.shape}, failed={self.ok.size - self.ok.sum()}>"

    @property
    def K(self) -> MatrixT:
        """The gains in ``u = -K x``: for antilinear plants, ``conj(F)``."""
        return conjugate_gain(self.F)

    def to_dict(self) -> dict[str, Array]:
        """Collect plain arrays for ``scipy.io.savemat`` or ``numpy.savez``.

        Returns
        -------
        dict of ndarray
            The gains and ``X`` with their real forms, ``ok`` and ``error_estimate``, all row-major.
        """
        quality = {"ok": self.ok.copy(), "error_estimate": self.error_estimate.copy()}
        return gain_arrays(self.F, self.X) | quality


@overload
def lqr_batch(
    A: Plant[MatrixT] | Sequence[Plant[MatrixT]], *weights: Any, **named: Any
) -> Batch[MatrixT]: ...
@overload
def lqr_batch(*, plant: Plant[MatrixT] | Sequence[Plant[MatrixT]], **named: Any) -> Batch[MatrixT]: ...
@overload
def lqr_batch(A: Bimatrix | Sequence[Bimatrix], *rest: Any, **named: Any) -> Batch[Bimatrix]: ...
@overload
def lqr_batch(A: Numbers, *rest: Any, **named: Any) -> Batch[Array]: ...
@warns_of_shifted_keywords  # type: ignore[misc]
def lqr_batch(
    A: MatrixLike | Plant | None = None,
    B: MatrixLike | None = None,
    Q: MatrixLike | None = None,
    R: MatrixLike | None = None,
    N: MatrixLike | None = None,
    *,
    plant: Plant | Sequence[Plant] | None = None,
    workers: int | None = None,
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
    workers : int, optional
        The most threads that the compiled kernel runs on; by default ``OMP_NUM_THREADS`` if that is set, and
        otherwise one for each core. The results do not depend on it.

    Returns
    -------
    Batch

    Raises
    ------
    ValueError, TypeError
        For a malformed argument, such as a NaN in one member.

    Warns
    -----
    BatchWarning
        Once, if any member fails or would make `lqr` warn. The others are not affected.
    UserWarning
        If a weight that is passed by name is taken as another.

    Notes
    -----
    Members are solved in chunks, so the working memory does not grow with their number; only a list is first
    copied into one stack. Each takes the route that it would take in `lqr`, and is as accurate.

    Examples
    --------
    >>> lqr_batch(2j, 1, 0, np.array([1, 2, 3])[:, None, None]).X.real.ravel().round(12)
    array([3., 6., 9.])
    """
    if workers is None:
        workers = _cores()
    else:
        workers = as_count("workers", workers, 1)

    model, given = checked_stacks(plant, A, B, Q, R, N)
    members = Members(model, given)
    found = _blank(members)
    if fast_path.fits_kernel(*members.sizes):
        _solve_compiled(members, found, workers)
    if not found.ok.all():  # the kernel checks the members that it solves
        members.check()
        _solve_rest(members, found, model._name_mode)

    _report(found.ok, found.reasons, members.shape)
    rest = (M.reshape(members.shape) for M in (found.ok, found.reasons, found.error_estimate))
    return Batch(members.result(found.F), members.result(found.X), *rest)


def _cores() -> int:
    """Schedulers and joblib say in OMP_NUM_THREADS how many a process may use."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1

    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if allowed.isdecimal() and int(allowed):
        return min(cores, int(allowed))
    return cores


def _blank(members: Members) -> Batch:
    """A flat batch in which nothing is solved yet."""
    n, m = members.sizes
    count = members.count
    F = np.empty((count, m, n), members.dtype)
    X = np.empty((count, n, n), members.dtype)
    return Batch(F, X, np.zeros(count, bool), np.full(count, "", object), np.empty(count))


def _solve_compiled(members: Members, found: Batch, workers: int) -> None:
    def work(chunk: slice) -> None:
        A, B, *weights = members.take(chunk)
        X, K, error, trusted = fast_path.solve_stack(Equation(A.conj(), B.conj(), *weights))
        found.X[chunk] = X
        found.F[chunk] = K.conj()
        found.error_estimate[chunk] = error
        found.ok[chunk] = trusted

    chunks = members.chunks()
    if min(workers, len(chunks)) > 1:
        # Python starts no pool once the main thread has ended.
        with contextlib.suppress(RuntimeError), concurrent.futures.ThreadPoolExecutor(workers) as pool:
            list(pool.map(work, chunks))
            return
    for chunk in chunks:
        work(chunk)


def _solve_rest(members: Members, found: Batch, naming: Naming) -> None:
    for k, given in members.each(skip=found.ok):
        try:
            result = solve(regulator_equation(*given), naming=naming)
        except RiccatiError as problem:
            found.X[k] = np.nan
            found.F[k] = np.nan
            found.error_estimate[k] = np.inf
            found.reasons[k] = f"{type(problem).__name__}: {problem}"
        else:
            found.X[k] = result.X
            found.F[k] = result.F.conj()
            found.error_estimate[k] = result.error_estimate
            found.reasons[k] = " ".join(f"{type(warning).__name__}: {warning}" for warning in result.warnings)
            found.ok[k] = True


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
