"""The loops that a design is judged on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arguments import as_array, as_real, describe, is_vector, warn_of_set
from .._controllers.base import TimeInvariant, true_plant
from .._controllers.schedule import Schedule
from .._law.law import Law
from .._models.plant import Plant, as_plant


class Corner(NamedTuple):
    name: str
    plant: Plant
    law: Law
    frequencies: tuple[float, ...]
    """The reference is stepped at the first, and a disturbance at each."""


def as_corners(design: TimeInvariant | Schedule, plants: Any, frequencies: Any) -> list[Corner]:
    given = _as_frequencies(frequencies)
    if isinstance(design, Schedule):
        loops = _scheduled(design, plants)
    else:
        law = design._law()
        loops = [(name, plant, law) for name, plant in _named(law.plant if plants is None else plants)]
    if not loops:
        raise ValueError("plants must hold at least one plant; got none.")

    corners = []
    for name, plant, law in loops:
        try:
            plant = true_plant(law, as_plant(plant))
        except (TypeError, ValueError) as problem:
            raise type(problem)(f"plants has a fault at {name!r}: {problem}") from None
        corners.append(Corner(name, plant, law, given or tuple(dict.fromkeys(law.frequencies)) or (0.0,)))
    return corners


def _as_frequencies(frequencies: Any) -> tuple[float, ...]:
    if frequencies is None:
        return ()
    given = as_array("frequencies", frequencies)
    if np.iscomplexobj(given) or not is_vector(given):
        raise ValueError(f"frequencies must be a list of real numbers; got {describe(frequencies)}.")
    return tuple(given.ravel().tolist())


def _is_one(plants: Any) -> bool:
    return isinstance(plants, str) or hasattr(plants, "isctime") or not isinstance(plants, Iterable)


def _text(key: object) -> str:
    return f"{key:.10g}" if isinstance(key, float) else str(key)


def _named(plants: Any) -> list[tuple[str, Any]]:
    """Plants in a list keep their own names if those tell them apart, and are otherwise numbered."""
    if isinstance(plants, Mapping):
        return [(_text(key), plant) for key, plant in plants.items()]
    if _is_one(plants):
        return [(getattr(plants, "name", None) or "plant", plants)]

    warn_of_set("plants", plants)
    listed = list(plants)
    names = [getattr(plant, "name", None) or f"plant {i}" for i, plant in enumerate(listed)]
    if len(set(names)) < len(names):
        names = [f"plant {i}" for i in range(len(names))]
    return list(zip(names, listed, strict=True))


def _scheduled(schedule: Schedule, plants: Any) -> list[tuple[str, Any, Law]]:
    table = schedule._table()
    if plants is None:
        plants = {point: law.plant for point, law in zip(table.points, table.laws, strict=True)}
    if not isinstance(plants, Mapping):
        raise TypeError(
            "plants must be a dict for a schedule, from each value of the parameter to a plant or a list of "
            f"them; got {describe(plants)}."
        )

    loops = []
    for key, there in plants.items():
        parameter = as_real("Each key of plants", key)
        law = table.at(table.locate(parameter))
        where = f"at {parameter:.6g}"
        if _is_one(there):
            loops.append((where, there, law))
        else:
            loops += [(f"{where}, {name}", plant, law) for name, plant in _named(there)]
    return loops
