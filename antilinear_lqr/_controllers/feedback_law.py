"""The public face of a `Law`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from .._hints import StateSpace
from .._law.law import Law
from .._models.plant import Plant
from .._numerics.linalg import Array
from .base import TimeInvariant
from .export import export, law_arrays


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackLaw(TimeInvariant):
    """A linear controller that is not the result of a design.

    It comes from `state_feedback`, `error_feedback`, `tune` or `Schedule.at`, and goes wherever a design
    does.

    Attributes
    ----------
    plant
        Its model, on which its margins are judged by default.
    """

    plant: Plant
    # The other fields of the Law, which is private and so must not be in a pickle.
    _terms: dict[str, Any]

    @classmethod
    def _of(cls, law: Law) -> FeedbackLaw:
        names = [field.name for field in fields(law) if field.name != "plant"]
        return cls(law.plant, {name: getattr(law, name) for name in names})

    def _law(self) -> Law:
        return Law(self.plant, **self._terms)

    def __repr__(self) -> str:
        law = self._law()
        sizes = f"memory={len(law.memory_labels)}, inputs={self.plant.ninputs}"
        return f"<FeedbackLaw: {sizes}, on the {law.measurement}>"

    def to_statespace(
        self,
        *,
        name: str | None = None,
        reference: bool | None = None,
        applied_input: bool = False,
        measured_only: bool = False,
    ) -> StateSpace:
        """Export the controller to python-control, minus sign included.

        Parameters
        ----------
        name, reference, applied_input, measured_only
            As for `Compensator.to_statespace`. By default all but a regulator have inputs for the reference.

        Returns
        -------
        control.StateSpace
        """
        law = self._law()
        if reference is None:
            reference = not law.is_regulator
        return export(law, name, reference, applied_input, measured_only)

    def to_dict(self) -> dict[str, Array]:
        """Collect plain arrays for ``scipy.io.savemat`` or ``numpy.savez``.

        Returns
        -------
        dict of ndarray
            The plant's, and the controller's system as from `Compensator.to_dict`.
        """
        return self.plant.to_dict() | law_arrays(self._law())
