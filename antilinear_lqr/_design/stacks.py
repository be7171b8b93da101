"""The arguments of `lqr_batch`: single matrices and stacks of them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from .._arguments import as_array, as_numbers, precision_of, symmetrized
from .._errors import warn
from .._limits import check_dimension, check_record
from .._models.antilinear import AntilinearSystem
from .._models.bimatrix import Bimatrix, Matrix, stack_of, working
from .._models.plant import Plant, as_plant, refuse_statespace
from .._numerics.linalg import EPS, Array
from .regulator import kind_of

# The entries of one matrix in a chunk of members: few enough for the work to stay in cache.
_CHUNK_ENTRIES = 2**13

Function = TypeVar("Function", bound=Callable[..., Any])


def warns_of_shifted_keywords(lqr_batch: Function) -> Function:
    """After a plant, the weights are taken in order whatever they are called. A wrapper sees the call."""

    @functools.wraps(lqr_batch)
    def checked(*arguments: Any, **named: Any) -> Any:
        batch = lqr_batch(*arguments, **named)
        slots = dict(zip("ABQRN", arguments, strict=False)) | named
        given = [name for name in "ABQRN" if slots.get(name) is not None]
        if named.get("plant") is not None or _holds_plants(slots.get("A")):
            weights = given[named.get("plant") is None :]
            for name, role in zip(weights, "QRN", strict=False):
                if name in named and name != role:
                    warn(
                        f"lqr_batch takes the argument {name} as {role} here: with a plant, the weights are "
                        "Q, R and N in the order given. Pass them all by position, or all by name.",
                        UserWarning,
                    )
                    break
        return batch

    return cast(Function, checked)


def _holds_plants(value: object) -> bool:
    return isinstance(value[0] if isinstance(value, list | tuple) and value else value, Plant)


def checked_stacks(plant: Any, *arguments: Any) -> tuple[Plant, dict[str, Matrix]]:
    """A plant of the members' kind, size and names, and the stacks A, B, Q, R and any N."""
    model, found = _bind(plant, *arguments)
    A, B, Q, R, N = map(stack_of, "ABQRN", found)
    refuse_statespace("A", A)
    kind = kind_of(A, B)
    given = {"A": _stack("A", A, kind._as_square)}
    n = given["A"].shape[-1]
    given["B"] = _stack("B", B, kind._as_matrix, n)
    m = given["B"].shape[-1]
    given |= {"Q": _stack("Q", Q, kind._as_weight, n), "R": _stack("R", R, kind._as_weight, m)}
    given |= {} if N is None else {"N": _stack("N", N, kind._as_matrix, n, m)}
    model = model or kind(np.zeros((n, n)))
    count = math.prod(leading_axes(given))
    check_record("The number of members", count, count * (len(model._working[0]) * (n + m) + 2))
    if kind is not AntilinearSystem:
        for name, stack in given.items():
            if not isinstance(stack, Bimatrix):
                _check_members(name, stack)  # now, since the translation could hide a fault
    return model, given


def _bind(plant: Any, *arguments: Any) -> tuple[Plant | None, list[Any]]:
    """Any plant that was given, and A, B, Q, R and N, from either form of the call."""
    first, *rest = arguments
    if plant is None and _holds_plants(first):
        plant = first
        arguments = tuple(rest)

    found = [value for value in arguments if value is not None]
    needed = 4 if plant is None else 2
    if not needed <= len(found) <= needed + 1 or (len(found) == needed and arguments[-1] is not None):
        refuse_statespace("A", first)
        raise TypeError("lqr_batch takes (plant, Q, R, N=None) or (A, B, Q, R, N=None).")

    if isinstance(plant, list | tuple) and plant:
        plants = [as_plant(one, needs_input=True) for one in plant]
        if len({(one._kind, one.B.shape) for one in plants}) > 1:
            raise ValueError("The plants must be of one kind and size; see plant.to_widely_linear().")
        plant = plants[0]
        found = [[one.A for one in plants], [one.B for one in plants], *found]
    elif plant is not None:
        found = [as_plant(plant, needs_input=True).A, plant.B, *found]
    return plant, [*found, None][:5]


def _stack(name: str, value: Any, check: Any, *sizes: int) -> Matrix:
    """Hold one matrix, or the shape of a stack, to ``check``. A stack is not copied."""
    if isinstance(value, Bimatrix) or hasattr(value, "toarray"):
        stack = value
    else:
        stack = as_numbers(name, value)
    if len(stack.shape) <= 2:
        try:
            return check(name, value, *sizes)
        except ValueError as problem:
            if name not in "QR" or len(stack.shape) != 1:
                raise
            raise ValueError(f"{problem} To sweep over scalars, pass {name}[:, None, None].") from None

    shape = stack.shape[-2:]
    check_dimension(name, max(shape))
    ones = np.ones(shape)
    member = Bimatrix(ones) if isinstance(stack, Bimatrix) else ones
    if check(f"each member of {name}", member, *sizes).shape != shape and (
        name not in "QR" or shape != (1, 1)
    ):
        raise ValueError(
            f"each member of {name} must be a whole matrix, not a row or column; got {stack.shape}."
        )
    return stack


