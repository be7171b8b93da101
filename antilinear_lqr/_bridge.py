"""Conversion to and from python-control. The only module that imports it."""

from __future__ import annotations

import re
from typing import Any

import control
import numpy as np

from ._checks import as_array, describe
from ._linalg import Array
from ._real_form import antilinear_form, complex_form, linear_form
from ._system import AntilinearSystem

_INDEX = r"((?:\[\d+\])?)$"


def _real_labels(labels: list[str], suffix: str = "") -> list[str]:
    """``v`` as ``v_re`` and ``v_im``, and ``x[0]`` as ``x_re[0]`` and ``x_im[0]``."""
    return [
        re.sub(_INDEX, rf"{suffix}_{part}\1", label, count=1) for part in ("re", "im") for label in labels
    ]


def _complex_labels(labels: list[str]) -> list[str] | None:
    """The inverse of `_real_labels`, or None for names that it did not make."""
    found = [re.sub("_re" + _INDEX, r"\1", label) for label in labels[: len(labels) // 2]]
    return found if all(found) and _real_labels(found) == labels else None


def _statespace(A: Array, B: Array, C: Array, D: Array, dt: float | bool, **names: Any) -> control.StateSpace:
    return control.StateSpace(A, B, C, D, dt, remove_useless_states=False, **names)


def plant_to_statespace(plant: AntilinearSystem, full_state: bool) -> control.StateSpace:
    n, m = plant.B.shape
    if full_state or plant.C is None or plant.D is None:
        C, D = np.eye(2 * n), np.zeros((2 * n, 2 * m))
    else:
        C, D = antilinear_form(plant.C), antilinear_form(plant.D)
    return _statespace(
        antilinear_form(plant.A),
        antilinear_form(plant.B),
        C,
        D,
        plant.dt,
        name=plant.name,
        states=_real_labels(plant.state_labels),
        inputs=_real_labels(plant.input_labels),
        outputs=_real_labels(_measured_states(plant) if full_state else plant.output_labels),
    )


def _measured_states(plant: AntilinearSystem) -> list[str]:
    return plant.output_labels if plant.C is None else plant.state_labels


def plant_arguments(ss: object) -> dict[str, Any]:
    """The arguments of the `AntilinearSystem` whose real form is ``ss``."""
    if not isinstance(ss, control.StateSpace):
        raise TypeError(f"ss must be a control.StateSpace; got {describe(ss)}.")
    if ss.isctime(strict=True):
        raise ValueError("ss must be a discrete-time system; got one in continuous time (dt = 0).")
    shows_state = np.array_equal(ss.C, np.eye(ss.nstates)) and not ss.D.any()
    arguments: dict[str, Any] = {}
    for key in "AB" if shows_state else "ABCD":
        name = f"Matrix {key} of ss"
        M = complex_form(name, as_array(name, getattr(ss, key)), antilinear=True)
        arguments[key] = M if M.imag.any() else M.real
    return arguments | {
        "dt": True if ss.dt is None else ss.dt,
        "name": None if re.fullmatch(r"sys\[\d+\]", ss.name) else ss.name,
        "states": _complex_labels(ss.state_labels),
        "inputs": _complex_labels(ss.input_labels),
        "outputs": _complex_labels(ss.output_labels),
    }


def state_feedback(plant: AntilinearSystem, K: Array, name: str | None) -> control.StateSpace:
    m, n = K.shape
    return _statespace(
        np.zeros((0, 0)),
        np.zeros((0, 2 * n)),
        np.zeros((2 * m, 0)),
        -linear_form(K),
        plant.dt,
        name=name,
        inputs=_real_labels(_measured_states(plant)),
        outputs=_real_labels(plant.input_labels),
    )


def output_feedback(
    plant: AntilinearSystem, A: Array, L: Array, K: Array, name: str | None
) -> control.StateSpace:
    """The system ``xe[k+1] = A ~xe + L y``, ``u = -K xe``."""
    return _statespace(
        antilinear_form(A),
        linear_form(L),
        -linear_form(K),
        np.zeros((2 * plant.ninputs, 2 * plant.noutputs)),
        plant.dt,
        name=name,
        states=_real_labels(plant.state_labels, "_est"),
        inputs=_real_labels(plant.output_labels),
        outputs=_real_labels(plant.input_labels),
    )
