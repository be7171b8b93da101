"""Size limits, checked before anything large is allocated."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Limits:
    """The largest problems accepted. Assign to an attribute of ``antilinear_lqr.limits`` to change one.

    Attributes
    ----------
    max_states : int
        The most states, inputs or outputs of a plant; 10,000 by default.
    max_trajectory_bytes : int
        The size of the largest trajectory, plan, batch or frequency response; 4 GiB by default.
    max_proof_states : int
        The most states or inputs for `prove`; 200 by default.
    """

    max_states: int = 10_000
    max_trajectory_bytes: int = 4 * 2**30
    max_proof_states: int = 200


limits = Limits()


def spelled(number: int) -> str:
    """An integer for a message. It may be too large for a float, and even for ``str``."""
    if abs(number) < 10**18:
        return f"{number:,}"
    sign = "-" if number < 0 else ""
    return f"{sign}1e{round(math.log10(abs(number)))} or so"


def check_dimension(name: str, size: int) -> None:
    if size > limits.max_states:
        raise ValueError(
            f"{name} has a dimension of {spelled(size)}, above the limit of {limits.max_states:,} states "
            "(or inputs, or outputs). If you have the memory, raise antilinear_lqr.limits.max_states."
        )


def check_record(name: str, count: int, entries: int) -> None:
    """Refuse ``count`` if a record of that many complex ``entries`` is over the limit."""
    if 16 * entries > limits.max_trajectory_bytes:
        if entries < 2**35:
            size = f"{16 * entries / 2**30:.3g}"
        else:
            size = spelled(16 * entries >> 30)

        raise ValueError(
            f"{name}={spelled(count)} needs {size} GiB, above the limit of "
            f"{limits.max_trajectory_bytes / 2**30:.3g} GiB for one result. Work in "
            "smaller pieces, or raise antilinear_lqr.limits.max_trajectory_bytes."
        )
