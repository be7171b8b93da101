"""Signals and matrices to and from the real form: twice the size, real parts first."""

from __future__ import annotations

import numpy as np

from .._arguments import Numbers, as_array, as_matrix
from .._numerics.linalg import Array, norm
from .._numerics.real_form import paired, to_stacked


def complex_form(name: str, M: Array, antilinear: bool) -> Array:
    """The complex matrix whose real form is ``M``; a ValueError that names it if there is none."""
    rows, columns = M.shape[0] // 2, M.shape[1] // 2
    if np.iscomplexobj(M) or M.shape != (2 * rows, 2 * columns):
        raise ValueError(f"{name} must be real with even dimensions; got {M.dtype} of shape {M.shape}.")
    left, right = (half[:rows] + 1j * half[rows:] for half in (M[:, :columns], M[:, columns:]))
    right *= 1j if antilinear else -1j
    if norm(left - right) > 1e-12 * norm(M):
        form = "[[Re M, Im M], [Im M, -Re M]]" if antilinear else "[[Re M, -Im M], [Im M, Re M]]"
        raise ValueError(
            f"{name} is not the real form of {'an antilinear' if antilinear else 'a linear'} map, {form}: "
            f"its blocks differ by {norm(left - right) / norm(M):.1e} of its norm. "
            "Real parts must come first and imaginary parts after."
        )
    return left + (right - left) / 2


def to_real_signal(signal: Numbers) -> Array:
    """Stack the real parts of a vector or a (signal, time) array on its imaginary parts."""
    values = np.atleast_1d(as_array("signal", signal))
    return np.concatenate([values.real, values.imag])


def from_real_signal(signal: Numbers) -> Array:
    """The inverse of `to_real_signal`, for example for the states of a python-control response."""
    values = np.atleast_1d(as_array("signal", signal))
    if np.iscomplexobj(values) or len(values) % 2:
        raise ValueError(
            f"signal must be real with an even number of rows; got {values.dtype} of shape {values.shape}."
        )
    half = len(values) // 2
    return values[:half] + 1j * values[half:]


def to_real_matrix(M: Numbers, *, antilinear: bool = False) -> Array:
    """The real matrix of ``x -> M x``, as for Q, R, N, X, K and L.

    With ``antilinear=True``, that of ``x -> M conj(x)``, as for A, B, C and D.
    """
    return to_stacked(paired(as_matrix("M", M), antilinear))


def from_real_matrix(M: Numbers, *, antilinear: bool = False) -> Array:
    """The inverse of `to_real_matrix`. Raises ValueError if ``M`` lacks the structure of a real form."""
    return complex_form("M", as_matrix("M", M), antilinear)
