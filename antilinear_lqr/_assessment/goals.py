"""Bounds on figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analysis.figures import FIGURES, MORE_IS_BETTER
from .._arguments import as_numbers, as_real, describe, is_vector
from .._numerics.linalg import Array, frozen

# A time is a whole number of periods, and may differ from a bound that means the same by this share.
ROUNDING = 1e-12


def require_figure(name: str, figure: object) -> None:
    if not (isinstance(figure, str) and figure in FIGURES):
        raise ValueError(
            f"{name} names {figure!r}, which is no figure. The figures are {', '.join(FIGURES)}."
        )


def as_goals(goals: Any, plants: int) -> dict[str, Array]:
    """For each figure that has a goal, a bound for each plant."""
    if goals is None:
        return {}
    if not isinstance(goals, Mapping):
        raise TypeError(f"goals must be a dict from a figure's name to its bound; got {describe(goals)}.")

    found = {}
    for figure, given in goals.items():
        require_figure("goals", figure)
        name = f"goals[{figure!r}]"
        bounds = as_numbers(name, given)
        if np.iscomplexobj(bounds) or not is_vector(bounds) or (bounds.ndim and bounds.size != plants):
            expected = f"one real number, or one for each of the {plants} plants"
            raise ValueError(f"{name} must be {expected}; got {describe(given)}.")
        if np.isnan(bounds).any():
            raise ValueError(f"{name} must not be NaN; got {describe(given)}.")
        found[figure] = frozen(np.broadcast_to(bounds.ravel(), plants).astype(float))
    return found


def as_band(band: Any) -> float:
    share = as_real("band", band)
    if not 0 < share < 1:
        raise ValueError(f"band must be a share of the step between 0 and 1, such as 0.02; got {share:g}.")
    return share


def meets(figure: str, values: Array, bounds: Array) -> Array:
    """NaN meets no goal."""
    if figure in MORE_IS_BETTER:
        return values >= bounds * (1 - ROUNDING)
    return values <= bounds * (1 + ROUNDING)


def worst(figure: str, values: Array) -> float:
    return float(values.min() if figure in MORE_IS_BETTER else values.max())


def relation(figure: str) -> str:
    return ">=" if figure in MORE_IS_BETTER else "<="
