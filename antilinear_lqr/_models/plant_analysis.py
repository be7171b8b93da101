"""The methods that analyse a plant: poles, structural tests, Gramians and the frequency domain."""

from __future__ import annotations

from abc import abstractmethod
from typing import Generic

import numpy as np

from .._arguments import Numbers
from .._hints import Axes
from .._numerics.controllability import uncontrollable_mode
from .._numerics.linalg import Array, ldexp, same_dtype
from .._numerics.multiword import Multiword
from .._numerics.poles import ON_CIRCLE, spectral_radius
from .._numerics.real_form import Realization
from .._stein import checked_stein
from .bimatrix import Matrix
from .frequency import FrequencyResponse, peak_gain, response
from .modes import Modes, modes
from .typing import MatrixT


class Analysis(Generic[MatrixT]):
    """The methods of a plant that analyse it."""

    A: MatrixT
    B: MatrixT
    C: MatrixT | None
    dt: float | bool
    name: str | None

    @property
    @abstractmethod
    def input_labels(self) -> list[str]: ...

    @property
    @abstractmethod
    def output_labels(self) -> list[str]: ...

    @property
    @abstractmethod
    def _paired(self) -> Realization: ...

    @property
    @abstractmethod
    def _working(self) -> tuple[Array, Array, Array | None, Array | None]:
        """A, B, C and D in the working form; see `Plant`."""

    @staticmethod
    @abstractmethod
    def _poles(A: Array) -> Array:
        """Those of a plant of this kind with the working ``A``."""

    @staticmethod
    @abstractmethod
    def _result(M: Array, *given: Matrix | None) -> MatrixT:
        """What users get for the working ``M``, which was computed from the ``given`` matrices."""

    def poles(self) -> Array:
        r"""Compute the poles: the eigenvalues of the real form.

        Returns
        -------
        (2n,) ndarray
            For an antilinear plant they are :math:`\pm\sqrt{\lambda_i(\bar A A)}`.
        """
        A, _, _, _ = self._working
        return self._poles(A)

    def spectral_radius(self) -> float:
        """Compute the largest modulus of a pole.

        Returns
        -------
        float
            The asymptotic factor by which the free response shrinks in one step.
        """
        A, _, _, _ = self._working
        return spectral_radius(A)

    def is_stable(self) -> bool:
        """Tell whether every pole is inside the unit circle by more than rounding (1e-13).

        Returns
        -------
        bool
        """
        return self.spectral_radius() < 1 - ON_CIRCLE

    def is_controllable(self) -> bool:
        """Tell whether the inputs can steer the state anywhere.

        Returns
        -------
        bool
            A coupling at rounding level counts as none. The units of the states have no effect.

        References
        ----------
        The staircase form of Van Dooren 1981, and the test of Hautus 1969.
        """
        return self._controllable_beyond(0.0)

    def is_stabilizable(self) -> bool:
        """Tell whether every pole on or outside the unit circle is controllable.

        Returns
        -------
        bool
        """
        return self._controllable_beyond(1 - ON_CIRCLE)

    def is_observable(self) -> bool:
        """Tell whether the outputs determine the state: the dual of `is_controllable`.

        Returns
        -------
        bool
        """
        return self._observable_beyond(0.0)

    def is_detectable(self) -> bool:
        """Tell whether every pole on or outside the unit circle is observable.

        Returns
        -------
        bool
        """
        return self._observable_beyond(1 - ON_CIRCLE)

    def _controllable_beyond(self, radius: float) -> bool:
        A, B, _, _ = self._working
        return uncontrollable_mode(A, B, radius) is None

    def _observable_beyond(self, radius: float) -> bool:
        A, _, C, _ = self._working
        return C is None or uncontrollable_mode(A.T, C.T, radius) is None

    def controllability_gramian(self) -> MatrixT:
        """Compute the controllability Gramian of a stable plant.

        Returns
        -------
        W : (n, n) ndarray or Bimatrix
            The least input energy that takes the state from 0 to :math:`x` is :math:`x^H W^{-1} x`.

        Raises
        ------
        ValueError
            If the plant is not stable.

        Warns
        -----
        AccuracyWarning
            If the estimated relative error is above 1e-8.
        """
        A, B, _, _ = self._working
        return self._gramian(A.conj().T, B.conj().T, "B")

    def observability_gramian(self) -> MatrixT:
        """Compute the observability Gramian of a stable plant.

        Returns
        -------
        W : (n, n) ndarray or Bimatrix
            The output energy of the free response from :math:`x_0` is :math:`x_0^H W x_0`.

        Raises
        ------
        ValueError
            If the plant is not stable.

        Warns
        -----
        AccuracyWarning
            If the estimated relative error is above 1e-8.
        """
        A, _, C, _ = self._working
        return self._gramian(A.conj(), np.eye(len(A)) if C is None else C.conj(), "C")

    def _gramian(self, A: Array, C: Array, name: str) -> MatrixT:
        if not self.is_stable():
            raise ValueError(
                f"A Gramian needs a stable plant; this one has spectral radius {self.spectral_radius():.6g}."
            )

        A, C = same_dtype(A, C if C.size else np.zeros((1, len(A))))
        with np.errstate(all="ignore"):
            # A slow mode that C barely shows would magnify the rounding of C' C.
            size = np.frexp(np.abs(C / 2).max(axis=0))[1]
            factor = Multiword.of(ldexp(C, -size))
            exponent = int(size.max() + size.min())
            exponents = size + size[:, None] - exponent
            W = (factor.adjoint() @ factor).hermitian_part().map(lambda word: ldexp(word, exponents))

        X = checked_stein(A, W, f"The Gramian overflows; scale {name} down, or change units.", exponent)
        return self._result(X, self.A, getattr(self, name))

    def frequency_response(self, omega: Numbers | None = None) -> FrequencyResponse:
        r"""Compute the steady response to inputs that turn forward or backward.

        For :math:`u = U e^{j \omega t}` the output is ``direct @ u + mirror @ conj(u)``. The second term
        turns at :math:`-\omega`.

        Parameters
        ----------
        omega : float or array_like, optional
            Signed frequencies in rad/s, or in rad/sample if ``dt`` is True. By default they span both signs
            up to the Nyquist frequency, and include each pole's.

        Returns
        -------
        FrequencyResponse
            It is infinite at a pole on the unit circle, also one that is uncontrollable or unobservable.

        Raises
        ------
        ValueError
            If ``omega`` is complex or not finite, or the result is above ``limits.max_trajectory_bytes``.

        Warns
        -----
        AccuracyWarning
            If the estimated error is above 1e-8 of the terms of an output.

        References
        ----------
        Laub 1981.

        Examples
        --------
        >>> direct, mirror = WidelyLinearSystem(0.5j, 1).frequency_response([np.pi / 2, -np.pi / 2])
        >>> abs(direct).round(4), abs(mirror)
        (array([[[2.    , 0.6667]]]), array([[[0., 0.]]]))
        """
        labels = self.input_labels, self.output_labels
        return FrequencyResponse(*response(self._paired, self.dt, omega), self.dt, *labels, self.name)

    def peak_gain(self) -> tuple[float, float]:
        r"""Compute the largest gain over all frequencies, by a level-set method.

        With :math:`H` the transfer function of the real form, it is

        .. math:: \sup_{|z| = 1} \sigma_{\max}(H(z))

        which for a stable plant is the :math:`H_\infty` norm. It can lie above both the direct and the mirror
        term, since an input may turn both ways at once.

        Returns
        -------
        gain : float
            To a relative error of 1e-7. It is infinite with a pole on the unit circle, also one that is
            uncontrollable or unobservable.
        omega : float
            Its frequency, with the sign of the input that is amplified most.

        Warns
        -----
        UserWarning
            If the plant is unstable.
        AccuracyWarning
            If the response is inaccurate.

        References
        ----------
        Bruinsma and Steinbuch 1990.

        Examples
        --------
        >>> np.round(sample(-0.002 + 500j, 1, dt=1e-5).peak_gain(), 2)
        array([500., 500.])
        """
        return peak_gain(self._paired, self.dt)

    def modes(self) -> Modes:
        r"""Compute the natural frequency, damping and direction of rotation of each mode.

        An ordinary complex plant has n modes, the eigenvalues of ``A.linear``. Any other has one for each
        real pole or conjugate pair of the real form. Let :math:`a` and :math:`b` be the phasors of the real
        and imaginary parts of the mode's output, or of its state if it is unobservable. Its direction is

        .. math:: \frac{|a + j b| - |a - j b|}{|a + j b| + |a - j b|}

        Returns
        -------
        Modes

        Examples
        --------
        >>> modes = sample(-3 - 4j, 1, dt=0.1).modes()
        >>> modes.frequency.round(9), modes.damping.round(9), modes.direction
        (array([-5.]), array([0.6]), array([-1.]))
        """
        return modes(self._paired, self.dt)

    def plot_poles(self, ax: Axes | None = None) -> Axes:
        """Draw the poles and the unit circle.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plots.poles import plot_poles

        return plot_poles(self.poles(), None, ax)
