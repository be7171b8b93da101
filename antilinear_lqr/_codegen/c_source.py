"""The statements of the generated C, from the terms of a law at each point of a schedule.

A slow state is kept as increments, ``x += (A - I) x + ...``, in a compensated sum (Kahan 1965). In single
precision a slow integrator would otherwise stall short of its reference.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.interconnection import Exogenous, interconnect
from .._law.law import Law, Port, Terms
from .._law.table import LawTable
from .._law.take_over import take_over_terms
from .._numerics.poles import spectral_radius
from .._numerics.real_form import pair_indices
from .c_writer import Writer

# The name of each signal in C. A sum follows this order, so that an error y - r is formed first.
_SIGNALS: dict[Port, str] = {"state": "in->state", "output": "in->output", "reference": "in->reference"}
_SIGNALS |= {"applied": "told", "saturation_error": "excess", "memory": "memory->x"}
# A state that keeps all but this share of itself in a step is slow, as is any of a controller's own.
_SLOW = 0.05


class Source:
    """For laws that remember their waiting inputs, and have a memory."""

    def __init__(self, laws: list[Law], table: LawTable, writer: Writer) -> None:
        self.laws, self.points, self.writer, law = laws, table.points, writer, laws[0]
        self.exponents = [held.exponents for held in table.held]
        self.measured = np.delete(np.arange(2 * law.plant.nstates), pair_indices(law.waiting))
        kept = np.array([one.update["memory"].diagonal().reshape(-1, 2) for one in laws])
        self.slow = (np.abs(kept - 1) < _SLOW).any(axis=(0, 2)).repeat(2)
        self.slow[law.own_rows] = True

    def _increments(self, law: Law) -> Terms:
        return law.update | {"memory": law.update["memory"] - np.diag(self.slow)}

    def radius(self, law: Law) -> float:
        """That of the loop with the constants of the C."""
        command, update = (
            {port: self.writer.term(M[None], f"the gain on the {port}")[0] for port, M in terms.items()}
            for terms in (law.command, self._increments(law))
        )
        update["memory"] += np.diag(self.slow)
        A, B, C = interconnect(law.plant, replace(law, command=command, update=update), Exogenous())[:3]
        return spectral_radius(A + B @ C)

    def _sums(self, targets: str, labels: list[str], terms: list[Terms], more: dict[int, list[str]]) -> str:
        stacks = {}
        for port, signal in _SIGNALS.items():
            if given := [one[port] for one in terms if port in one]:
                M = np.array([one.get(port, 0 * given[0]) for one in terms])
                M = M[..., self.measured] if port == "state" else M
                stacks[signal] = self.writer.term(M, f"the gain on the {port}")
        return self.writer.sums(targets, labels, stacks, [more.get(i, []) for i in range(2 * len(labels))])

    def _update(self) -> str:
        """A resonator that moves gets its pole from the interpolated angle."""
        law, writer, increments = self.laws[0], self.writer, [self._increments(one) for one in self.laws]
        angles = np.array([list(one.values()) for one in self.exponents]).imag
        lines, more, f = [], {}, writer.suffix
        for k in np.flatnonzero(np.ptp(angles := writer.rounded(angles, "a resonator"), axis=0)):
            i = list(self.exponents[0])[k]
            for terms in increments:
                terms["memory"][i : i + 2, i : i + 2] = 0
            lines += [
                f"    const {writer.real} angle{k} = {writer.product(angles[:, k], '').removeprefix('+ ')};",
                f"    const {writer.real} half{k} = sin{f}(angle{k} / 2), sine{k} = sin{f}(angle{k});",
                f"    const {writer.real} versine{k} = 2 * half{k} * half{k}; /* 1 - cos, in full */",
            ]
            more[i] = [f"- versine{k} * memory->x[{i}]", f"- sine{k} * memory->x[{i + 1}]"]
            more[i + 1] = [f"+ sine{k} * memory->x[{i}]", f"- versine{k} * memory->x[{i + 1}]"]
        labels = [text + ": its change" * int(self.slow[2 * i]) for i, text in enumerate(law.memory_labels)]
        return "\n".join([*lines, self._sums("next", labels, increments, more)])

    def fields(self) -> dict[str, Any]:
        """Those of the templates. The writer's tables are complete after this."""
        laws, law, writer, n = self.laws, self.laws[0], self.writer, self.writer.name
        labels, size, lost = law.memory_labels, len(self.slow), np.cumsum(self.slow)
        rest, correction = zip(*map(take_over_terms, laws), strict=True)
        ahead = {i: [f"+ in->feedforward[{i}]"] for i in range(2 * law.plant.ninputs)}
        moved = self._sums("move", labels, [{"saturation_error": M} for M in correction], {})
        add = f"    {n}_accumulate(&memory->x[{{0}}], &memory->lost[{{1}}], next[{{0}}]);"
        commit = "    memory->x[{0}] = next[{0}];", add
        found: dict[str, Any] = {
            "command": self._sums("sum", law.plant.input_labels, [one.command for one in laws], ahead),
            "update": self._update(),
            "rest": self._sums("start.x", labels, list(rest), {}),
            "correction": "    " + moved.replace("\n", "\n    "),
            "commit": "\n".join(commit[int(slow)].format(i, lost[i] - 1) for i, slow in enumerate(self.slow)),
        }
        locate = f"\n    const {n}_place at = {n}_locate(in->parameter);"
        scheduled = {"place": f", {n}_place at", "at": ", at", "locate": locate}
        found |= {key: text * (len(laws) > 1) for key, text in scheduled.items()}
        for key, names in {"command": ["memory"], "update": ["told", "excess"], "rest": []}.items():
            used = re.findall(r"\w+", re.sub(r"/\*.*", "", found[key]))
            names += ["at"] * (len(laws) > 1)
            found[key] += "".join(f"\n    (void){name};" for name in names if name not in used)
        if writer.varying:
            gains = np.array(list(writer.varying)).T
            gains = writer.rounded(np.stack([gains[:-1], np.diff(gains, axis=0)], axis=2), "the schedule")
            writer.table("gains", gains, "For each interval: each gain at its start, and its change over it.")
        points = np.array(self.points or [0.0])
        points = writer.rounded(np.r_[points, np.ptp(points)], "the points, or their span")[:-1]
        if not np.diff(points).all():
            raise ValueError(f"dtype {writer.dtype} cannot tell the points apart. Shift them nearer to 0.")
        found |= {"size": size, "slow": max(1, lost[-1]), "checked": " + in->parameter" * bool(self.points)}
        return found | {"points": writer.literal(points).replace("\n", "\n    "), "last": len(laws) - 1}
