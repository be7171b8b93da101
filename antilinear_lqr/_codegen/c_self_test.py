"""The experiment that a generated self-test repeats.

It closes the loop, since a controller alone is often unstable, and a replay of measurements would drift.
"""

from typing import Any

import numpy as np

from .._law.actuator import saturate
from .._law.stepping import Signals, Stepping
from .._law.table import LawTable, between
from .._numerics.linalg import Array
from .._numerics.real_form import from_pairs, pair_indices
from .c_writer import Writer

# The limit cuts the command to this share at one of so many samples: more could lose an unstable plant.
_CUT, _EVERY = 0.7, 15


def experiment(table: LawTable, measuring: list[Array], writer: Writer, radius: float) -> dict[str, Any]:
    """The fields of the test's template.

    ``measuring`` is ``[C, D]`` of the measurement at each point. The loop's ``radius`` cuts an unstable run.
    """
    law, last, rng = table.laws[0], len(table.laws) - 1, np.random.default_rng(0)
    (n, m), count = law.plant._paired[1].shape, int(min(2 + 7 / np.log(max(radius, 1.001)), 150 + 4 * last))
    models = np.concatenate([[np.hstack(one.plant._paired[:2]) for one in table.laws], measuring], axis=1)
    positions = np.linspace(-0.1, last + 0.1, count).clip(0, last)
    parameters = np.interp(positions, range(last + 1), table.points or [0])
    stepping = Stepping(table)

    def run(start: Array, first: Array, disturbances: Array, signals: dict[str, Array]) -> list[Array]:
        """At each sample: the state with the plant's input, the applied input, and the limit."""
        memory, now, record = stepping.start(), np.r_[start, np.zeros(m)], []
        for k, position in enumerate(positions):
            model = between(models[int(position)], models[int(np.ceil(position))], position % 1)
            now[n:], parameter = disturbances[k], parameters[k] if table.points else None
            given: Any = {key: from_pairs(M[k]) for key, M in signals.items()}
            given[law.measurement], place = from_pairs(model[n:] @ now), table.locate(parameter)
            if not k:
                memory, _ = stepping.take_over(memory, from_pairs(first), Signals(**given), place)
            command, _ = stepping.step(memory, Signals(**given), None, place)
            limit = np.where((command != 0) & (k % _EVERY == 1), _CUT * np.abs(command), np.inf)
            now[n:] += (applied := saturate(command.view(float), limit))
            given[law.measurement] = from_pairs(model[n:] @ now)
            _, memory = stepping.step(memory, Signals(**given), limit, place)
            record.append((now.copy(), applied, limit))
            now[:n] = model[:n] @ now
        return [np.array(signal) for signal in zip(*record, strict=True)]

    def noise(sizes: Array) -> Array:
        return rng.uniform(-1, 1, (count, len(sizes))).round(2) * sizes

    # A run with a disturbance alone finds the size of every signal, in whatever units.
    tracked = pair_indices(range(law.plant.noutputs) if law.tracked is None else law.tracked)
    signals = {"reference": np.zeros((count, len(tracked))), "feedforward": np.zeros((count, m))}
    states, inputs, _ = run(np.zeros(n), np.zeros(m), disturbances := noise(np.ones(m)), signals)
    unit = (np.abs(inputs).max() or 1.0) if radius < 1 else 1.0
    outputs = states @ np.hstack(law.plant._paired[2:])[tracked].T
    sizes = [_peaks(signal) / unit * 0.3 for signal in (outputs, inputs)]
    for key, size in zip(signals, sizes, strict=True):
        signals[key] = writer.rounded(noise(size), "the self-test")
    start, first = states[-1, :n] / unit, writer.rounded(3 * noise(sizes[1])[0], "the self-test")
    _, inputs, signals["limit"] = run(start, first, disturbances / unit, signals)

    double, rows = Writer(writer.name, "float64"), []
    signals |= {"parameter": parameters} if table.points else {}
    for k in range(count):
        named = ", ".join(f".{key} = {writer.literal(M[k])}" for key, M in signals.items())
        plain = ", ".join(map(double.literal, (positions[k], disturbances[k] / unit, inputs[k])))
        rows.append(f"    {{{plain},\n     {{{named}}}}},")
    tables = {"models": models, "peaks": _peaks(inputs), "start": start}
    fields = {"samples": "\n".join(rows), "states": n, "applied": writer.literal(first)}
    return fields | {key: double.literal(M) for key, M in tables.items()}


def _peaks(signal: Array) -> Array:
    """The largest modulus of each complex entry, once for each of its parts."""
    return np.abs(from_pairs(signal)).max(axis=0).repeat(2)