def leading_axes(given: Mapping[str, Matrix]) -> tuple[int, ...]:
    """What ``numpy.broadcast_shapes`` gives, also for shapes too large for an array."""
    axes = itertools.zip_longest(*(M.shape[-3::-1] for M in given.values()), fillvalue=1)
    sizes = [set(axis) - {1} or {1} for axis in axes][::-1]
    if any(len(size) > 1 for size in sizes):
        found = ", ".join(f"{name} {M.shape[:-2]}" for name, M in given.items())
        raise ValueError(f"The leading axes of the arguments must broadcast; got {found}.")
    return tuple(size.pop() for size in sizes)


class Members:
    """The stacks A, B, Q, R and any N, broadcast against each other and numbered along one axis."""

    def __init__(self, model: Plant, stacks: dict[str, Matrix]) -> None:
        self._model = model
        self._stacks = stacks
        self.shape = leading_axes(stacks)
        self._is_real_form = isinstance(model.A, Bimatrix)
        self.count = math.prod(self.shape)
        self.sizes = tuple(size * (1 + self._is_real_form) for size in stacks["B"].shape[-2:])
        is_complex = not self._is_real_form and any(map(np.iscomplexobj, stacks.values()))
        self.dtype = complex if is_complex else float

    def chunks(self) -> list[slice]:
        return _chunks(self.count, max(self.sizes))

    def _given(self, chunk: slice) -> list[Any]:
        """These members of each stack, as the plant's kind of matrix and with the weights in full."""
        found = []
        n, m = self._stacks["B"].shape[-2:]
        for name, stack in self._stacks.items():
            if isinstance(stack, Bimatrix):
                M: Any = stack._members(lambda part: _pick(part, self.shape, chunk, None))
            else:
                M = _pick(stack, self.shape, chunk, complex if self._is_real_form else self.dtype)

            size = n if name == "Q" else m
            if name in "QR" and M.shape[-1] != size:
                M = self._model._checked(lambda _, scalars, size: scalars * np.eye(size), name, M, size)
            found.append(M if isinstance(M, Bimatrix) else self._model._checked(lambda _, M: M, name, M))
        return found

    def take(self, chunk: slice) -> list[Array]:
        """These members of each stack in the working form, and in one dtype."""
        with np.errstate(all="ignore"):
            return [working(M) for M in self._given(chunk)]

    def result(self, stack: Array) -> Any:
        """What users get for a working matrix of each member. The stack is used up, not copied."""
        if not self._is_real_form:
            return stack.reshape(self.shape + stack.shape[1:])
        for chunk in self.chunks():
            stack[chunk] = working(self._model._result(stack[chunk], *self._given(chunk)))
        return Bimatrix._of_paired(stack.reshape(self.shape + stack.shape[1:]))

    def each(self, skip: Array) -> Iterator[tuple[int, list[Any]]]:
        """The number of each member that is not skipped, and its A, B, Q, R and N as `lqr` has them."""
        for chunk in self.chunks():
            if not skip[chunk].all():
                A, B, Q, R, *N = self.take(chunk)
                with np.errstate(under="ignore"):
                    Q, R = (0.5 * W + 0.5 * W.conj().swapaxes(1, 2) for W in (Q, R))
                for i in np.flatnonzero(~skip[chunk]):
                    yield chunk.start + i, [A[i], B[i], Q[i], R[i], N[0][i] if N else None]

    def check(self) -> None:
        """Raise for a member that is not finite, or has a weight that is not Hermitian."""
        for name, stack in self._stacks.items():
            if isinstance(stack, Bimatrix) or not self._is_real_form:
                _check_members(name, stack)


def _check_members(name: str, stack: Matrix) -> None:
    """Look at all the entries quickly, and give any member that is in doubt the full check."""
    shape = stack.shape[:-2]
    members = math.prod(shape) if shape else 0
    for chunk in _chunks(members, max(stack.shape[-2:])):
        with np.errstate(all="ignore"):
            pick = functools.partial(_pick, shape=shape, chunk=chunk, dtype=None)
            if isinstance(stack, Bimatrix):
                M = stack._members(pick)._paired
            else:
                M = pick(stack).astype(complex)

            largest = np.abs(M).max(axis=(1, 2))
            plain = np.isfinite(largest)
            if name in "QR":
                plain &= np.abs(M - M.conj().swapaxes(1, 2)).max(axis=(1, 2)) <= 16 * EPS * largest

        for member in chunk.start + np.flatnonzero(~plain):
            index = np.unravel_index(member, shape)
            label = f"{name}[{', '.join(map(str, index))}]"
            checked = as_array(label, working(stack[index]))
            if name in "QR":
                symmetrized(label, checked, precision_of(working(stack[index])))


def _chunks(count: int, size: int) -> list[slice]:
    step = max(1, _CHUNK_ENTRIES // size**2)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _pick(stack: Array, shape: tuple[int, ...], chunk: slice, dtype: Any) -> Array:
    """A copy of these members of the stack, when it is broadcast to ``shape``."""
    shape = shape or (1,)
    index = np.unravel_index(np.arange(chunk.start, chunk.stop), shape)
    return np.broadcast_to(stack, shape + stack.shape[-2:])[index].astype(dtype or stack.dtype, copy=False)
