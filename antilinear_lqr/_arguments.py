"""Argument checks. Each returns a private copy in double precision, or raises an error naming the cause."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._limits import check_dimension
from ._numerics.linalg import EPS, Array, adjoint, is_semidefinite, norm, real_if_possible


class _Sparse(Protocol):
    def toarray(self) -> Any: ...


# What an argument that holds numbers may be. A list may mix integers, floats and complex numbers.
Numbers: TypeAlias = ArrayLike | _Sparse | Sequence[Any]


def describe(value: object) -> str:
    return f"{type(value).__name__} {reprlib.repr(value)}"


def as_numbers(name: str, value: Any) -> Array:
    """``value`` as a numeric array of any precision; not yet copied, nor checked for NaN."""
    if type(value) is not np.ndarray:
        if hasattr(value, "toarray"):
            check_dimension(name, min(value.shape))
            value = value.toarray()
        elif hasattr(value, "mask") and np.ma.is_masked(value):
            raise ValueError(f"{name} must have a number in every entry; got masked entries.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; got ragged {describe(value)}.") from None
    if array.dtype.kind == "O" and all(isinstance(entry, numbers.Number) for entry in array.flat):
        try:
            array = array.astype(complex)
        except OverflowError:
            raise ValueError(f"{name} must fit in double precision; got {describe(value)}.") from None
        return real_if_possible(array)
    if array.dtype.kind not in "biufc":
        what = "text" if array.dtype.kind in "US" else "something else"
        raise TypeError(f"{name} must be an array of numbers; got {what}: {describe(value)}.")
    return array


def _finite_copy(name: str, array: Array) -> Array:
    if array.size == 0:
        raise ValueError(f"{name} must not be empty; got shape {array.shape}.")
    if array.dtype.char in "gG":  # long doubles may overflow; that is reported below
        with np.errstate(over="ignore", under="ignore"):
            array = array.astype(complex if array.dtype.kind == "c" else float)
    copy = np.array(array, complex if array.dtype.kind == "c" else float, order="F")
    if not math.isfinite(norm(copy)) and not np.isfinite(copy).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(copy)))[0])
        raise ValueError(
            f"{name} must be finite, with no NaN or infinity; got {np.atleast_1d(copy)[index]} at {index}."
        )
    return copy


def as_array(name: str, value: Any) -> Array:
    """A finite array of any shape."""
    return _finite_copy(name, as_numbers(name, value))


def _within_limits(name: str, value: Any) -> Array:
    """`as_numbers` for a matrix, which refuses an oversized one before converting it."""
    for size in (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ()):
        check_dimension(name, size)
    return as_numbers(name, value)


def as_matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Array:
    """A finite matrix. A vector is a column if that fits ``rows``, and otherwise a row."""
    array = _within_limits(name, value)
    given = array.shape
    if array.ndim < 2:
        array = array.reshape((-1, 1) if rows == array.size and columns in (None, 1) else (1, -1))
    if array.ndim > 2 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        expected = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise ValueError(f"{name} must be a matrix of shape ({expected}); got shape {given}.")
    check_dimension(name, array.shape[1])
    return _finite_copy(name, array)


def as_square(name: str, value: Any) -> Array:
    array = _within_limits(name, value)
    if array.size == 1 and array.ndim < 2:
        array = array.reshape(1, 1)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be a square matrix; got shape {array.shape}.")
    return _finite_copy(name, array)


def as_weight(name: str, value: Any, size: int) -> Array:
    """An exactly Hermitian matrix, from a nearly Hermitian one, a diagonal or a multiple of the identity."""
    array = _within_limits(name, value)
    if array.shape == (size, size):
        W = _finite_copy(name, array)
    elif array.shape in ((), (1, 1), (size,)):
        W = np.diag(np.broadcast_to(_finite_copy(name, array).ravel(), size)).T
    else:
        raise ValueError(
            f"{name} must be a matrix of shape ({size}, {size}), a diagonal of length {size} or a scalar; "
            f"got shape {array.shape}."
        )
    skew = adjoint(W)
    skew -= W
    gap = norm(skew)
    if gap == 0:
        return W
    if gap > 4 * EPS * norm(W):
        _require_hermitian(name, W, skew, precision_of(array))
    W *= 0.5
    W += adjoint(W)
    return W


def precision_of(array: Array) -> float:
    """The relative rounding error that the entries of ``array`` may carry."""
    return max(EPS, float(np.finfo(array.dtype).eps)) if array.dtype.kind in "fc" else EPS


def _require_hermitian(name: str, W: Array, skew: Array, eps: float) -> None:
    # Each entry is judged by its own row and column, so that a large block cannot hide a slip in a small one.
    root = np.sqrt(np.abs(W.diagonal()))
    with np.errstate(under="ignore"):
        allowed = max(1e-10, 16 * eps) * np.outer(root, root) + 64 * eps * np.abs(W).max()
    excess = np.abs(skew) - allowed
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), W.shape)
        found = f"{name}[{i}, {j}] = {W[i, j]:.12g}"
        found += ", which is not real" if i == j else f" and {name}[{j}, {i}] = {W[j, i]:.12g}"
        raise ValueError(f"{name} must be Hermitian (equal to its conjugate transpose); got {found}.")


def as_covariance(name: str, value: Any, size: int) -> Array:
    W = as_weight(name, value, size)
    if not is_semidefinite(W, max(1e-12, 16 * precision_of(as_numbers(name, value))) * norm(W)):
        raise ValueError(
            f"{name} is a covariance and must be positive semidefinite; "
            f"got an eigenvalue of {np.linalg.eigvalsh(W)[0]:.3g}."
        )
    return W


def as_cost(Q: Any, R: Any, N: Any, n: int, m: int) -> tuple[Array, Array, Array | None]:
    """The weights of the cost ``x'Qx + u'Ru + 2 Re(x'Nu)`` for ``n`` states and ``m`` inputs."""
    return as_weight("Q", Q, n), as_weight("R", R, m), None if N is None else as_matrix("N", N, n, m)


def as_vectors(name: str, value: Any, size: int) -> Array:
    """One vector, returned with shape (size,), or several as the columns of a (size, count) array."""
    array = as_numbers(name, value)
    if array.shape in ((size,), (size, 1), (1, size)) or (size == 1 and array.ndim == 0):
        array = array.reshape(size)
    elif array.ndim != 2 or len(array) != size:
        raise ValueError(
            f"{name} must be a vector of length {size}, or an array of shape ({size}, count) with one "
            f"in each column; got shape {array.shape}."
        )
    return _finite_copy(name, array)


def as_vector(name: str, value: Any, size: int) -> Array:
    """One vector of shape (size,), which may be the caller's own array."""
    array = as_numbers(name, value)
    if array.size != size or (array.ndim > 1 and array.shape not in ((size, 1), (1, size))):
        raise ValueError(f"{name} must be a vector of length {size}; got shape {array.shape}.")
    if array.dtype.char in "dD" and math.isfinite(norm(array)):
        return array.reshape(size)
    return _finite_copy(name, array.reshape(size))


def as_count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer; got {describe(value)}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def as_nonnegative(name: str, value: Any) -> float:
    array = as_array(name, value)
    if array.size != 1 or np.iscomplexobj(array) or array.item() < 0:
        raise ValueError(f"{name} must be one real number, not negative; got {describe(value)}.")
    return float(array.item())


def as_dimension(name: str, value: int) -> int:
    size = as_count(name, value, 1)
    check_dimension(name, size)
    return size


Seed = np.random.Generator | int | None


def as_generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as problem:
        raise type(problem)(f"rng must be a Generator, a seed >= 0 or None; got {describe(rng)}.") from None
