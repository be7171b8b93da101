"""A feedback law as a python-control system, or as plain arrays."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._arguments import describe
from .._hints import StateSpace
from .._law.actuator import algebraic_loop_inverse
from .._law.law import Law, Port, Terms
from .._models.names import real_labels, with_suffix
from .._numerics.linalg import Array
from .._numerics.real_form import Realization, to_stacked


def export(
    law: Law, name: str | None, reference: bool, applied_input: bool, measured_only: bool
) -> StateSpace:
    """The real system from the law's measurement, and from any ports asked for, to the plant's input."""
    from .._python_control import statespace, varying_gain

    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be text; got {describe(name)}.")
    remembers = measured_only and bool(law.waiting)
    if remembers and law.horizon is not None:
        raise ValueError(
            "measured_only is not for a plan, whose export has no state. Step it with Controller."
        )

    plant = law.plant
    law, ports = _with_ports(law.remembering if remembers else law, reference, applied_input)
    extra = {f"{port} ports": ports[port] for port in ports if port in ("reference", "applied")}
    plant._check_wiring(name, "state" in ports, **extra)

    A, B, C, D = _matrices(law, ports)
    if remembers:  # the state is the first port
        unused = law.waiting + [plant.nstates + i for i in law.waiting]
        B = np.delete(B, unused, axis=1)
        D = np.delete(D, unused, axis=1)
        ports["state"] = [ports["state"][i] for i in law.measured]

    inputs = [label for labels in ports.values() for label in real_labels(labels)]
    names = {"name": name, "inputs": inputs, "outputs": real_labels(plant.input_labels)}
    if law.horizon is not None:
        return varying_gain(D, plant.dt, **names)
    return statespace(A, B, C, D, plant.dt, states=real_labels(law.memory_labels), **names)


def law_arrays(law: Law) -> dict[str, Array]:
    """The exported system, and the gain ``Wc`` of its memory on what a limit adds to the input."""
    law = law.from_state()
    system = _matrices(*_with_ports(law, law.reads("reference"), False))
    W = to_stacked(law.matrices("applied").update + law.matrices("saturation_error").update)
    found = {f"{key}c": np.ascontiguousarray(M) for key, M in zip("ABCDW", (*system, W), strict=True)}
    return found | reference_arrays(law)


def reference_arrays(law: Law) -> dict[str, Array]:
    """What a regulator's reference adds to its memory and its command, if its plant can hold every one."""
    if not law.is_regulator or not law.steers_everywhere:
        return {}
    law, _ = _with_ports(law, True, False)
    _, B, _, D = _matrices(law, ["reference"])
    return {key: np.ascontiguousarray(M) for key, M in {"Br": B, "Dr": D}.items() if M.size}


def _with_ports(law: Law, reference: bool, applied_input: bool) -> tuple[Law, dict[Port, list[str]]]:
    """The law in terms of its memory and the ports alone, and the labels of each port."""
    law, plant = law.from_state(), law.plant
    eye = np.eye(2 * plant.ninputs)
    if law.reads("state"):
        labels = plant._measured_state_labels
    else:
        labels = plant.output_labels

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


def _matrices(law: Law, ports: Iterable[Port]) -> Realization:
    """Each port has its real parts and then its imaginary parts, so that it can be fed by position."""
    on_memory = law.matrices("memory")
    on_ports = [law.matrices(port) for port in ports]
    B = np.hstack([to_stacked(terms.update) for terms in on_ports])

    steps = () if law.horizon is None else (law.horizon,)
    blocks = [to_stacked(terms.command) for terms in on_ports]
    D = np.concatenate([np.broadcast_to(M, steps + M.shape[-2:]) for M in blocks], axis=-1)
    return Realization(to_stacked(on_memory.update), B, to_stacked(on_memory.command), D)
