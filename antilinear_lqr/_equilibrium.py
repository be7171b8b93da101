"""Set points."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ._checks import as_vectors
from ._errors import AccuracyWarning, warn
from ._linalg import EPS, Array, norm, power_of_two, state_units
from ._real_form import antilinear_form, from_real_signal, to_real_signal
from ._system import AntilinearSystem, as_plant


def equilibrium(plant: AntilinearSystem, y_ref: ArrayLike) -> tuple[Array, Array]:
    """The constant state and input ``(x_ref, u_ref)`` that hold the output at ``y_ref``.

    They solve ``x = A conj(x) + B conj(u)`` and ``y_ref = C conj(x) + D conj(u)``, which are linear over
    the reals only: the answer for ``1j * y_ref`` is not ``1j`` times the answer for ``y_ref``. If there are
    several, the one with the least ``|x|^2 + |u|^2`` is returned. Pass the pair to `simulate` as
    ``setpoint``. Several outputs can be given as the columns of ``y_ref``.

    Raises
    ------
    ValueError
        If no constant input holds that output.

    Examples
    --------
    >>> x_ref, u_ref = equilibrium(AntilinearSystem(0.5, 1), 1 + 1j)
    >>> u_ref.round(12)
    array([0.5-1.5j])
    """
    plant = as_plant(plant)
    n, m = plant.B.shape
    y = to_real_signal(as_vectors("y_ref", y_ref, plant.noutputs))
    if plant.C is None or plant.D is None:
        output = np.eye(2 * n, 2 * (n + m))
    else:
        output = np.hstack([antilinear_form(plant.C), antilinear_form(plant.D)])
    motion = np.hstack([antilinear_form(plant.A) - np.eye(2 * n), antilinear_form(plant.B)])
    wanted = np.concatenate([np.zeros((2 * n, *y.shape[1:])), y]).reshape(2 * n + len(y), -1)
    z = _least_norm_solution(np.vstack([motion, output]), wanted, *_units(plant))
    z = z.reshape(-1, *y.shape[1:])
    return from_real_signal(z[: 2 * n]), from_real_signal(z[2 * n :])


def _units(plant: AntilinearSystem) -> tuple[Array, Array]:
    """Sizes for the equations and for the unknowns, so that the decision on rank is free of units."""
    A, B = plant.A, plant.B
    C = np.eye(len(A)) if plant.C is None else plant.C
    D = np.zeros((len(C), B.shape[1])) if plant.D is None else plant.D
    x = state_units(A)
    u = 1 / power_of_two(np.abs(B / x[:, None]).max(axis=0))
    y = power_of_two(np.abs(np.hstack([C * x, D * u])).max(axis=1))
    return np.concatenate([x, x, y, y]), np.concatenate([x, x, u, u])


def _least_norm_solution(M: Array, wanted: Array, rows: Array, columns: Array) -> Array:
    M, wanted = M / rows[:, None] * columns, wanted / rows[:, None]
    U, sigma, Vt = scipy.linalg.svd(M, lapack_driver="gesvd")
    rank = int((sigma > 4 * max(M.shape) * EPS * sigma[0]).sum())
    z = Vt[:rank].T @ (U[:, :rank].T @ wanted / sigma[:rank, None])
    for target, found in zip(wanted.T, z.T, strict=True):
        miss = np.hypot.reduce(U[:, rank:].T @ target, initial=0.0)
        if miss > 1e-10 * norm(target) + 4 * max(M.shape) * EPS * sigma[0] * norm(found):
            raise ValueError(
                f"y_ref cannot be held by any constant input (the nearest equilibrium misses by "
                f"{miss / norm(target):.1e} of it): the plant has fewer independent inputs than outputs, or "
                "a zero at z = 1. Choose fewer outputs with C, or add an input."
            )
    if EPS * sigma[0] * norm(z) > 1e-6 * norm(wanted):
        warn(
            "y_ref can barely be held: the plant nearly has a zero at z = 1, so x_ref and u_ref are huge and "
            "inaccurate. Choose other outputs with C, or add an input.",
            AccuracyWarning,
        )
    z, free = z * columns[:, None], Vt[rank:].T * columns[:, None]
    return z - free @ scipy.linalg.lstsq(free, z)[0] if free.size else z
