"""A feedback law as a python-control system."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._arguments import describe
from .._hints import StateSpace
from .._law.actuator import algebraic_loop_inverse
from .._law.law import Law, Port, Terms
from .._models.names import real_labels, with_suffix
from .._numerics.linalg import Array
from .._numerics.real_form import to_stacked


def export(law: Law, name: str | None, reference: bool, applied_input: bool) -> StateSpace:
    """The real system from the law's measurement, and from any ports asked for, to the plant's input."""
    from .._python_control import statespace, varying_gain

    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be text; got {describe(name)}.")
    plant, (law, ports) = law.plant, _with_ports(law, reference, applied_input)
    extra = {f"{port} ports": ports[port] for port in ports if port in ("reference", "applied")}
    plant._check_wiring(name, "state" in ports, **extra)
    inputs = [label for labels in ports.values() for label in real_labels(labels)]
    names = {"name": name, "inputs": inputs, "outputs": real_labels(plant.input_labels)}
    A, B, C, D = _matrices(law, ports)
    if law.horizon is not None:
        return varying_gain(D, plant.dt, **names)
    return statespace(A, B, C, D, plant.dt, states=real_labels(law.memory_labels), **names)


def law_arrays(law: Law) -> dict[str, Array]:
    """The exported system, and the gain ``Wc`` of its memory on what a limit adds to the input."""
    law = law.from_state()
    on_excess = to_stacked(law.matrices("applied")[1] + law.matrices("saturation_error")[1])
    matrices = *_matrices(*_with_ports(law, law.reads("reference"), False)), on_excess
    found = {f"{key}c": np.ascontiguousarray(M) for key, M in zip("ABCDW", matrices, strict=True)}
    return found | reference_arrays(law)


def reference_arrays(law: Law) -> dict[str, Array]:
    """What a regulator's reference adds to its memory and its command, if its plant can hold every one."""
    if law.gain is None or law.plant.noutputs > law.plant.ninputs or not law.set_points.holds_all:
        return {}
    _, B, _, D = _matrices(_with_ports(law, True, False)[0], ["reference"])
    return {key: np.ascontiguousarray(M) for key, M in {"Br": B, "Dr": D}.items() if M.size}


def _with_ports(law: Law, reference: bool, applied_input: bool) -> tuple[Law, dict[Port, list[str]]]:
    """The law in terms of its memory and the ports alone, and the labels of each port."""
    law, plant = law.from_state(), law.plant
    eye = np.eye(2 * plant.ninputs)
    labels = plant._measured_state_labels if law.reads("state") else plant.output_labels
    ports: dict[Port, list[str]] = {law.measurement: labels}
    if reference:
        law, ports["reference"] = law.with_reference(), law.reference_labels
    if applied_input:
        ports["applied"] = with_suffix(plant.input_labels, "applied")
        error = {port: -M for port, M in law.command.items()}
        law = law.substitute("saturation_error", error | {"applied": error.get("applied", 0) + eye})
    else:
        inverse = algebraic_loop_inverse(law.command.get("applied", 0 * eye))
        command: Terms = {port: inverse @ M for port, M in law.command.items() if port != "applied"}
        law = replace(law, command=command).substitute("applied", command)
    return law, ports


def _matrices(law: Law, ports: Iterable[Port]) -> tuple[Array, Array, Array, Array]:
    """Each port has its real parts and then its imaginary parts, so that it can be fed by position."""
    C, A = map(to_stacked, law.matrices("memory"))
    D, B = zip(*(map(to_stacked, law.matrices(port)) for port in ports), strict=True)
    steps = () if law.horizon is None else (law.horizon,)
    return A, np.hstack(B), C, np.concatenate([np.broadcast_to(M, steps + M.shape[-2:]) for M in D], axis=-1)
