"""Poles, structural tests and Gramians."""

from __future__ import annotations

from abc import abstractmethod
from typing import Generic

import numpy as np

from .._equations.stein import checked_stein
from .._interop import Axes
from .._numerics.controllability import uncontrollable_mode
from .._numerics.linalg import Array, ldexp, same_dtype
from .._numerics.multiword import Multiword
from .._numerics.poles import ON_CIRCLE, spectral_radius
from .bimatrix import Matrix
from .typing import MatrixT


class Analysis(Generic[MatrixT]):
    """The methods of a plant that analyse it."""

    A: MatrixT
    B: MatrixT
    C: MatrixT | None

    @property
    @abstractmethod
    def _working(self) -> tuple[Array, Array, Array | None, Array | None]:
        """A, B, C and D in the working form; see `Plant`."""

    @staticmethod
    @abstractmethod
    def _poles(A: Array) -> Array:
        """Those of a plant of this kind with the working ``A``."""

    @staticmethod
    @abstractmethod
    def _result(M: Array, *given: Matrix | None) -> MatrixT:
        """What users get for the working ``M``, which was computed from the ``given`` matrices."""

    def poles(self) -> Array:
        """The 2n eigenvalues of the real form: for an antilinear plant, ``+-sqrt(eig(conj(A) A))``."""
        return self._poles(self._working[0])

    def spectral_radius(self) -> float:
        """The largest modulus of a pole: the factor by which the free response shrinks each step."""
        return spectral_radius(self._working[0])

    def is_stable(self) -> bool:
        """Whether every pole is inside the unit circle by more than rounding (1e-13)."""
        return self.spectral_radius() < 1 - ON_CIRCLE

    def is_controllable(self) -> bool:
        """Whether the inputs can steer the state anywhere. A coupling at rounding level counts as none."""
        return self._controllable_beyond(0.0)

    def is_stabilizable(self) -> bool:
        """Whether the inputs reach every mode that is not stable."""
        return self._controllable_beyond(1 - ON_CIRCLE)

    def is_observable(self) -> bool:
        """Whether the outputs determine the state."""
        return self._observable_beyond(0.0)

    def is_detectable(self) -> bool:
        """Whether the outputs show every mode that is not stable."""
        return self._observable_beyond(1 - ON_CIRCLE)

    def _controllable_beyond(self, radius: float) -> bool:
        A, B, _, _ = self._working
        return uncontrollable_mode(A, B, radius) is None

    def _observable_beyond(self, radius: float) -> bool:
        A, _, C, _ = self._working
        return C is None or uncontrollable_mode(A.T, C.T, radius) is None

    def controllability_gramian(self) -> MatrixT:
        """The ``W`` for which the least input energy that reaches ``x`` is ``x^H W^-1 x``."""
        A, B, _, _ = self._working
        return self._gramian(A.conj().T, B.conj().T, "B")

    def observability_gramian(self) -> MatrixT:
        """The ``W`` for which the output energy of the free response from ``x0`` is ``x0^H W x0``."""
        A, _, C, _ = self._working
        return self._gramian(A.conj(), np.eye(len(A)) if C is None else C.conj(), "C")

    def _gramian(self, A: Array, C: Array, name: str) -> MatrixT:
        if not self.is_stable():
            raise ValueError(
                f"A Gramian needs a stable plant; this one has spectral radius {self.spectral_radius():.6g}."
            )
        A, C = same_dtype(A, C if C.size else np.zeros((1, len(A))))
        with np.errstate(all="ignore"):
            # A slow mode that C barely shows would magnify the rounding of C' C.
            size = np.frexp(np.abs(C / 2).max(axis=0))[1]
            factor, exponent = Multiword.of(ldexp(C, -size)), int(size.max() + size.min())
            exponents = size + size[:, None] - exponent
            W = (factor.adjoint() @ factor).hermitian_part().map(lambda word: ldexp(word, exponents))
        X = checked_stein(A, W, f"The Gramian overflows; scale {name} down, or change units.", exponent)
        return self._result(X, self.A, getattr(self, name))

    def plot_poles(self, ax: Axes | None = None) -> Axes:
        """Draw the poles and the unit circle. Returns the axes."""
        from .._interop.plots import plot_poles

        return plot_poles(self.poles(), None, ax)
