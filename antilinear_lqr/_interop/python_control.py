"""Real arrays to and from python-control. The only module that imports it."""

from __future__ import annotations

import re
from typing import Any

import control
import numpy as np

from .._arguments import describe
from .._numerics.linalg import Array


def statespace(A: Array, B: Array, C: Array, D: Array, dt: float | bool, **names: Any) -> control.StateSpace:
    return control.StateSpace(A, B, C, D, dt, remove_useless_states=False, **names)


def varying_gain(D: Array, dt: float | bool, **names: Any) -> control.NonlinearIOSystem:
    """The static system with the matrix ``D[k]`` at sample ``k``, and zero after the last."""

    def output(time: float, state: Array, signal: Array, parameters: object) -> Array:
        k = round(time / dt)
        return D[k] @ signal if k < len(D) else np.zeros(D.shape[1])

    return control.nlsys(None, output, dt=dt, **names)


def contents(ss: object) -> tuple[list[Array], dict[str, list[str]], float | bool, str | None]:
    """The four matrices of a discrete-time model, its signal names, sampling period and name."""
    if not isinstance(ss, control.StateSpace):
        raise TypeError(f"ss must be a control.StateSpace; got {describe(ss)}.")
    if ss.isctime(strict=True):
        raise ValueError(
            "ss must be a discrete-time system; got one in continuous time (dt = 0). Use ss.sample(dt), or "
            "antilinear_lqr.sample(A, B, dt=...) on the complex model."
        )
    return (
        [ss.A, ss.B, ss.C, ss.D],
        {"states": ss.state_labels, "inputs": ss.input_labels, "outputs": ss.output_labels},
        True if ss.dt is None else ss.dt,
        None if re.fullmatch(r"sys\[\d+\]", ss.name) else ss.name,
    )
