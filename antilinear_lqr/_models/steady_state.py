"""The constant state and input that hold an output: ``[[A - I, B], [C, D]] [x; u] = [0; y]``."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from .._arguments import Numbers, as_vectors
from .._errors import WARNING_THRESHOLD, warn_if_inaccurate
from .._numerics.balancing import max_plus_exponents
from .._numerics.least_norm import LeastNormSolution, least_norm
from .._numerics.linalg import EPS, Array, norm
from .._numerics.multiword import Multiword
from .._numerics.real_form import as_pairs, from_pairs
from .plant import Plant, as_plant

# An output counts as held if it is missed by no more than this share: it may itself come from a simulation.
_HELD = 1e-10


class SetPoints:
    """For a plant's paired real matrices. Signals are paired too, along their last axis."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        self._n = len(A)
        self._p = len(C)
        M = np.block([[A, B], [C, D]])
        eye = np.zeros_like(M)
        eye[: len(A), : len(A)] = np.eye(len(A))

        with np.errstate(all="ignore"):
            self._equations = Multiword.of(M) - Multiword.of(eye)
            # In steady state, each state is what drives it over its rate of decay or of rotation.
            couplings = np.abs(A - np.diag(A.diagonal()))
            mutual = (np.sqrt(couplings) * np.sqrt(couplings.T)).max(axis=1)
            rates = np.maximum(np.abs(1 - A.diagonal()), mutual)
            rates = np.where(rates > 0, rates, 1.0)[:, None]
            gains = np.nan_to_num(couplings / rates), np.nan_to_num(np.abs(B) / rates).max(axis=1, initial=0)
            x = max_plus_exponents(*gains, least_rate=1.0)[0]
        self._exponents = np.pad(x, (0, len(C))), np.pad(x, (0, B.shape[1]))

    def _least_norm(self, y: Array) -> LeastNormSolution:
        with np.errstate(all="ignore"):
            return least_norm(self._equations, np.pad(y.T, ((self._n, 0), (0, 0))), *self._exponents)

    def precisely(self, name: str, y: Array) -> tuple[Array, Array]:
        """The state and input for each row of ``y``, each solved for by itself."""
        return self._checked(name, *(M.T for M in self._least_norm(y)))

    @cached_property
    def _maps(self) -> LeastNormSolution:
        return self._least_norm(np.eye(self._p))

    @cached_property
    def holds_all(self) -> bool:
        """Whether every output can be held, and so accurately that none needs a check."""
        z, residual, rhs, error = self._maps
        if not np.isfinite(z).all() or (np.abs(residual).max(axis=0) > EPS * np.abs(rhs).max(axis=0)).any():
            return False
        return bool(norm(error) + EPS * norm(z) < WARNING_THRESHOLD * scipy.linalg.svdvals(z)[-1])

    @property
    def matrices(self) -> tuple[Array, Array]:
        """From an output to the state and the input that hold it, or else hold the nearest that can be."""
        return self._maps.z[: self._n], self._maps.z[self._n :]

    def require(self, name: str, y: Array) -> None:
        """Raise or warn unless the `matrices` are right for ``y``. It is fast enough for every sample."""
        if not self.holds_all:
            z, residual, rhs, error = self._maps
            error = np.abs(y).dot(error.T + EPS * np.abs(z.T))
            self._checked(name, y.dot(z.T), y.dot(residual.T), y.dot(rhs.T), error)

    def _checked(self, name: str, z: Array, residual: Array, rhs: Array, error: Array) -> tuple[Array, Array]:
        if not np.isfinite(z).all():
            raise ValueError(f"The state and input that hold {name} overflow; scale it down.")
        inconsistency = _max_relative(residual, rhs)
        relative_error = _max_relative(error, z)
        if inconsistency > _HELD:
            raise ValueError(
                f"{name} cannot be held by any constant input (the nearest equilibrium misses by "
                f"{inconsistency:.1e} of it): the plant has fewer independent inputs than outputs, or "
                "a zero at z = 1. Choose fewer outputs with C, or add an input."
            )

        cause = "the plant nearly has a zero at z = 1. Choose other outputs with C, or add an input."
        warn_if_inaccurate(f"{name} can barely be held, and its equilibrium", relative_error, cause)
        return z[..., : self._n], z[..., self._n :]


def _max_relative(part: Array, whole: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.abs(part).max(axis=-1) / np.abs(whole).max(axis=-1)).max())


def equilibrium(plant: Plant, y_ref: Numbers) -> tuple[Array, Array]:
    r"""Find the constant state and input that hold the output at a reference.

    .. math:: x = A(x) + B(u), \qquad y_\mathrm{ref} = C(x) + D(u)

    These are linear over the reals only: the answer for ``1j * y_ref`` need not be ``1j`` times that for
    ``y_ref``.

    Parameters
    ----------
    plant : AntilinearSystem or WidelyLinearSystem
    y_ref : (p,) or (p, count) array_like

    Returns
    -------
    x_ref, u_ref : ndarray
        Of several solutions, the one with the least :math:`|x|^2 + |u|^2`.

    Raises
    ------
    ValueError
        If no constant input holds that output.

    Warns
    -----
    AccuracyWarning
        If the estimated error is above 1e-8.

    Examples
    --------
    >>> x_ref, u_ref = equilibrium(AntilinearSystem(0.5, 1), 1 + 1j)
    >>> u_ref.round(12)
    array([0.5-1.5j])
    """
    plant = as_plant(plant)
    y = as_vectors("y_ref", y_ref, plant.noutputs)
    x, u = SetPoints(*plant._paired).precisely("y_ref", as_pairs(np.atleast_2d(y.T)))
    return from_pairs(x).T.reshape(-1, *y.shape[1:]), from_pairs(u).T.reshape(-1, *y.shape[1:])
