"""A controller as C99: a header, a source and a self-test."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any, Literal

import numpy as np

from .._analysis.interconnection import Exogenous, interconnect
from .._arguments import describe, require_choice
from .._controllers.base import Feedback
from .._controllers.controller import Controller
from .._errors import AccuracyWarning, warn
from .._law.held import with_last_reference
from .._law.law import Law
from .._law.table import LawTable
from .._numerics.poles import ON_CIRCLE
from .._version import __version__
from . import c_templates as templates
from .c_self_test import experiment
from .c_source import Source
from .c_writer import Writer, comment

# The keywords of C99, and the headers that NAME.h would hide.
_TAKEN = (
    "auto break case char const continue default do double else enum extern float for goto if inline int "
    "long register restrict return short signed sizeof static struct switch typedef union unsigned void "
    "volatile while math stdio"
)


@dataclass(frozen=True, eq=False, repr=False)
class CCode:
    """The result of `to_c`.

    Attributes
    ----------
    name : str
    header, source, test : str
        The texts of NAME.h, NAME.c and NAME_test.c.
    """

    name: str
    header: str
    source: str
    test: str

    def __repr__(self) -> str:
        return f"<CCode: {self.name}.h, {self.name}.c and {self.name}_test.c>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the three files, in place of any of the same names.

        Parameters
        ----------
        folder : str or path
            It is made if it does not exist.
        """
        Path(folder).mkdir(parents=True, exist_ok=True)
        for ending, text in ((".h", self.header), (".c", self.source), ("_test.c", self.test)):
            Path(folder, self.name + ending).write_text(text, encoding="ascii", newline="\n")


def to_c(design: Feedback, name: str, *, dtype: Literal["float32", "float64"] = "float32") -> CCode:
    """Generate a controller as C99, with no heap, no mutable global and no library but math.h.

    It steps as `Controller` does, with feedforward and a limit. Its self-test closes the loop on the design's
    model, and compares the inputs with values from Python.

    Parameters
    ----------
    design
        The result of `lqr`, `lqg` or `lqi`, a `FeedbackLaw` or a `Schedule`.
    name : str
        A C identifier. It names the files, and starts every name in them.
    dtype : {"float32", "float64"}

    Returns
    -------
    CCode

    Raises
    ------
    ValueError
        For a bad name, a constant that the type cannot hold, a plan, or an algebraic loop through ``D``.

    Warns
    -----
    AccuracyWarning
        If the loop is not stable with the constants as they are rounded.

    References
    ----------
    Kahan 1965.

    Examples
    --------
    >>> to_c(lqi(sample(-1, 1, dt=0.1), 1, 1, 1), "current")
    <CCode: current.h, current.c and current_test.c>
    """
    table = Controller(design, limit=1)._stepping.table  # the C has a limit, so it gets the same warnings
    require_choice("dtype", dtype, "float32", "float64")
    is_identifier = isinstance(name, str) and name.isascii() and name.isidentifier()
    if not is_identifier or name in _TAKEN.split():
        raise ValueError(f"name must be a C identifier, and no keyword, math or stdio; got {describe(name)}.")
    for law in table.laws:
        _require_explicit(law)
    notes = _description(table, writer := Writer(name, dtype))
    table = LawTable([law.with_reference(quietly=True) for law in table.laws], table.points)
    laws = [with_last_reference(held).from_state().remembering for held in table.held]
    if not laws[0].memory_labels:  # C has no empty array
        zeros = np.zeros((2 * laws[0].plant.ninputs, 2))
        laws = [law.extended(["unused"], zeros, {"memory": zeros[:2]}) for law in laws]
    source, law = Source(laws, table, writer), laws[0]
    if (radius := max(map(source.radius, laws))) >= 1 - ON_CIRCLE:
        warn(f"In {dtype} the loop is not stable: it has a pole with |z| = {radius:.9g}.", AccuracyWarning)
    eye = np.eye(2 * law.plant.nstates, sum(law.plant._paired[1].shape))[source.measured]
    measuring = [eye if law.reads("state") else np.hstack(one.plant._paired[2:]) for one in laws]
    fields = source.fields() | notes | {"n": name, "real": writer.real, "f": writer.suffix}
    fields |= {"measured": law.measurement, "measurements": len(measuring[0]), "limits": law.plant.ninputs}
    fields |= {"inputs": 2 * law.plant.ninputs, "references": 2 * law.sizes["reference"]}
    fields |= {"tolerance": "5e-5" if dtype == "float32" else "1e-9", "version": __version__}

    def filled(template: str, **more: Any) -> str:
        return Template(template).substitute(fields, **more)

    code = filled(templates.FUNCTIONS)
    for key, helper in reversed(templates.HELPERS.items()):
        code = (filled(helper) if name + key in code else "") + code
    test = filled(templates.TEST, **experiment(table, measuring, writer, radius))
    return CCode(name, filled(templates.HEADER), filled(templates.PREAMBLE) + writer.tables + code, test)


def _require_explicit(law: Law) -> None:
    if law.horizon is not None:
        raise ValueError("design must not vary in time, as a plan does. Use lqr, or the plan's to_dict().")
    through_plant = interconnect(law.plant, law, Exogenous()).feedthrough
    if through_plant is not None or np.any(law.command.get("applied", 0)):
        raise ValueError(
            "design has an algebraic loop: it acts at once on the output, which depends on the input through "
            "D. Use a controller that waits a sample, such as form='predictor', or give the plant its delay."
        )


def _description(table: LawTable, writer: Writer) -> dict[str, str]:
    """What the header says of the signals."""
    law, plant = table.laws[0], table.laws[0].plant
    states = [label for i, label in enumerate(plant.state_labels) if i not in law.waiting]
    groups: dict[str, list[str]] = {law.measurement: states if law.reads("state") else plant.output_labels}
    groups |= {"reference": law.reference_labels, "feedforward, command and applied": plant.input_labels}
    groups["the memory's x"] = with_last_reference(table.held[0]).remembering.memory_labels or ["unused"]
    lines = []
    for group, labels in groups.items():
        lines.append(f"{group}:")
        lines += [f"  [{2 * i}], [{2 * i + 1}]  {comment(text)}" for i, text in enumerate(labels)]
    if not all(not one.is_regulator or one.set_points.holds_all for one in table.laws):
        lines.append("A reference that the plant cannot hold is replaced by the nearest that it can.")
    span = "\n    {} parameter; /* from {:g} to {:g}; the ends hold beyond */"
    return {
        "plant": comment(plant.name or "of its design"),
        "period": "at each sample" if plant.dt is True else f"every {plant.dt!r} s",
        "signals": "\n".join(f" * {line}" for line in lines),
        "parameter": span.format(writer.real, table.points[0], table.points[-1]) if table.points else "",
    }
