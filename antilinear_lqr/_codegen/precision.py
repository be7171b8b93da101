"""The floating-point type of the C, and constants as it holds them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.linalg import Array

# An entry this small beside the others of its complex coefficient is a zero that rounding has spoilt.
_NOISE = 1e-15


class Precision(NamedTuple):
    dtype: str
    real: str
    """The type's name in C."""
    suffix: str
    """Of its literals and its functions."""
    largest: float
    """A larger signal is refused, which leaves room for the gains that it goes through."""
    shrink: float
    """Times this, no finite number has a square that overflows."""
    tolerance: float
    """Of the self-test and of taking over, as a share of the signals."""

    def rounded(self, M: Array, what: str) -> Array:
        """An entry that underflows is dropped if it is far below the largest."""
        limits = np.finfo(self.dtype)
        sizes = np.abs(M)
        is_tiny = sizes < float(limits.tiny)
        matters = sizes > float(limits.eps) * sizes.max(initial=0)

        unfit = ~(sizes <= float(limits.max)) | (is_tiny & matters)
        if unfit.any():
            fault = f"cannot hold the constant {M[unfit][0]:.3g} in {what}"
            raise ValueError(f"dtype {self.dtype} {fault}. Choose other units, or float64.")
        return np.where(is_tiny, 0.0, M).astype(self.dtype).astype(float)

    def term(self, M: Array, what: str) -> Array:
        """The same for a paired matrix at each point."""
        points, rows, columns = M.shape
        sizes = np.abs(M).reshape(points, rows // 2, 2, columns // 2, 2).max(axis=(2, 4))
        is_noise = np.abs(M) < _NOISE * sizes.repeat(2, axis=1).repeat(2, axis=2)
        return self.rounded(np.where(is_noise, 0, M), what)


PRECISIONS = {
    "float32": Precision("float32", "float", "f", largest=1e25, shrink=1e-20, tolerance=5e-5),
    "float64": Precision("float64", "double", "", largest=1e250, shrink=1e-160, tolerance=1e-9),
}
