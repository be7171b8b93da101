"""The names of plants and signals, and those of their real and imaginary parts."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

from .._arguments import describe
from .._errors import warn

Names = Iterable[str] | str | int | None


_INDEX = r"((?:\[\d+\])?)$"


def as_label(name: str, label: object) -> str:
    if not isinstance(label, str):
        raise TypeError(f"{name} must be text; got {describe(label)}.")
    if not label or "." in label:
        raise ValueError(
            f"{name} must not be empty or hold a dot, which python-control reserves; got {label!r}."
        )
    return str(label)


def as_labels(name: str, labels: Names, count: int) -> tuple[str, ...] | None:
    if labels is None or (isinstance(labels, int) and labels == count):
        return None
    if isinstance(labels, str):
        labels = [labels]
    if not isinstance(labels, Iterable):
        kind = ValueError if isinstance(labels, int) else TypeError
        raise kind(f"{name} must be a list of {count} names; got {describe(labels)}.")
    found = tuple(as_label(f"each name in {name}", label) for label in labels)
    if len(found) != count or len(set(found)) != count:
        raise ValueError(f"{name} must be a list of {count} different names; got {describe(list(found))}.")
    return found


def with_suffix(labels: list[str], suffix: str) -> list[str]:
    """The suffix goes before an index: ``x[0]`` becomes ``x_est[0]``."""
    return [re.sub(_INDEX, rf"_{suffix}\1", label, count=1) for label in labels]


def real_labels(labels: list[str]) -> list[str]:
    return with_suffix(labels, "re") + with_suffix(labels, "im")


def complex_labels(labels: list[str]) -> list[str] | None:
    """The inverse of `real_labels`, or None for names that it did not make."""
    found = [re.sub("_re" + _INDEX, r"\1", label) for label in labels[: len(labels) // 2]]
    return found if all(found) and real_labels(found) == labels else None


def warn_of_miswiring(system: str | None, **groups: list[str]) -> None:
    """Warn of names with which ``control.interconnect`` would build another system than is meant.

    Each group holds signals that are distinct from those of the other groups.
    """
    faults = [
        f"{name!r} starts with '-', which it reads as a minus sign"
        for name in itertools.chain([system or ""], *groups.values())
        if name.startswith("-")
    ]
    for (first, ours), (second, theirs) in itertools.combinations(groups.items(), 2):
        faults += [
            f"{name!r} names one of the {first} and one of the {second}, and it joins all signals of one name"
            for name in sorted(set(ours) & set(theirs))
        ]
    if faults:
        warn(f"control.interconnect will miswire this system: {faults[0]}. Rename it.", UserWarning)
