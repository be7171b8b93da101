"""The response of a plant over signed frequency, and its peak.

With ``H`` the real form's transfer function at ``z = exp(j w dt)``, and its columns and rows split into those
for real and for imaginary parts::

    V = H[:, re] - j H[:, im],    direct = (V[re] + j V[im]) / 2,    mirror = ~(V[re] - j V[im]) / 2

An ordinary complex plant is evaluated as it is. Its real form would add the conjugate of each pole.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Numbers, as_array, as_numbers, is_vector
from .._errors import warn, warn_if_inaccurate
from .._hints import Axes
from .._limits import check_record
from .._numerics.level_set import peak, pole_angles
from .._numerics.linalg import Array, norm, real_if_possible
from .._numerics.poles import ON_CIRCLE
from .._numerics.real_form import Realization, is_linear, parts
from .._numerics.transfer import Transfer

# The default frequencies of each sign, besides those of the poles.
_POINTS = 300
# A direction this near 0 is a line, to rounding.
_LINE = 1e-8
_CAUSE = (
    "a frequency is nearly at a repeated pole, or A is far from normal, as a companion form is. Try a better "
    "conditioned basis for the state, such as second-order sections in series."
)


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyResponse:
    r"""The result of a plant's ``frequency_response``. It unpacks to ``direct, mirror``.

    For the input :math:`u = U e^{j \omega t}`, the steady output is ``y = direct @ u + mirror @ conj(u)``.
    The pair is not a `Bimatrix`: in a series connection, the mirror term meets the second plant at
    :math:`-\omega`.

    Attributes
    ----------
    direct, mirror : (p, m, frequency) ndarray
        The part of the output that turns with the input, and the part that turns the other way. The second is
        exactly zero for an ordinary complex plant.
    omega : (frequency,) ndarray
        In rad/s, or in rad/sample if ``dt`` is True.
    dt : True or float
    input_labels, output_labels : list of str
    name : str or None
        These four are the plant's.
    """

    direct: Array
    mirror: Array
    omega: Array
    dt: float | bool
    input_labels: list[str]
    output_labels: list[str]
    name: str | None

    def __iter__(self) -> Iterator[Array]:
        return iter((self.direct, self.mirror))

    def __repr__(self) -> str:
        return "<FrequencyResponse: outputs={}, inputs={}, frequencies={}>".format(*self.direct.shape)

    def plot(
        self, ax: Axes | Sequence[Axes] | Array | None = None, *, Hz: bool = False, label: str | None = None
    ) -> Array:
        """Draw the Bode plot over negative and positive frequencies, with any mirror term dashed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            For the magnitude and the phase. Pass those of an earlier plot to compare plants.
        Hz : bool
            Whether to show frequencies in Hz, or in cycles per sample if ``dt`` is True.
        label : str, optional
            Goes before the signal names in the legend. By default it is the plant's name.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
        """
        from .._plots.frequency import plot_bode

        prefix = self.name if label is None else label
        start = f"{prefix}: " if prefix else ""
        names = [f"{start}{u} → {y}" for y in self.output_labels for u in self.input_labels]
        if Hz:
            unit = "cycles/sample" if self.dt is True else "Hz"
        else:
            unit = "rad/sample" if self.dt is True else "rad/s"
        direct, mirror = (M.reshape(len(names), len(self.omega)) for M in self)
        return plot_bode(self.omega / (2 * np.pi if Hz else 1), direct, mirror, names, unit, ax)


def realization(real: tuple[Array, ...]) -> tuple[list[Array], bool]:
    """The complex A, B, C and D of an ordinary complex plant, and True; or else the paired real ones."""
    if all(map(is_linear, real)):
        return [real_if_possible(parts(M)[0]) for M in real], True
    return list(real), False


def direction(pairs: Array) -> float:
    """``(f - g) / (f + g)`` for the phasors of real and imaginary parts: 1 is forward, -1 backward."""
    forward, backward = (norm(pairs[0::2] + turn * pairs[1::2]) for turn in (1j, -1j))
    found = (forward - backward) / (forward + backward)
    return found if abs(found) > _LINE else 0.0


def response(real: Realization, dt: float, omega: Numbers | None) -> tuple[Array, Array, Array]:
    """The direct and mirror terms, and the frequencies."""
    p, m = (size // 2 for size in real.D.shape)
    if omega is not None:
        omega = _as_frequencies(omega, dt, 2 * p * m)
    matrices, ordinary = realization(real)
    H = Transfer(*matrices)
    if omega is None:
        omega = _as_frequencies(default_angles(H.poles) / dt, dt, 2 * p * m)

    found = H(omega * dt, None if ordinary else np.kron(np.eye(m), [[0.5], [-0.5j]]))
    warn_if_inaccurate("The response", found.error, _CAUSE)
    V = found.values
    if ordinary:
        return V, np.zeros_like(V), omega
    at_pole = np.isinf(V).any(axis=(0, 1))
    V[..., at_pole] = 0
    direct = V[0::2] + 1j * V[1::2]
    mirror = np.conj(V[0::2] - 1j * V[1::2])
    direct[..., at_pole] = mirror[..., at_pole] = np.inf
    return direct, mirror, omega


def peak_gain(real: tuple[Array, ...], dt: float) -> tuple[float, float]:
    matrices, ordinary = realization(real)
    H = Transfer(*matrices)
    gain, angle = signed_peak(H, ordinary)
    radius = np.abs(H.poles).max()
    if gain < np.inf and radius > 1 + ON_CIRCLE:
        warn(
            f"The plant is unstable, with spectral radius {radius:.6g}. The result is the peak of its "
            "transfer function on the unit circle, and does not bound its outputs.",
            UserWarning,
        )
    return gain, angle / dt


def checked_peak(H: Transfer, quietly: bool = False) -> tuple[float, float]:
    gain, angle, error = peak(H)
    if not quietly:
        warn_if_inaccurate("The peak gain", error, _CAUSE)
    return gain, angle


def signed_peak(H: Transfer, ordinary: bool, quietly: bool = False) -> tuple[float, float]:
    """The peak, and its angle with the sign of the input that is amplified most."""
    gain, angle = checked_peak(H, quietly)
    if not ordinary and 0 < gain < np.inf and 0 < angle < np.pi:
        _, _, inputs = np.linalg.svd(H(np.array([angle])).values[..., 0])
        if direction(inputs[0].conj()) < 0:
            angle = -angle
    return gain, angle


def _as_frequencies(omega: Any, dt: float, entries: int) -> Array:
    if isinstance(omega, Sized) and not hasattr(omega, "shape"):
        check_record("The length of omega", len(omega), len(omega) * (entries + 1))
    given = as_numbers("omega", omega)
    check_record("The length of omega", given.size, given.size * (entries + 1))
    if np.iscomplexobj(given) or not is_vector(given):
        raise ValueError(
            f"omega must be a real number or a vector of them; got {given.dtype} of shape {given.shape}."
        )

    found = as_array("omega", given).ravel()
    if not float(np.abs(found).max()) * dt < np.inf:
        raise ValueError("omega must be smaller: its product with dt overflows.")
    return found


def default_angles(poles: Array) -> Array:
    """From well below the slowest pole to the Nyquist frequency, with each pole's peak."""
    speeds = np.abs(poles - 1)
    slowest = speeds[speeds > ON_CIRCLE].min(initial=1.0)
    angles = np.r_[0, np.geomspace(slowest / 30, np.pi, _POINTS), np.abs(pole_angles(poles))]
    angles = np.where(angles > ON_CIRCLE, np.minimum(angles, np.pi), 0)
    return np.unique(np.r_[angles, -angles]) + 0.0
