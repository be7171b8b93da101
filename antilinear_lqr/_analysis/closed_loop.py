"""A closed loop as a plant, from one of the signals that enter it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._law.law import Law
from .._models.names import if_distinct, with_suffix
from .._models.plant import Plant
from .._models.widely_linear import WidelyLinearSystem
from .._numerics.linalg import Array, under_feedback
from .._numerics.poles import spectral_radius
from .._numerics.real_form import Realization, is_linear, kept_linear
from .interconnection import Exogenous, filled, interconnect


class Probe(NamedTuple):
    """An output of the loop: ``C x + D u + direct e``, with ``e`` the signal that enters it."""

    C: Array
    D: Array
    direct: Array | float = 0.0


def closed_loop(law: Law) -> Plant:
    """The loop on the law's own plant. Its input is added to a regulator's feedback, or is the reference."""
    plant = law.plant
    output = Probe(plant._paired.C, plant._paired.D)
    if not law.is_regulator:
        matrices = closed_matrices(plant, law, "reference", law.sizes["reference"], output)
        return _as_plant(matrices, plant, law, law.reference_labels, plant.output_labels)

    matrices = closed_matrices(plant, law, "known", plant.ninputs, output)
    kind = plant._kind if is_linear(law.K) else WidelyLinearSystem
    shows_state = plant.C is None and not law.memory_labels
    kept = (matrices.A, matrices.B) if shows_state else matrices
    return _as_plant(kept, plant, law, plant.input_labels, plant.output_labels, kind)


def input_sensitivity(plant: Plant, law: Law) -> Plant:
    """From a disturbance to the input that the plant receives."""
    law = law.running_on(plant)
    eye = np.eye(2 * plant.ninputs)
    received = Probe(np.zeros((len(eye), 2 * plant.nstates)), eye, eye)
    matrices = closed_matrices(plant, law, "disturbance", plant.ninputs, received)
    return _as_plant(matrices, plant, law, with_suffix(plant.input_labels, "dist"), plant.input_labels)


def output_sensitivity(plant: Plant, law: Law) -> Plant:
    """From a signal that is added to the measurement to that measurement."""
    labels = plant.output_labels
    if law.reads("state"):  # any output that the law reads is then that of the measured state
        if not law.has_layout_of(plant):
            law = law.running_on(plant)
        A, B, C, D = plant._paired
        law = law.substitute("output", {"state": C, "applied": D})
        law = replace(law, gains=(*law.gains, C, D))
        labels = plant._measured_state_labels
        plant = WidelyLinearSystem._of_paired((A, B), dt=plant.dt, states=plant.state_labels)

    measured = Probe(plant._paired.C, plant._paired.D, np.eye(2 * plant.noutputs))
    matrices = closed_matrices(plant, law, "measurement_noise", plant.noutputs, measured)
    return _as_plant(matrices, plant, law, with_suffix(labels, "dist"), labels)


def loop_radius(plant: Plant, law: Law) -> float:
    loop = interconnect(plant, law, Exogenous()).linear()
    return spectral_radius(under_feedback(loop.A, loop.B, -loop.C))


def closed_matrices(plant: Plant, law: Law, entry: str, size: int, probe: Probe) -> Realization:
    """From the field ``entry`` of `Exogenous`, which has ``size`` complex entries, to the probe."""
    # One run for each unit vector gives the columns of the entry's matrices.
    unit_vectors = np.eye(2 * size)[None]
    loop = interconnect(plant, law, Exogenous(**{entry: unit_vectors})).linear()
    offset = filled(loop.offset, (1, 2 * size, loop.B.shape[1]))[0].T
    forcing = filled(loop.forcing, (1, 2 * size, len(loop.A)))[0].T

    on_state = np.pad(probe.C, ((0, 0), (0, len(loop.A) - probe.C.shape[1])))
    return Realization(
        A=under_feedback(loop.A, loop.B, -loop.C),
        B=loop.B @ offset + forcing,
        C=under_feedback(on_state, probe.D, -loop.C),
        D=probe.D @ offset + probe.direct,
    )


def _as_plant(
    matrices: Sequence[Array],
    plant: Plant,
    law: Law,
    inputs: list[str],
    outputs: list[str],
    kind: type[Plant] = WidelyLinearSystem,
) -> Plant:
    matrices = kept_linear(list(matrices), (*plant._paired, *law.plant._paired, *law.gains))
    states = if_distinct(plant.state_labels + law.memory_labels)
    return kind._of_paired(matrices, dt=plant.dt, states=states, inputs=inputs, outputs=outputs)
