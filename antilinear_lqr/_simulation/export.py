"""A feedback law as a python-control system."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._interop import StateSpace
from .._models.names import real_labels, with_suffix
from .._numerics.real_form import to_stacked
from .law import Law, Port, Terms, unwind


def export(law: Law, name: str | None, reference: bool, applied_input: bool) -> StateSpace:
    """The real system from the law's measurement, and from any ports asked for, to the plant's input."""
    from .._interop.python_control import statespace, varying_gain

    law, plant = law.from_state(), law.plant
    eye = np.eye(2 * plant.ninputs)
    ports: dict[Port, list[str]] = (
        {"state": plant._measured_state_labels} if law.reads("state") else {"output": plant.output_labels}
    )
    if reference:
        ports["reference"] = with_suffix(plant.output_labels, "ref")
        if law.gain is not None:
            x_ref, u_ref = law.set_points.nearest("reference")
            law = replace(law, command=law.command | {"reference": u_ref + law.gain @ x_ref})
    if applied_input:
        ports["applied"] = with_suffix(plant.input_labels, "applied")
        excess = {port: -M for port, M in law.command.items()}
        law = law.substitute("excess", excess | {"applied": excess.get("applied", 0) + eye})
    else:
        inverse = unwind(law.command.get("applied", 0 * eye))
        command: Terms = {port: inverse @ M for port, M in law.command.items() if port != "applied"}
        law = replace(law, command=command).substitute("applied", command)
    extra = {f"{port} ports": ports[port] for port in ports if port in ("reference", "applied")}
    plant._check_wiring(name, "state" in ports, **extra)
    # Each port has its own real parts and then its own imaginary parts, so that it can be fed by position.
    inputs = [label for labels in ports.values() for label in real_labels(labels)]
    names = {"name": name, "inputs": inputs, "outputs": real_labels(plant.input_labels)}
    C, A = map(to_stacked, law.matrices("memory"))
    blocks = [[to_stacked(M) for M in law.matrices(port)] for port in ports]
    if law.horizon is not None:
        D = np.concatenate([np.broadcast_to(M, (law.horizon, *M.shape[-2:])) for M, _ in blocks], axis=-1)
        return varying_gain(D, plant.dt, **names)
    D, B = map(np.hstack, zip(*blocks, strict=True))
    return statespace(A, B, C, D, plant.dt, states=real_labels(law.memory_labels), **names)
