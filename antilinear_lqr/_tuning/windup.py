"""The anti-windup of a tuned law, and the check that it cannot latch.

Under a circular limit, ``z+ = z + y - r + W (applied - command)`` can rest away from a reference that is
within reach. Let ``G0`` be the plant's steady gain, and ``t`` the largest angle between ``u`` and ``-G0^-1 W
u``. No reference that needs less than ``sin t`` of the limit can latch, and none within it if ``t`` is at
most 90 degrees.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from .._assessment.corners import Corner
from .._controller.internal_model import InternalModel, default_rule
from .._controller.parts import Parts
from .._controller.table import Table
from .._design.anti_windup import with_anti_windup
from .._loop.fit import fit_of
from .._models.steady_state import SetPoints
from .._numerics.linalg import Array
from .._numerics.real_form import pair_indices

# The share of the limit up to which no reference may latch.
_SAFE = 0.95
_SCALINGS = 64


def with_new_anti_windup(
    table: Table, corners: list[Corner], asked: str | None
) -> tuple[Table, list[Warning]]:
    """By the rule that is asked for; or else by the start's, or by the reference if the start named none."""
    own = table.parts[0].own
    if not isinstance(own, InternalModel):
        return Table([with_anti_windup(parts) for parts in table.parts], table.points), []

    is_named = bool(asked) or own.is_rule_named
    default = default_rule(own.frequencies)
    rule = asked or (own.rule if is_named else None) or (default if any(own.frequencies) else "reference")
    found = _by_rule(table, rule, is_named)
    lacking = [_internal_model(parts).rule != rule for parts in found.parts]

    if all(lacking):
        found = _by_rule(table, default, False)
    faults = [_replaced(rule, found, lacking)] if any(lacking) and (asked or own.rule == "reference") else []
    if rule != "reference" or all(lacking):
        return found, faults if is_named else []

    share, name = min((safe_share(corner.under(found)), corner.name) for corner in corners)
    if not is_named:
        return (found if share >= _SAFE else _by_rule(table, default, False)), []
    return found, faults + ([_latching(name, share)] if share < _SAFE else [])


def _replaced(rule: str, table: Table, lacking: list[bool]) -> Warning:
    why = "would be unstable under a limit"
    if rule == "reference":
        why += ", or its gain on the reference has no inverse"
    points = ", ".join(f"{point:g}" for point in itertools.compress(table.points, lacking))
    where = f" at {points}" if points else ""
    instead = _internal_model(table.parts[lacking.index(True)]).rule
    return UserWarning(f"With anti_windup={rule!r} the tuned servo{where} {why}. Its rule is {instead}.")


def _latching(corner: str, share: float) -> Warning:
    return UserWarning(
        f"With anti_windup='reference' the loop on {corner!r} can latch at the limit, for a reference that "
        f"needs more than {share:.0%} of it. Give cross_coupling a goal, or choose another rule."
    )


def _internal_model(parts: Parts) -> InternalModel:
    assert isinstance(parts.own, InternalModel)
    return parts.own


def _by_rule(table: Table, rule: str, is_named: bool) -> Table:
    changed = [
        replace(parts, own=replace(_internal_model(parts), rule=rule, is_rule_named=is_named))
        for parts in table.parts
    ]
    return Table([with_anti_windup(parts) for parts in changed], table.points)


def safe_share(corner: Corner) -> float:
    """``sin t``, or 1. It is for constant references, and so for the integrators."""
    own = _internal_model(corner.parts)
    W = own.update["saturation_error"][np.repeat(own.frequencies, 2) == 0]
    if not W.size:
        return 1.0

    fit = fit_of(corner.law, corner.plant)
    A, B, C, D = corner.plant._paired
    inputs = pair_indices(fit.inputs)
    tracked = pair_indices([fit.outputs[i] if fit.outputs else i for i in corner.parts.tracked_outputs])
    _, inverse_gain = SetPoints(A, B[:, inputs], C[tracked], D[np.ix_(tracked, inputs)]).matrices
    return math.sqrt(1 - _most_negative_cosine(-inverse_gain @ W) ** 2)


def _most_negative_cosine(M: Array) -> float:
    """Of the angle between ``u`` and ``M u``; or 0. It uses ``2 |u| |Mu| = min (e |u|^2 + |Mu|^2 / e)``."""
    _, sigma, Vt = np.linalg.svd(M)
    if not sigma[0]:  # a plant that integrates cannot rest at the limit
        return 0.0
    M = Vt @ M @ Vt.T / sigma[0]
    sigma = sigma / sigma[0]

    # For each e, the least u'(M + M')u over u'(e I + M'M / e)u. In this basis the second matrix is diagonal.
    e = np.geomspace(max(sigma[-1], 1e-6), 1, _SCALINGS)[:, None]
    roots = np.sqrt(e + sigma**2 / e)
    least = np.linalg.eigvalsh((M + M.T) / (roots[:, :, None] * roots[:, None, :])).min()
    return float(np.clip(least, -1, 0))
