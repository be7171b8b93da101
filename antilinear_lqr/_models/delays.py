"""The states of a plant that only hold its delayed inputs."""

import re

import numpy as np

from .plant import Plant

_WAITING = re.compile(r"_delay\d+(\[\d+\])?$")


def waiting_states(plant: Plant) -> list[int]:
    """Those that are named as by `sample`, and only copy an input or another waiting state."""
    labelled = [i for i, label in enumerate(plant._states or ()) if _WAITING.search(label)]
    if not labelled:
        return []
    step, sources = np.hstack(plant._paired[:2]), {}
    for i in labelled:
        rows = step[2 * i : 2 * i + 2]
        j = int(np.abs(rows[0]).argmax()) // 2
        # The copy that an antilinear plant makes is the conjugate.
        if np.count_nonzero(rows) == 2 and rows[0, 2 * j] == 1 == abs(rows[1, 2 * j + 1]):
            sources[i] = j
    found = set(range(plant.nstates, plant.nstates + plant.ninputs))
    while more := {i for i, j in sources.items() if j in found} - found:
        found |= more
    waiting = sorted(found & sources.keys())
    return waiting if len(waiting) < plant.nstates else []  # a delay alone is what its sensors measure
