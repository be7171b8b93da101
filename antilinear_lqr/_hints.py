"""The types of python-control and matplotlib for annotations, since those libraries load on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from control import StateSpace
    from matplotlib.axes import Axes
else:  # so that `typing.get_type_hints` works without loading either
    Axes = StateSpace = Any

__all__ = ["Axes", "StateSpace"]
