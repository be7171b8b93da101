"""Constants, tables and sums of products as C text."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._numerics.linalg import Array

# A term is a loop over a table if it has more nonzero entries than these, in all and for each row.
_UNROLLED, _FOR_EACH_ROW = 96, 4
# An entry this small beside the others of its complex coefficient is a zero that rounding has spoilt.
_NOISE = 1e-15


def comment(text: object) -> str:
    """A user's text, with a code point for any character that could end a comment or upset a compiler."""
    return re.sub(r"[^\w \[\](),.:/+=<>-]", lambda c: f"<U+{ord(c[0]):04X}>", str(text), flags=re.ASCII)


def wrapped(items: Iterable[str], indent: int = 4) -> str:
    """On lines that break only between two items."""
    text = " ".join(item.replace(" ", "\0") for item in items)
    wrapper = textwrap.TextWrapper(100, " " * indent, " " * 2 * indent, break_on_hyphens=False)
    wrapper.break_long_words = False
    return wrapper.fill(text).replace("\0", " ")


class Writer:
    """It collects the ``tables`` that the statements need."""

    def __init__(self, name: str, dtype: str) -> None:
        self.name, self.dtype, self.tables = name, np.dtype(dtype), ""
        self.real, self.suffix = ("float", "f") if dtype == "float32" else ("double", "")
        self.varying: dict[tuple[float, ...], int] = {}
        """The place in the table of gains, for each list of values at the points of a schedule."""

    def rounded(self, M: Array, what: str) -> Array:
        """An entry that underflows is dropped if it is far below the largest."""
        limits, sizes = np.finfo(self.dtype), np.abs(M)
        tiny = sizes < float(limits.tiny)
        unfit = ~(sizes <= float(limits.max)) | tiny & (sizes > float(limits.eps) * sizes.max(initial=0))
        if unfit.any():
            fault = f"cannot hold the constant {M[unfit][0]:.3g} in {what}"
            raise ValueError(f"dtype {self.dtype} {fault}. Choose other units, or float64.")
        return np.where(tiny, 0.0, M).astype(self.dtype).astype(float)

    def term(self, M: Array, what: str) -> Array:
        """The paired matrix for each point, as the C will hold it."""
        blocks = np.abs(M).reshape(len(M), M.shape[1] // 2, 2, -1, 2).max(axis=(2, 4))
        return self.rounded(np.where(np.abs(M) < _NOISE * blocks.repeat(2, 1).repeat(2, 2), 0, M), what)

    def literal(self, value: Any) -> str:
        """A number with the fewest digits that give it back, or an array of them in braces."""
        if np.ndim(value) > 1 or np.size(value) > 8:
            items = [f"{self.literal(item)}," for item in value]
            lines = textwrap.indent("\n".join(items) if np.size(value[0]) > 2 else wrapped(items, 0), "    ")
            return f"{{\n{lines}\n}}"
        if np.ndim(value):
            return "{" + ", ".join(map(self.literal, value)) + "}"
        if value == np.inf:
            return "INFINITY"
        is_plain = not value or 1e-4 <= abs(value) < 1e7
        style: Any = np.format_float_positional if is_plain else np.format_float_scientific
        return style(self.dtype.type(value), unique=True, trim="0") + self.suffix

    def product(self, values: Array, signal: str) -> str:
        """With its sign. The coefficient has a value for each point."""
        sign = np.sign(values[np.flatnonzero(values)[0]])
        if np.ptp(values):
            row = self.varying.setdefault(tuple(sign * values + 0.0), len(self.varying))
            factors = [f"{self.name}_gain({row}, at)"]
        else:
            factors = [self.literal(abs(values[0]))] * bool(abs(values[0]) != 1)
        return ("+ " if sign > 0 else "- ") + " * ".join([*factors, signal] if signal else factors)

    def sums(self, targets: str, labels: list[str], terms: dict[str, Array], more: list[list[str]]) -> str:
        """Statements that set each target to its products of the named signals, and its ``more``."""
        rows: list[list[str]] = [[] for _ in more]
        lines, loops = [], []
        for signal, M in terms.items():
            if len(entries := np.argwhere(M.any(axis=0))) > max(_UNROLLED, _FOR_EACH_ROW * len(rows)):
                loops += self._loops(targets, signal, M if np.ptp(M, axis=0).any() else M[:1])
            else:
                for i, j in entries:
                    rows[i].append(self.product(M[:, i, j], f"{signal}[{j}]"))
        for i, row in enumerate(rows):
            first, *rest = row + more[i] or ["+ 0"]
            items = [f"{targets}[{i}] =", first.removeprefix("+ ").replace("- ", "-", 1), *rest]
            lines += [f"    /* {comment(labels[i // 2])} */"] * (i % 2 == 0) + [wrapped(items) + ";"]
        return "\n".join(lines + loops)

    def _loops(self, targets: str, signal: str, M: Array) -> list[str]:
        table = self.table(f"matrix{self.tables.count('static')}", M, f"From {signal} to {targets}.")
        shares = {"0": "1"} if len(M) == 1 else {"at.index": "1 - at.share", "at.index + 1": "at.share"}
        call, sizes = f"    {self.name}_add_product({targets}", f"{M.shape[1]}, {M.shape[2]}"
        return [f"{call}, {share}, {sizes}, {table}[{i}], {signal});" for i, share in shares.items()]

    def table(self, name: str, M: Array, what: str) -> str:
        name, sizes = f"{self.name}_{name}", "".join(f"[{size}]" for size in M.shape)
        self.tables += f"\n/* {what} */\nstatic const {self.real} {name}{sizes} = {self.literal(M)};\n"
        return name
