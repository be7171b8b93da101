"""Set points."""

from __future__ import annotations

import numpy as np

from .._arguments import Numbers, as_vectors
from .._models.plant import Plant, as_plant
from .._models.steady_state import SetPoints
from .._numerics.linalg import Array
from .._numerics.real_form import as_pairs, from_pairs


def equilibrium(plant: Plant, y_ref: Numbers) -> tuple[Array, Array]:
    """The constant state and input ``(x_ref, u_ref)`` that hold the output at ``y_ref``.

    They solve ``x = A(x) + B(u)`` and ``y_ref = C(x) + D(u)``, which are linear over
    the reals only: the answer for ``1j * y_ref`` is not ``1j`` times the answer for ``y_ref``. If there are
    several, the one with the least ``|x|^2 + |u|^2`` is returned.
    Several outputs can be given as the columns of ``y_ref``.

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
