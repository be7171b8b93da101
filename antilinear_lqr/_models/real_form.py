"""Signals and matrices to and from the real form: twice the size, real parts first."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arguments import Numbers, as_array, as_matrix
from .._numerics.linalg import Array, norm
from .._numerics.real_form import from_stacked, paired, parts, to_stacked
from .bimatrix import Bimatrix, MatrixLike, real_map, require_real_form


def complex_form(name: str, M: Array, antilinear: bool) -> Array:
    """The complex matrix whose real form is ``M``; a ValueError that names it if there is none."""
    require_real_form(name, M)
    wanted, rest = parts(from_stacked(M))[:: -1 if antilinear else 1]
    if 2 * norm(rest) > 1e-12 * norm(M):
        form = "[[Re M, Im M], [Im M, -Re M]]" if antilinear else "[[Re M, -Im M], [Im M, Re M]]"
        raise ValueError(
            f"{name} is not the real form of {'an antilinear' if antilinear else 'a linear'} map, {form}: "
            f"its blocks differ by {2 * norm(rest) / norm(M):.1e} of its norm. "
            "Real parts must come first and imaginary parts after. Bimatrix.from_real and "
            "WidelyLinearSystem.from_statespace take any real form."
        )
    return wanted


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


def to_real_matrix(M: MatrixLike, *, antilinear: bool = False) -> Array:
    """The real matrix of ``x -> M x``, as for Q, R, N, X, K and L.

    With ``antilinear=True``, that of ``x -> M conj(x)``, as for A, B, C and D. A `Bimatrix` says itself
    what it is.
    """
    if isinstance(M, Bimatrix):
        if antilinear and M.linear.any():
            raise ValueError("M is a Bimatrix with a linear part, so antilinear=True does not apply to it.")
        return to_stacked(M._paired)
    return to_stacked(paired(as_matrix("M", M), antilinear))


def from_real_matrix(M: Numbers, *, antilinear: bool = False) -> Array:
    """The inverse of `to_real_matrix`. Raises ValueError if ``M`` lacks the structure of a real form."""
    return complex_form("M", as_matrix("M", M), antilinear)


def plain_arrays(matrices: dict[str, Any], antilinear: str = "") -> dict[str, Array]:
    """Row-major copies of those that are not None, each with its real form. A Bimatrix gives its two parts.

    ``antilinear`` has the one-letter names of the arrays that act on a conjugate.
    """
    found: dict[str, Array] = {}
    for key, M in matrices.items():
        if M is not None:
            is_pair = isinstance(M, Bimatrix)
            found |= {f"{key}_linear": M.linear, f"{key}_antilinear": M.antilinear} if is_pair else {key: M}
            found[f"{key}_real"] = to_stacked(real_map(M, key in set(antilinear)))
    return {key: np.array(M, order="C") for key, M in found.items()}
