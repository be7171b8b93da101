"""A closed loop as a plant, from one of the signals that enter it."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._law.law import Law
from .._models.names import if_distinct, with_suffix
from .._models.plant import Plant
from .._models.widely_linear import WidelyLinearSystem
from .._numerics.linalg import under_feedback
from .._numerics.real_form import is_linear, kept_linear
from .interconnection import Exogenous, filled, interconnect


def closed_loop(law: Law) -> Plant:
    """The loop on the law's own plant. Its input is added to a regulator's feedback, or is the reference."""
    plant, (_, _, C, D) = law.plant, law.plant._paired
    if law.gain is None:
        return _loop(plant, law, "reference", (C, D, 0.0), law.reference_labels, plant.output_labels)
    kind = plant._kind if is_linear(law.gain) else WidelyLinearSystem
    output = None if plant.C is None and not law.memory_labels else (C, D, 0.0)
    return _loop(plant, law, "known", output, plant.input_labels, plant.output_labels, kind)


def input_sensitivity(plant: Plant, law: Law) -> Plant:
    """From a disturbance to the input that the plant receives."""
    eye, labels = np.eye(2 * plant.ninputs), plant.input_labels
    output = np.zeros((len(eye), 2 * plant.nstates)), eye, eye
    return _loop(plant, law.remembering, "disturbance", output, with_suffix(labels, "dist"), labels)


def output_sensitivity(plant: Plant, law: Law) -> Plant:
    """From a signal that is added to the measurement to that measurement."""
    (A, B, C, D), labels = plant._paired, plant.output_labels
    if law.reads("state"):  # any output that the law reads is then that of the measured state
        law = replace(law.substitute("output", {"state": C, "applied": D}), gains=(*law.gains, C, D))
        labels = plant._measured_state_labels
        plant = WidelyLinearSystem._of_paired((A, B), dt=plant.dt, states=plant.state_labels)
    output = *plant._paired[2:], np.eye(2 * plant.noutputs)
    return _loop(plant, law, "measurement_noise", output, with_suffix(labels, "dist"), labels)


def _loop(
    plant: Plant, law: Law, entry: str, output: Any, inputs: list[str], outputs: list[str], kind: Any = None
) -> Plant:
    """From the field ``entry`` of `Exogenous` to ``output``: matrices on the state, input and entry."""
    each = np.eye(2 * len(inputs))[None]
    A, B, command, _, _, offset, forcing = interconnect(plant, law, Exogenous(**{entry: each})).linear()
    offset = filled(offset, (*each.shape[:2], B.shape[1]))[0].T
    forcing = filled(forcing, (*each.shape[:2], len(A)))[0].T
    matrices = [under_feedback(A, B, -command), B @ offset + forcing]
    if output is not None:
        C, D, direct = output
        C = under_feedback(np.pad(C, ((0, 0), (0, len(A) - C.shape[1]))), D, -command)
        matrices += [C, D @ offset + direct]
    matrices = kept_linear(matrices, (*plant._paired, *law.plant._paired, *law.gains))
    states = if_distinct(plant.state_labels + law.memory_labels)
    kind = kind or WidelyLinearSystem
    return kind._of_paired(matrices, dt=plant.dt, states=states, inputs=inputs, outputs=outputs)
