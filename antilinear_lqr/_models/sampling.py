"""Zero-order-hold sampling by the block matrix exponential of Van Loan (1978).

    exp(dt [[A, B], [0, -j w I]]) = [[Ad, Bd], [0, exp(-j w dt) I]]

The lower block, zero in the source, turns the held input at the frame speed ``w``.
"""

from __future__ import annotations

import numpy as np

from .._arguments import as_count, as_real, describe
from .._errors import WARNING_THRESHOLD, AccuracyWarning, warn
from .._limits import check_dimension
from .._numerics.exponential import exponential
from .._numerics.linalg import Array
from .._numerics.real_form import paired
from .bimatrix import Bimatrix, MatrixLike, bimatrix_result
from .names import Names, with_suffix
from .plant import refuse_statespace
from .widely_linear import WidelyLinearSystem


def sample(
    A: MatrixLike,
    B: MatrixLike | None = None,
    C: MatrixLike | None = None,
    D: MatrixLike | None = None,
    *,
    dt: float,
    delay: int = 0,
    frame_speed: float = 0.0,
    name: str | None = None,
    states: Names = None,
    inputs: Names = None,
    outputs: Names = None,
) -> WidelyLinearSystem:
    r"""Sample ``dx/dt = A(x) + B(u)``, ``y = C(x) + D(u)`` with a zero-order hold.

    With the period :math:`h` and the frame speed :math:`\omega`, the sampled matrices are

    .. math:: A_d = e^{A h}, \qquad B_d = \int_0^h e^{A (h - t)} B e^{-j \omega t} dt

    Parameters
    ----------
    A, B, C, D : Bimatrix or array_like
        An array is an ordinary complex-linear map. ``C`` is the identity by default.
    dt : float
        The sampling period.
    delay : int
        The whole samples that an input waits before it acts. The waiting inputs are appended to the state,
        the next to act first.
    frame_speed : float
        The input turns as ``exp(-1j * frame_speed * t)`` from the start of the interval in which it acts,
        as one that is held still does in coordinates that rotate at this speed.
    name, states, inputs, outputs
        As for `AntilinearSystem`. ``states`` names ``x``; a waiting input is named like ``u_delay1[0]``.

    Returns
    -------
    WidelyLinearSystem

    Raises
    ------
    ValueError
        If the sampled plant overflows, or is above the size limit.

    Warns
    -----
    AccuracyWarning
        If the matrix exponential has an estimated error above 1e-8.

    References
    ----------
    Van Loan 1978; Al-Mohy and Higham 2009.

    Examples
    --------
    >>> sample(0, 1, dt=0.5, delay=1).A.linear.real
    array([[1. , 0.5],
           [0. , 0. ]])
    """
    if dt is True or as_real("dt", dt) <= 0:
        raise ValueError(f"dt must be a positive sampling period; got {describe(dt)}.")
    dt, delay, speed = as_real("dt", dt), as_count("delay", delay, 0), as_real("frame_speed", frame_speed)
    refuse_statespace("A", A)
    C = np.eye(len(WidelyLinearSystem._as_square("A", A))) if C is None else C
    model = WidelyLinearSystem(A, B, C, D, states=states, inputs=inputs)
    check_dimension("The state with its delay", model.nstates + delay * model.ninputs)
    A_c, B_c, C, D = model._paired
    n, m = B_c.shape
    with np.errstate(all="ignore"):
        rotation = paired(-1j * speed * np.eye(m // 2))
        step = _exponential(np.block([[A_c, B_c], [np.zeros((m, n)), rotation]]), dt, n)
    # The columns are for x, the waiting inputs and u; the rows for x and the waiting inputs.
    size = n + delay * m
    transition, output = np.eye(size, size + m, m), np.pad(np.hstack([C, D]), ((0, 0), (0, delay * m)))
    transition[:n] = np.pad(step, ((0, 0), (0, delay * m)))
    labels = model.state_labels
    for age in range(delay if m else 0, 0, -1):
        labels += with_suffix(model.input_labels, f"delay{age}")
    return WidelyLinearSystem(
        bimatrix_result(transition[:, :size], model.A, model.B if delay else None),
        bimatrix_result(transition[:, size:], model.A, model.B),
        Bimatrix._of_paired(output[:, :size]),
        Bimatrix._of_paired(output[:, size:]),
        dt=dt,
        name=name,
        states=labels,
        inputs=model.input_labels,
        outputs=outputs,
    )


def _exponential(M: Array, dt: float, n: int) -> Array:
    """The first ``n`` rows of ``exp(M dt)``, with a warning if they are inaccurate."""
    found, error = exponential(M, dt, n)
    if not np.isfinite(found).all():
        raise ValueError("The sampled plant overflows: A grows too fast for dt.")
    if error > WARNING_THRESHOLD:
        warn(
            f"The sampled plant has an estimated relative error of {error:.0e}: A dt is too large even for "
            "extended precision. Remove the fastest modes from the model, or shorten dt.",
            AccuracyWarning,
        )
    return found
