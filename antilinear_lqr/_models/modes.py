"""The natural frequency, damping and direction of rotation of each mode."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.balancing import balancing_scales
from .._numerics.linalg import Array
from .._numerics.poles import ON_CIRCLE, eigenvectors, irreducible_blocks
from .frequency import direction, realization

# A mode whose output is this small beside its terms, in balanced units, has none but for rounding.
_UNOBSERVABLE = 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    r"""The result of a plant's ``modes``, slowest first. It prints as a table.

    Attributes
    ----------
    pole : ndarray
        Of a conjugate pair, the member that turns the way the mode does.
    frequency : ndarray
        The natural frequency :math:`|s|`, with :math:`s = \log(z) / dt`; negative for a mode that turns
        backward. It is in rad/s, or in rad/sample if ``dt`` is True. A pole at 0 has an infinite one.
    damping : ndarray
        The damping ratio :math:`-\mathrm{Re}(s) / |s|`: 1 for a pole at 0, and 0 for a pole at 1.
    direction : ndarray
        1 for a circle run forward, -1 for one run backward, 0 for a line, and between for an ellipse.
    dt : True or float
    """

    pole: Array
    frequency: Array
    damping: Array
    direction: Array
    dt: float | bool

    def __len__(self) -> int:
        return len(self.pole)

    def __repr__(self) -> str:
        if self.dt is True:
            units = ("rad/sample", "cycles/sample")
        else:
            units = ("rad/s", "Hz")

        lines = [f"{'pole':>25}{'frequency, ' + units[0]:>23}{units[1]:>15}{'damping':>13}{'direction':>11}"]
        for z, w, damping, turn in zip(self.pole, self.frequency, self.damping, self.direction, strict=True):
            if turn > 0:
                word = "  forward"
            else:
                word = "  backward" if turn < 0 else ""
            lines.append(f"{z:25.6g}{w:23.6g}{w / 2 / np.pi:15.6g}{damping:13.6g}{turn:11.3f}{word}")
        return "\n".join(lines)


def modes(real: tuple[Array, ...], dt: float | bool) -> Modes:
    (A, _, C, _), ordinary = realization(real)
    # In block triangular order, a delay line keeps its poles exactly at zero.
    order = np.concatenate(irreducible_blocks(A))
    d = balancing_scales(A, output_norms=np.abs(C).max(axis=0))
    poles, vectors = eigenvectors((A * (d / d[:, None]))[np.ix_(order, order)])
    poles = np.where(np.abs(poles.imag) > ON_CIRCLE * np.abs(poles), poles, poles.real + 0j)
    poles[np.abs(poles - 1) <= ON_CIRCLE] = 1
    if ordinary:
        directions = np.sign(poles.imag)
    else:
        vectors = vectors[np.argsort(order)][:, poles.imag >= 0]
        poles = poles[poles.imag >= 0]
        outputs = (C * d) @ vectors
        terms = np.abs(C * d).sum(axis=1)[:, None]
        shown = (np.abs(outputs) > _UNOBSERVABLE * terms).any(axis=0)
        shapes = [outputs[:, i] if shown[i] else d * vectors[:, i] for i in range(len(poles))]
        directions = np.array([direction(shapes[i]) if z.imag else 0.0 for i, z in enumerate(poles)])
        poles = np.where(directions < 0, poles.conj(), poles)

    with np.errstate(all="ignore"):
        s = np.log(poles)
        damping = np.where(poles == 0, 1.0, np.where(poles == 1, 0.0, -s.real / np.abs(s))) + 0.0

    frequency = np.where(directions < 0, -1, 1) * np.abs(s) / dt
    order = np.lexsort((frequency, np.abs(frequency)))
    return Modes(poles[order], frequency[order], damping[order], directions[order], dt)
