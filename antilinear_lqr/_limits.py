"""Size limits, checked before anything large is allocated."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class Limits:
    """The largest problems accepted. Assign to an attribute of ``antilinear_lqr.limits`` to change one."""

    max_states: int = 10_000
    max_trajectory_bytes: int = 4 * 2**30


limits = Limits()


def check_dimension(name: str, size: int) -> None:
    if size > limits.max_states:
        raise ValueError(
            f"{name} has a dimension of {size:,}, above the limit of {limits.max_states:,} states "
            "(or inputs, or outputs). If you have the memory, raise antilinear_lqr.limits.max_states."
        )


def check_trajectory(name: str, steps: int, entries: int) -> None:
    """Refuse ``steps`` if a record of that many complex ``entries`` is over the limit."""
    if 16 * entries > limits.max_trajectory_bytes:
        raise ValueError(
            f"{name}={steps:,} needs {16 * entries / 2**30:,.3g} GiB, above the limit of "
            f"{limits.max_trajectory_bytes / 2**30:.3g} GiB for one trajectory. Work in shorter pieces, "
            "or raise antilinear_lqr.limits.max_trajectory_bytes."
        )
