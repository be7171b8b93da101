"""Set points."""

from __future__ import annotations

import numpy as np

from .._arguments import Numbers, as_vectors
from .._models.plant import Plant, as_plant
from .._models.steady_state import SetPoints
from .._numerics.linalg import Array
from .._numerics.real_form import as_pairs, from_pairs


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
