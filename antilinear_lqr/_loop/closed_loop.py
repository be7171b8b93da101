"""A closed loop as a plant, from one of the signals that enter it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._feedback.law import Law
from .._models.bimatrix import Bimatrix
from .._models.names import if_distinct, with_suffix
from .._models.plant import Plant
from .._models.widely_linear import WidelyLinearSystem
from .._numerics.linalg import Array, under_feedback
from .._numerics.real_form import is_linear, paired, parts, to_stacked
from .exogenous import Exogenous, filled
from .interconnection import interconnect


def closed_loop(law: Law, kind: type[Plant], from_reference: bool = False) -> Plant:
    """The loop on the law's own plant. Its input is added to the feedback, or else is the reference."""
    plant = law.plant
    entry, labels = ("reference", law.reference_labels) if from_reference else ("known", plant.input_labels)
    return _loop(plant, law, entry, (*plant._paired[2:], 0.0), kind, labels, plant.output_labels)


def input_sensitivity(plant: Plant, law: Law) -> Plant:
    """From a disturbance to the input that the plant receives."""
    eye, labels = np.eye(2 * plant.ninputs), plant.input_labels
    output = np.zeros((len(eye), 2 * plant.nstates)), eye, eye
    inputs = with_suffix(labels, "dist")
    return _loop(plant, law.remembering(), "disturbance", output, WidelyLinearSystem, inputs, labels)


def output_sensitivity(plant: Plant, law: Law) -> Plant:
    """From a signal that is added to the measurement to that measurement."""
    A, B, C, D = plant._paired
    if law.reads("state"):  # any output that the law reads is then that of the measured state
        law = replace(law.substitute("output", {"state": C, "applied": D}), gains=(*law.gains, C, D))
        names: dict[str, Any] = {"states": plant.state_labels, "outputs": plant._measured_state_labels}
        plant = WidelyLinearSystem(Bimatrix._of_paired(A), Bimatrix._of_paired(B), dt=plant.dt, **names)
    output, labels = (*plant._paired[2:], np.eye(2 * plant.noutputs)), plant.output_labels
    return _loop(
        plant, law, "measurement_noise", output, WidelyLinearSystem, with_suffix(labels, "dist"), labels
    )


def _loop(
    plant: Plant,
    law: Law,
    entry: str,
    output: tuple[Array, Array, Array | float],
    kind: type[Plant],
    inputs: list[str],
    outputs: list[str],
) -> Plant:
    """From the field ``entry`` of `Exogenous` to ``output``: matrices on the state, input and entry."""
    each = np.eye(2 * len(inputs))[None]
    A, B, command, _, _, offset, forcing = interconnect(plant, law, Exogenous(**{entry: each})).linear()
    offset = filled(offset, (*each.shape[:2], B.shape[1]))[0].T
    forcing = filled(forcing, (*each.shape[:2], len(A)))[0].T
    C, D, direct = output
    C = under_feedback(np.pad(C, ((0, 0), (0, len(A) - C.shape[1]))), D, -command)
    matrices = [under_feedback(A, B, -command), B @ offset + forcing, C, D @ offset + direct]
    if all(map(is_linear, (*plant._paired, *law.plant._paired, *law.gains))):  # but for rounding
        matrices = [paired(parts(M)[0]) for M in matrices]
    return kind(
        *(kind._from_stacked("The loop", to_stacked(M)) for M in matrices),
        dt=plant.dt,
        states=if_distinct(plant.state_labels + law.memory_labels),
        inputs=inputs,
        outputs=outputs,
    )
