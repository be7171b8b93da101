"""Plants in series, in parallel, side by side and in feedback.

Each connection puts its members side by side, in the paired real form, and wires their inputs ``u`` and
outputs ``y`` to the new ones::

    u = into v + loop y,    result = out y
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import as_numbers, as_real
from .._numerics.linalg import Array
from .._numerics.real_form import kept_linear
from .bimatrix import Bimatrix, MatrixLike
from .names import made_distinct
from .plant import Plant, refuse_statespace
from .widely_linear import WidelyLinearSystem

Member = Plant | MatrixLike


class Block(NamedTuple):
    """A member. A static one has no plant, and no states."""

    name: str
    plant: Plant | None
    matrices: tuple[Array, ...]
    inputs: int
    outputs: int


def series(first: Member, *others: Member) -> WidelyLinearSystem:
    """Connect plants one after the other, the input going to the first.

    Parameters
    ----------
    first, others : AntilinearSystem, WidelyLinearSystem, Bimatrix or array_like
        At least one is a plant. An array is a complex-linear gain, and a number a multiple of the identity.

    Returns
    -------
    WidelyLinearSystem
        Its states are the members', in order. Names carry over, and those that clash are made distinct.

    Raises
    ------
    ValueError
        If a member's size or sampling period does not fit.

    Examples
    --------
    >>> series(sample(-1, 1, dt=0.1, delay=1), Bimatrix(1, 0.1), sample(-2, 1, dt=0.1)).state_labels
    ['x[0]', 'u_delay1[0]', 'x[1]']
    """
    blocks = as_blocks(_numbered(first, *others))
    for before, block in itertools.pairwise(blocks):
        require_size(block, before.outputs, block.outputs)
    m, p = sum(block.inputs for block in blocks), sum(block.outputs for block in blocks)
    first_inputs, last_outputs = blocks[0].inputs, blocks[-1].outputs
    wiring = np.eye(m, first_inputs), np.eye(m, p, -first_inputs), np.eye(last_outputs, p, p - last_outputs)
    return _wired(blocks, *wiring)


def parallel(first: Member, *others: Member) -> WidelyLinearSystem:
    """Give plants one input, and add their outputs.

    Parameters
    ----------
    first, others
        As for `series`, and all of one size.

    Returns
    -------
    WidelyLinearSystem

    Examples
    --------
    >>> pi = parallel(2, WidelyLinearSystem(1, 0.1))  # 2 + 0.1 / (z - 1)
    >>> pi.frequency_response(np.pi).direct.real.round(9)
    array([[[1.95]]])
    """
    blocks = as_blocks(_numbered(first, *others))
    m, p, count = blocks[0].inputs, blocks[0].outputs, len(blocks)
    for block in blocks:
        require_size(block, m, p)
    to_all, summed = np.tile(np.eye(m), (count, 1)), np.tile(np.eye(p), count)
    return _wired(blocks, to_all, np.zeros((count * m, count * p)), summed)


def append(first: Member, *others: Member) -> WidelyLinearSystem:
    """Put plants side by side, each with its own inputs and outputs.

    Parameters
    ----------
    first, others
        As for `series`, but a number has one input and one output.

    Returns
    -------
    WidelyLinearSystem

    Examples
    --------
    >>> append(sample(-1, 1, dt=0.1), sample(-2, 1, dt=0.1)).input_labels
    ['u[0]', 'u[1]']
    """
    blocks = as_blocks(_numbered(first, *others), expand=False)
    m, p = sum(block.inputs for block in blocks), sum(block.outputs for block in blocks)
    return _wired(blocks, np.eye(m), np.zeros((m, p)), np.eye(p))


def feedback(forward: Member, back: Member = 1, sign: float = -1) -> WidelyLinearSystem:
    """Close the loop ``y = forward(v + sign * back(y))``.

    Parameters
    ----------
    forward, back
        As the members of `series`.
    sign : float

    Returns
    -------
    WidelyLinearSystem

    Raises
    ------
    ValueError
        If the members do not fit, or their feedthroughs make the loop ill-posed.

    Examples
    --------
    >>> feedback(WidelyLinearSystem(1, 1), 0.25).A.linear.real
    array([[0.75]])
    """
    blocks = as_blocks({"forward": forward, "back": back})
    m, p = blocks[0].inputs, blocks[0].outputs
    require_size(blocks[1], p, m)
    loop = np.block([[np.zeros((m, p)), as_real("sign", sign) * np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    return _wired(blocks, np.eye(m + p, m), loop, np.eye(p, m + p))


def _numbered(*members: Member) -> dict[str, Member]:
    return {f"member {number}": member for number, member in enumerate(members, 1)}


def as_blocks(members: dict[str, Any], expand: bool = True) -> list[Block]:
    """With ``expand``, a number is a multiple of the identity that fits the member before it, or after."""
    plants = {name: member for name, member in members.items() if isinstance(member, Plant)}
    timed = min(plants.values(), key=lambda plant: plant.dt is True, default=None)
    if timed is None:
        raise ValueError(f"One of {', '.join(members)} must be a plant. Static maps compose as bimatrices.")
    blocks, numbers = [], []
    for name, member in members.items():
        refuse_statespace(name, member)
        if name not in plants:
            numbers += [name] * (not isinstance(member, Bimatrix) and not as_numbers(name, member).ndim)
            blocks.append(_static(name, WidelyLinearSystem._as_matrix(name, member)._paired))
        elif member._has_period_of(timed):
            blocks.append(Block(name, member, member._paired, member.ninputs, member.noutputs))
        else:
            raise ValueError(f"{name} must have the sampling period {timed.dt:g}; got {member.dt:g}.")
    size = next(block.inputs for block in blocks if block.name not in numbers)
    for i, block in enumerate(blocks):
        if expand and block.name in numbers:
            blocks[i] = _static(block.name, np.kron(np.eye(size), block.matrices[3]))
        size = blocks[i].outputs
    return blocks


def _static(name: str, D: Array) -> Block:
    return Block(name, None, (D[:0, :0], D[:0], D[:, :0], D), D.shape[1] // 2, len(D) // 2)


def require_size(block: Block, inputs: int, outputs: int) -> None:
    if (block.inputs, block.outputs) != (inputs, outputs):
        found = f"it has {block.inputs} and {block.outputs}"
        raise ValueError(f"{block.name} must have {inputs} inputs and {outputs} outputs to fit; {found}.")


def _wired(blocks: list[Block], *wiring: Array) -> WidelyLinearSystem:
    A, B, C, D = (scipy.linalg.block_diag(*(block.matrices[i] for block in blocks)) for i in range(4))
    (into, loop, out), n = (np.kron(M, np.eye(2)) for M in wiring), len(A)
    # With no algebraic loop, a triangular solve keeps every zero and every plain copy exact.
    closing, given = np.eye(len(D)) - D @ loop, np.hstack([C, D @ into])
    if not np.triu(D @ loop).any():
        y = scipy.linalg.solve_triangular(closing, given, lower=True)
    elif np.abs(np.linalg.eigvals(closing)).min() < 1e-12:
        raise ValueError("The loop is ill-posed: the feedthroughs of forward and back do not determine y.")
    else:
        y = np.linalg.solve(closing, given)
    matrices = [*np.hsplit(np.hstack([A, B @ into]) + B @ loop @ y, [n]), *np.hsplit(out @ y, [n])]
    matrices = kept_linear(matrices, (M for block in blocks for M in block.matrices))
    plants = [block.plant for block in blocks if block.plant is not None]
    dt = next((plant.dt for plant in plants if plant.dt is not True), True)
    states = made_distinct([plant.state_labels for plant in plants])
    inputs, outputs = _names(blocks, "input", wiring[0].T), _names(blocks, "output", wiring[2])
    return WidelyLinearSystem._of_paired(matrices, dt=dt, states=states, inputs=inputs, outputs=outputs)


def _names(blocks: list[Block], signal: str, wiring: Array) -> list[str]:
    """Those of the members' signals that the new ones are wired to. A static end passes on a plant's."""
    key, sizes = f"{signal}_labels", [getattr(block, f"{signal}s") for block in blocks]
    default = [f"{'u' if signal == 'input' else 'y'}[{i}]" for i in range(sum(sizes))]
    named = [getattr(block.plant, key, default[:size]) for block, size in zip(blocks, sizes, strict=True)]
    wired = [i for i, M in enumerate(np.split(wiring, np.cumsum(sizes), axis=1)) if M.any()]
    nearest = min((i for i, block in enumerate(blocks) if block.plant), key=lambda i: abs(i - sum(wired[:1])))
    groups = [named[nearest]] if sizes[nearest] == len(wiring) else [named[i] for i in wired]
    return made_distinct(groups)[: len(wiring)]
