"""The basis in which the C keeps a law's memory.

A companion form loses its poles when it is rounded. So a compensator is written in modal form, where each
pole is an entry of its own. One that is triangular already keeps its states, and so their meaning.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._law.held import Held
from .._law.law import Law
from .._law.table import LawTable
from .._numerics.linalg import Array, real_if_possible
from .._numerics.modal import joined_modes, split_modes
from .._numerics.poles import irreducible_blocks
from .._numerics.real_form import is_linear, paired, parts

# Poles that differ by less than this share of their distance from 1 stay together, in a triangular block.
_CLOSE = 0.1
# Blocks that differ by this share from point to point do so by rounding.
_SAME = 1e-12
_MODE = "mode[{index}]"


def in_firmware_basis(table: LawTable) -> list[Held]:
    """The held laws. A schedule's modes can be separated only if they are the same at every point."""
    held = table.held
    law = table.laws[0]
    is_held = held[0].basis is not None
    if law.estimates or law.frequencies:
        return _relabelled(held, law.own_rows, "{label}, in the units of the input") if is_held else held

    size = 2 * len(law.memory_labels)
    for rows in (slice(held[0].modes, 2 * law.own), slice(2 * law.own, size)):
        blocks = [one.law.matrices("memory").update[rows, rows] for one in held]
        if blocks[0].size and all(np.allclose(A, blocks[0], rtol=_SAME, atol=_SAME) for A in blocks):
            held = _in_modal_form(held, rows, blocks[0])

    return _relabelled(held, law.own_rows, _MODE) if is_held else held


def _in_modal_form(held: list[Held], rows: slice, A: Array) -> list[Held]:
    is_ordinary = rows.start % 2 == 0 and is_linear(A)
    if is_ordinary:
        A = real_if_possible(parts(A)[0])
    if len(irreducible_blocks(A)) == len(A):
        return held

    modes = joined_modes(split_modes(A, _CLOSE))
    block, right, left = (paired(M) if is_ordinary else M for M in (modes.block, modes.right, modes.left))
    T, inverse = (np.eye(2 * len(held[0].law.memory_labels)) for _ in range(2))
    T[rows, rows] = left
    inverse[rows, rows] = right

    found = []
    for one in held:
        law = one.law.in_basis(T, inverse)
        law.update["memory"][rows, rows] = block
        found.append(one._replace(law=law))
    return _relabelled(found, rows, _MODE)


def _relabelled(held: list[Held], rows: slice, pattern: str) -> list[Held]:
    labels = list(held[0].law.memory_labels)
    for i in range(rows.start // 2, rows.stop // 2):
        labels[i] = pattern.format(label=labels[i], index=i)
    return [one._replace(law=replace(one.law, memory_labels=labels)) for one in held]


def on_machine(law: Law) -> Law:
    """With what it takes from its model, and its copy of the waiting inputs."""
    law = law.from_state().remembering
    if law.memory_labels:
        return law
    zeros = np.zeros((2 * law.plant.ninputs, 2))
    return law.extended(["unused"], zeros, {"memory": zeros[:2]})  # C has no empty array
