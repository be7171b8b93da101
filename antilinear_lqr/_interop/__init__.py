"""python-control and matplotlib. Import the modules here inside a function, so that they load on first use.

They take arrays and labels, and know no plant.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from control import StateSpace
    from matplotlib.axes import Axes
else:  # so that `typing.get_type_hints` works without loading either
    Axes = StateSpace = Any

__all__ = ["Axes", "StateSpace"]
