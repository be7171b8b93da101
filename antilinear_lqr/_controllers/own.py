"""The user's own gain or compensator, as a `FeedbackLaw`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arguments import as_array, as_numbers
from .._law.law import Law, Terms, predictor
from .._models.bimatrix import Bimatrix, MatrixLike, conjugate_gain, real_map, stack_of
from .._models.connections import Member, as_blocks, require_size
from .._models.names import with_suffix
from .._models.plant import Plant, as_plant
from .._models.widely_linear import WidelyLinearSystem
from .._numerics.least_norm import invert
from .._numerics.linalg import Array
from .._numerics.poles import ON_CIRCLE, spectral_radius
from .feedback_law import FeedbackLaw


def state_feedback(plant: Plant, gain: MatrixLike) -> FeedbackLaw:
    """Make the regulator ``u = -K x`` from a gain of your own.

    Parameters
    ----------
    plant : AntilinearSystem or WidelyLinearSystem
    gain : (m, n) array_like or Bimatrix
        A bimatrix is ``K``. An array is what a design unpacks to, as for `simulate`: for an antilinear plant
        that is ``F``, the conjugate of ``K``.

    Returns
    -------
    FeedbackLaw

    Examples
    --------
    >>> round(state_feedback(WidelyLinearSystem(1, 1), 0.5).margins().disk, 9)
    1.2
    """
    plant = as_plant(plant, needs_input=True)
    kind = plant._kind
    if isinstance(gain, Bimatrix):
        kind = WidelyLinearSystem

    K = _gains(gain, kind, *plant.B.shape)
    if K.ndim > 2 or gain is None:
        raise ValueError("gain must be one matrix. A stack of them goes straight to simulate.")
    return FeedbackLaw._of(Law.of_gain(plant, K))


def error_feedback(plant: Plant, controller: Member) -> FeedbackLaw:
    """Make the law ``u = controller(r - y)`` from a compensator of your own, such as a PI controller.

    Under a limit, the state of ``(Ac, Bc, Cc, Dc)`` gets ``Bc Dc^-1 (applied - command)``, if ``Dc`` is
    invertible and ``Ac - Bc Dc^-1 Cc`` is stable. Otherwise it has no anti-windup.

    Parameters
    ----------
    plant : AntilinearSystem or WidelyLinearSystem
    controller : AntilinearSystem, WidelyLinearSystem, Bimatrix or array_like
        As a member of `series`, from the plant's outputs to its inputs.

    Returns
    -------
    FeedbackLaw

    Raises
    ------
    ValueError
        If the controller's size or sampling period does not fit.

    References
    ----------
    Hanus, Kinnaert and Henrotte 1987.

    Examples
    --------
    >>> pi = WidelyLinearSystem(1, 0.2, 1, 2)  # 2 + 0.2 / (z - 1)
    >>> round(error_feedback(sample(-1, 1, dt=0.1), pi).margins().phase)
    79
    """
    _, block = as_blocks({"plant": as_plant(plant, needs_input=True), "controller": controller})
    require_size(block, plant.noutputs, plant.ninputs)
    A, B, C, D = block.matrices
    law = Law(plant, {"output": -D, "reference": D}, None, gains=block.matrices, own=len(A) // 2)
    if block.plant is None:
        return FeedbackLaw._of(law)

    update: Terms = {"memory": A, "output": -B, "reference": B}
    with np.errstate(all="ignore"):
        inverse = invert(D) if D.any() and plant.noutputs == plant.ninputs else None
    if inverse is not None and spectral_radius(A - B @ inverse @ C) < 1 - ON_CIRCLE:
        update["saturation_error"] = B @ inverse
    return FeedbackLaw._of(law.extended(with_suffix(block.plant.state_labels, "ctrl"), C, update))


def as_law(gain: Any, plant: Plant) -> FeedbackLaw:
    """From a gain, a stack of them, or an object with a design's ``plant``, ``F`` and any ``L``."""
    model = getattr(gain, "plant", None)
    if not isinstance(model, Plant):
        return FeedbackLaw._of(Law.of_gain(plant, _gains(gain, plant._kind, *plant.B.shape)))

    K = _gains(getattr(gain, "F", gain), plant._kind, *plant.B.shape)
    if not hasattr(gain, "L"):
        return FeedbackLaw._of(Law.of_gain(plant, K))

    L = real_map(model._as_matrix("gain.L", gain.L, model.nstates, model.noutputs))
    return FeedbackLaw._of(
        Law(model, {"memory": -K}, K, predictor(model, L), model.state_labels, estimates=True)
    )


def _gains(gain: Any, kind: type[Plant], n: int, m: int) -> Array:
    """The paired ``K``, or one for each sample."""
    if gain is None:
        return np.zeros((2 * m, 2 * n))
    if hasattr(gain, "isctime"):
        raise TypeError(
            f"gain is a python-control {type(gain).__name__}. Pass the design itself, not its export. For a "
            "controller of your own, see error_feedback and WidelyLinearSystem.from_statespace."
        )

    gain = stack_of("gain", gain)
    if isinstance(gain, Bimatrix):
        shape = gain.shape
    else:
        shape = as_numbers("gain", gain).shape

    if len(shape) < 3:
        return real_map(conjugate_gain(kind._as_matrix("gain", gain, m, n)))
    F = kind._checked(as_array, "gain", gain)
    if F.shape[1:] != (m, n):
        raise ValueError(f"gain must have shape ({m}, {n}) or (horizon, {m}, {n}); got shape {F.shape}.")
    return real_map(conjugate_gain(F))
