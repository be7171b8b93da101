"""Sums of products: what the C computes, before it is spelled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.linalg import Array

# A term is a loop over a table if it has more nonzero entries than these, in all and for each row.
_UNROLLED = 96
_FOR_EACH_ROW = 4


class Product(NamedTuple):
    """A gain times one entry of a signal. The gain's sign is apart, so that ``k y - k r`` shares one."""

    is_negative: bool
    gain: tuple[float, ...]
    """One value, or one for each point of a schedule."""
    signal: str
    entry: int


class Table(NamedTuple):
    """A matrix times a whole signal."""

    matrices: Array
    """One, or one for each point."""
    signal: str


class Sums(NamedTuple):
    """Each entry of the target is the sum of its row of products, and of the tables' products."""

    target: str
    labels: list[str]
    """One for each complex entry."""
    rows: list[list[Product]]
    tables: list[Table]

    @classmethod
    def of(cls, target: str, labels: list[str], terms: dict[str, Array]) -> Sums:
        """``terms`` has a stack of matrices for each signal, with one for each point."""
        rows: list[list[Product]] = [[] for _ in range(2 * len(labels))]
        tables = []
        for signal, M in terms.items():
            entries = np.argwhere(M.any(axis=0))
            if len(entries) > max(_UNROLLED, _FOR_EACH_ROW * len(rows)):
                tables.append(Table(M if np.ptp(M, axis=0).any() else M[:1], signal))
                continue
            for i, j in entries.tolist():
                rows[i].append(product(M[:, i, j], signal, j))
        return cls(target, labels, rows, tables)

    @property
    def products(self) -> list[Product]:
        return [one for row in self.rows for one in row]

    @property
    def parameters(self) -> set[str]:
        """Those of a C function that it uses: its signals or their structs, and ``at`` if a gain varies."""
        signals = {one.signal for one in self.products} | {table.signal for table in self.tables}
        found = {signal.split("->")[0] for signal in signals}

        in_tables = any(len(table.matrices) > 1 for table in self.tables)
        if in_tables or any(len(one.gain) > 1 for one in self.products):
            found.add("at")
        return found


def product(values: Array, signal: str, entry: int) -> Product:
    is_negative = bool(values[np.flatnonzero(values)[0]] < 0)
    gain = (-values if is_negative else values) + 0.0
    return Product(is_negative, tuple(gain.tolist() if np.ptp(gain) else gain[:1].tolist()), signal, entry)
