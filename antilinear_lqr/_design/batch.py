"""Many regulator designs in one call."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Numbers, as_array, as_matrix, as_numbers, as_square, as_weight
from .._errors import BatchWarning, RiccatiError, warn
from .._limits import check_dimension, check_record
from .._models.plant import Plant, as_plant, refuse_statespace
from .._numerics.linalg import EPS, Array
from .._riccati.equation import Equation
from .._riccati.pipeline import solve
from .._riccati.stacked import solve_stack
from .regulator import regulator_equation

# Larger plants are solved faster one by one, with BLAS.
_STACKED_UP_TO = 16
# The entries of one matrix in a chunk of members: few enough for the work to stay in cache.
_CHUNK_ENTRIES = 2**13


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """The result of `lqr_batch`. Every attribute starts with the broadcast leading axes.

    Attributes
    ----------
    F, X : ndarray
        The gains and cost matrices, as from `lqr`; NaN for a member that failed.
    ok : ndarray of bool
        False where `lqr` would have raised.
    reasons : ndarray of str
        The error or warnings that `lqr` gives for each member, or an empty string.
    error_estimate : ndarray
    """

    F: Array
    X: Array
    ok: Array
    reasons: Array
    error_estimate: Array

    def __repr__(self) -> str:
        return f"<Batch: shape={self.ok.shape}, failed={self.ok.size - self.ok.sum()}>"

    @property
    def K(self) -> Array:
        """``conj(F)``, so that ``u = -K x``."""
        return np.conjugate(self.F)


def lqr_batch(
    A: Numbers | Plant | None = None,
    B: Numbers | None = None,
    Q: Numbers | None = None,
    R: Numbers | None = None,
    N: Numbers | None = None,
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
    return _solve_all(_checked(*_bind(plant, A, B, Q, R, N)))


def _solve_all(given: dict[str, Array]) -> Batch:
    shape = _leading_axes(given)
    (n, m), count = given["B"].shape[-2:], math.prod(shape)
    dtype = complex if any(np.iscomplexobj(M) for M in given.values()) else float
    F, X = np.full((count, m, n), np.nan, dtype), np.full((count, n, n), np.nan, dtype)
    error, reasons = np.full(count, np.inf), np.full(count, "", object)
    for members in _chunks(count, max(n, m)):
        A, B, Q, R, *cross = (_gather(M, shape, members, dtype) for M in given.values())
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
                result = solve(eq)
            except RiccatiError as problem:
                reasons[member] = f"{type(problem).__name__}: {problem}"
            else:
                X[member], F[member], error[member] = result.X, result.F.conj(), result.error_estimate
                reasons[member] = " ".join(f"{type(found).__name__}: {found}" for found in result.warnings)
    ok = ~np.isnan(X[:, 0, 0])
    _report(ok, reasons, shape)
    return Batch(*(M.reshape(shape + M.shape[1:]) for M in (F, X, ok, reasons, error)))


def _chunks(count: int, size: int) -> Iterator[Array]:
    step = max(1, _CHUNK_ENTRIES // size**2)
    return (np.arange(start, min(start + step, count)) for start in range(0, count, step))


def _gather(M: Array, shape: tuple[int, ...], members: Array, dtype: type) -> Array:
    """The given members of ``M``, broadcast to ``shape``, as a stack with the members last."""
    shape = shape or (1,)
    picked = np.broadcast_to(M, shape + M.shape[-2:])[np.unravel_index(members, shape)]
    return np.ascontiguousarray(np.moveaxis(picked, 0, -1), dtype)


def _full_weight(W: Array, size: int) -> Array:
    with np.errstate(under="ignore"):
        W = 0.5 * W + 0.5 * W.conj().swapaxes(0, 1)
    return W if len(W) == size else W * np.eye(size)[..., None]


def _bind(plant: Any, *arguments: Any) -> list[Any]:
    """A, B, Q, R and N, from either form of the call."""
    first, *rest = arguments
    members = first if isinstance(first, list | tuple) and first else [first]
    if plant is None and isinstance(members[0], Plant):
        plant, arguments = first, tuple(rest)
    found = [value for value in arguments if value is not None]
    needed = 4 if plant is None else 2
    if len(found) - (arguments[-1] is not None) < needed or len(found) > needed + 1:
        refuse_statespace("A", first)
        raise TypeError("lqr_batch takes (plant, Q, R, N=None) or (A, B, Q, R, N=None).")
    if isinstance(plant, list | tuple):
        found = [[as_plant(one).A for one in plant], [one.B for one in plant], *found]
    elif plant is not None:
        found = [as_plant(plant).A, plant.B, *found]
    return [*found, None][:5]


def _checked(A: Any, B: Any, Q: Any, R: Any, N: Any) -> dict[str, Array]:
    refuse_statespace("A", A)
    given = {"A": _stack("A", A, as_square)}
    n = given["A"].shape[-1]
    given["B"] = _stack("B", B, as_matrix, n)
    m = given["B"].shape[-1]
    given |= {"Q": _stack("Q", Q, as_weight, n), "R": _stack("R", R, as_weight, m)}
    given |= {} if N is None else {"N": _stack("N", N, as_matrix, n, m)}
    count = math.prod(_leading_axes(given))
    check_record("The number of members", count, count * (n * (n + m) + 2))
    for name, stack in given.items():
        _check_members(name, stack)
    return given


def _leading_axes(given: dict[str, Array]) -> tuple[int, ...]:
    """What ``numpy.broadcast_shapes`` gives, also for shapes too large for an array."""
    axes = itertools.zip_longest(*(M.shape[-3::-1] for M in given.values()), fillvalue=1)
    sizes = [set(axis) - {1} or {1} for axis in axes][::-1]
    if any(len(size) > 1 for size in sizes):
        found = ", ".join(f"{name} {M.shape[:-2]}" for name, M in given.items())
        raise ValueError(f"The leading axes of the arguments must broadcast; got {found}.")
    return tuple(size.pop() for size in sizes)


def _stack(name: str, value: Any, check: Any, *sizes: int) -> Array:
    """Hold one matrix, or the shape of a stack, to ``check``. A stack is not copied."""
    if hasattr(value, "toarray") or (stack := as_numbers(name, value)).ndim <= 2:
        try:
            return check(name, value, *sizes)
        except ValueError as problem:
            if check is not as_weight or np.ndim(value) != 1:
                raise
            raise ValueError(f"{problem} To sweep over scalars, pass {name}[:, None, None].") from None
    check_dimension(name, max(stack.shape[-2:]))
    if check is as_weight and stack.shape[-2:] == (1, 1):
        return stack
    if check(f"each member of {name}", np.ones(stack.shape[-2:]), *sizes).shape != stack.shape[-2:]:
        raise ValueError(
            f"each member of {name} must be a whole matrix, not a row or column; got {stack.shape}."
        )
    return stack


def _check_members(name: str, stack: Array) -> None:
    """Look at all the entries quickly, and give any member that is in doubt the full check."""
    shape, size = stack.shape[:-2], max(stack.shape[-2:])
    for members in _chunks(math.prod(shape) * bool(shape), size):
        with np.errstate(all="ignore"):
            M = _gather(stack, shape, members, complex)
            largest = np.abs(M).max(axis=(0, 1))
            plain = np.isfinite(largest)
            if name in "QR":
                plain &= np.abs(M - M.conj().swapaxes(0, 1)).max(axis=(0, 1)) <= 16 * EPS * largest
        for member in members[~plain]:
            index = np.unravel_index(member, shape)
            label = f"{name}[{', '.join(map(str, index))}]"
            as_weight(label, stack[index], size) if name in "QR" else as_array(label, stack[index])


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
