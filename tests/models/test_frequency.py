"""The signed response, its peak and the modes, against simulation, closed forms and high precision."""

import tracemalloc
import warnings

import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pytest
import scipy.signal
from scipy.optimize import minimize_scalar
from support import (
    bimatrix,
    error,
    exact,
    for_random_seeds,
    gaussian,
    measured_plant,
    powers_of_two,
    real,
    rounded,
    widely_linear_plant,
)

import antilinear_lqr as al
from antilinear_lqr._models.frequency import realization
from antilinear_lqr._numerics.level_set import _crossings
from antilinear_lqr._numerics.transfer import Transfer

W = al.WidelyLinearSystem


def ordinary_plant(rng, size, dt):
    A = gaussian(rng, 4, 4)
    A *= size / np.abs(np.linalg.eigvals(A)).max()
    return W(A, gaussian(rng, 4, 2), gaussian(rng, 2, 4), gaussian(rng, 2, 2), dt=dt)


@pytest.mark.parametrize("omega", [7.0, -7.0])
@pytest.mark.parametrize("make", [measured_plant, widely_linear_plant, ordinary_plant])
def test_the_response_is_the_steady_state_of_a_simulation(rng, make, omega):
    plant = make(rng, size=0.7, dt=0.1)
    u = gaussian(rng, 2, 1) * np.exp(1j * omega * 0.1 * np.arange(151))
    direct, mirror = response = plant.frequency_response([omega])
    steady = direct[..., 0] @ u + mirror[..., 0] @ u.conj()
    assert error(al.simulate(plant, 0, 150, inputs=u).outputs[:, -5:], steady[:, -5:]) < 1e-12
    assert (direct.shape, response.omega.tolist(), mirror.any()) == (
        (2, 2, 1),
        [omega],
        make != ordinary_plant,
    )


def sampled_plant(rng):
    """Dense or a cascade, lightly damped or not, slowly or quickly sampled, and perhaps delayed."""
    n, m, p = rng.integers(1, 4), rng.integers(1, 3), rng.integers(1, 3)
    A = bimatrix(rng, n, n)
    A = al.Bimatrix(np.triu(A.linear), np.triu(A.antilinear)) if rng.random() < 0.3 else A
    A = A - (np.linalg.eigvals(real(A)).real.max() + 10.0 ** rng.integers(-4, 1)) * np.eye(n)
    given = [A, bimatrix(rng, n, m), bimatrix(rng, p, n), bimatrix(rng, p, m, rng.integers(2))]
    return al.sample(*given, dt=10.0 ** rng.integers(-6, 0), delay=rng.choice([0, 2]))


def in_any_units(rng, plant):
    d = powers_of_two(rng, plant.nstates).ravel()
    to, back = al.Bimatrix(np.diag(d)), al.Bimatrix(np.diag(1 / d))
    return W(to @ plant.A @ back, to @ plant.B, plant.C @ back, plant.D, dt=plant.dt)


def exact_response(plant, omega):
    with mpmath.workdps(50):
        A, B, C, D = (exact(al.to_real_matrix(getattr(plant, key))) for key in "ABCD")
        return rounded(C * (mpmath.expj(float(omega * plant.dt)) * mpmath.eye(A.rows) - A) ** -1 * B + D)


@for_random_seeds(25)
def test_the_response_and_its_peak_hold_in_any_units_and_at_any_period(rng):
    model = sampled_plant(rng)
    plant, omega, (p, m) = in_any_units(rng, model), rng.choice([1, -3, 1 / model.dt]), model.D.shape
    V = exact_response(model, omega) @ np.r_[np.eye(m), -1j * np.eye(m)]
    expected = (V[:p] + 1j * V[p:]) / 2, np.conj(V[:p] - 1j * V[p:]) / 2
    assert error(np.array([*plant.frequency_response(omega)])[..., 0], np.array(expected)) < 1e-10

    gain, omega = plant.peak_gain()
    assert np.linalg.norm(exact_response(model, omega), 2) == pytest.approx(gain, rel=1e-9)
    ss = model.to_statespace()

    def gains(angles):
        shifted = np.expm1(1j * angles)[:, None, None] * np.eye(ss.nstates) - (ss.A - np.eye(ss.nstates))
        return np.linalg.norm(ss.C @ np.linalg.inv(shifted) @ ss.B + ss.D, 2, axis=(1, 2))

    grid = np.unique(np.r_[np.geomspace(1e-5 * model.dt, np.pi, 500), np.abs(np.angle(model.poles()))])
    best = gains(grid).argmax()
    assert gains(
        np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 500)
    ).max() < gain * (1 + 1e-7)


SHARP = 1 - 2**-30


@pytest.mark.parametrize(
    ("plant", "gain", "omega"),
    [
        (W(-0.5, 1, -1, 1, dt=0.1), 3, 10 * np.pi),
        (W(0.5, 1), 2, 0),
        (W(SHARP * 1j, 1), 2**30, np.pi / 2),
        (W(-SHARP * 1j, 1), 2**30, -np.pi / 2),
        (W(SHARP * 1j, al.Bimatrix(0, 1)), 2**30, -np.pi / 2),
        (W(SHARP * 1j, 1, al.Bimatrix(0, 1)), 2**30, np.pi / 2),
        (al.sample(-0.002 + 500j, 1, dt=1e-5), 500 * np.sinc(0.0025 / np.pi), 500),
        (al.sample(-1 - 3j, 1, dt=1e-4, delay=60), np.sinc(1.5e-4 / np.pi), -3),
        (W(0.5j, 1, 0.75, 0.5j), 1, None),
        (W(0.5, 1, 0, 2j), 2, None),
        (W(0.5, 1, 0), 0, None),
        (W(0.5), 0, None),
        (W(-1j, 1), np.inf, -np.pi / 2),
        (W(np.diag([0.5, -1]), [1, 0], [1, 0]), np.inf, np.pi),
        (W([[3, -3, 1], [1, 0, 0], [0, 1, 0]], [1, 0, 0]), np.inf, None),
    ],
)
def test_peaks_in_closed_form(plant, gain, omega):
    found = plant.peak_gain()
    assert found[0] == pytest.approx(gain, rel=1e-8)
    assert omega is None or found[1] == pytest.approx(omega, rel=1e-5)


def test_a_peak_that_is_at_no_pole_needs_the_level_set(rng):
    """A delay line has all its poles at 0, and here 20 ripples of nearly one height."""
    taps = np.r_[1, np.zeros(19), 1] + 1e-3 * gaussian(rng, 21)
    angles = np.linspace(-np.pi, np.pi, 200_001)
    best = angles[np.abs(np.polyval(taps, np.exp(1j * angles))).argmax()]
    peak = minimize_scalar(lambda w: -abs(np.polyval(taps, np.exp(1j * w))), (best - 1e-4, best, best + 1e-4))
    assert W(np.eye(21, k=-1), np.eye(21)[0], taps).peak_gain() == pytest.approx(
        (-peak.fun, peak.x), abs=1e-6
    )


@for_random_seeds(20)
def test_a_peak_just_beside_a_repeated_pole(rng):
    """Four resonances in series, whose poles differ by rounding. Zeros move the peak off their angle."""
    width, angle = 1e-6, 0.3
    poles = (1 - width) * np.exp(1j * angle) + 1e-16j * np.array([0, 1, -1, 2])
    B, C = gaussian(rng, 4), gaussian(rng, 4)

    def loss(offset):
        states, lags = [0], np.expm1(1j * (angle + width * offset)) - (poles - 1)
        for b, lag in zip(B, lags, strict=True):
            states.append((b + 1e-3 * states[-1]) / lag)
        return -abs(C @ states[1:])

    plant = W(np.diag(poles) + 1e-3 * np.eye(4, k=-1), B, C)
    assert plant.peak_gain()[0] == pytest.approx(-minimize_scalar(loss, (-1, 0, 1)).fun, rel=1e-8)


def test_an_unstable_plant_has_a_peak_with_a_warning():
    with pytest.warns(UserWarning, match="unstable"):
        assert W(2j, 1).peak_gain() == pytest.approx((1, np.pi / 2))


def test_a_sharp_peak_does_not_leak_to_the_other_sign():
    assert abs(W(SHARP * 1j, 1).frequency_response(-np.pi / 2).direct.item()) == pytest.approx(0.5, rel=1e-9)


def test_a_pole_very_near_the_circle_keeps_its_digits():
    plant = W(al.Bimatrix.from_real(SHARP * np.array([[0.6, -3.2], [0.2, 0.6]])), 1, 1, dt=1)
    omega = np.arccos(0.6)
    assert plant.peak_gain()[0] == pytest.approx(np.linalg.norm(exact_response(plant, omega), 2), rel=1e-9)


def test_five_lags_in_series():
    p = np.exp(-1e-4 * np.arange(1, 6))
    plant = W(np.diag(p) + np.diag(1 - p[1:], -1), (1 - p[0]) * np.eye(5)[0], np.eye(5)[-1], dt=1e-4)
    assert abs(plant.frequency_response(1).direct.item()) == pytest.approx(0.570781794174, abs=1e-12)


@pytest.mark.parametrize(
    "A", [[[1, 0], [0, 0.5]], [[2, -1], [1, 0]], al.Bimatrix(np.eye(2) / 2, np.eye(2) / 2)]
)
def test_a_frequency_at_a_pole_is_infinite_and_spoils_no_other(A):
    plant = W(A, [0, 1], [0, 1])
    direct = plant.frequency_response([1, 0, -2]).direct
    assert direct[0, 0, 1] == np.inf
    assert error(direct[..., ::2], plant.frequency_response([1, -2]).direct) < 1e-14


def test_the_default_frequencies_have_both_signs_and_show_a_sharp_peak():
    response = al.sample(-0.002 - 500j, 1, dt=1e-3).frequency_response()
    assert response.omega[[0, -1]] == pytest.approx([-1e3 * np.pi, 1e3 * np.pi])
    assert np.abs(response.direct).max() > 490


@pytest.mark.parametrize("omega", [1j, [1, np.nan], np.inf, np.ones((2, 2)), [], "fast", 1e308])
def test_bad_frequencies_are_named(omega):
    with pytest.raises((ValueError, TypeError), match=r"^omega must"):
        W(0.5, 1, dt=10).frequency_response(omega)


@pytest.mark.parametrize("omega", [range(10**12), np.broadcast_to(1.0, 10**12)])
def test_too_many_frequencies_are_refused_at_once(omega):
    with pytest.raises(ValueError, match=r"omega.*above the limit"):
        W(0.5, 1).frequency_response(omega)


def test_the_plot_shares_axes_and_leaves_out_a_zero_mirror():
    response = al.sample(-1 + 3j, 1, dt=0.1, name="round", inputs="v").frequency_response([3, -3])
    axes = response.plot(plt.subplots(2)[1], Hz=True)
    assert axes[0].lines[0].get_xydata() == pytest.approx(
        np.c_[[-1.5 / np.pi, 1.5 / np.pi], 20 * np.log10(abs(response.direct[0, 0, ::-1]))]
    )
    assert axes[1].lines[0].get_ydata() == pytest.approx(np.angle(response.direct[0, 0, ::-1], deg=True))
    assert (len(axes[0].lines), axes[1].get_xlabel()) == (1, "frequency, Hz")
    W(al.Bimatrix(0.5, 0.5), 1, dt=0.1).frequency_response().plot(axes, Hz=True, label="salient")
    axes[0].figure.canvas.draw()
    legend = [text.get_text() for text in axes[0].get_legend().get_texts()]
    assert legend == ["round: v → y[0]", "salient: u[0] → x[0]", "direct", "mirror"]
    assert [line.get_color() == axes[0].lines[0].get_color() for line in axes[0].lines] == [
        True,
        False,
        False,
    ]


def test_modes_of_real_poles():
    modes = W(np.diag([0, -2, 1, -0.5]), dt=0.1).modes()
    order = np.argsort(modes.pole.real)
    assert modes.frequency[order] == pytest.approx([32.1715, 32.1715, np.inf, 0], abs=1e-4)
    assert modes.damping[order] == pytest.approx([-0.215454, 0.215454, 1, 0], abs=1e-6)
    assert len(repr(modes).splitlines()) == 5


@pytest.mark.parametrize("C", [[1, 0], [0, 0]])
@pytest.mark.parametrize("spin", [0.3, -0.3])
def test_a_rotor_whirls_both_ways(spin, C):
    """r'' - j spin r' + k(r) = 0 with kx = 1 and ky = 4 has (1 - w^2) (4 - w^2) = (spin w)^2."""
    A = al.Bimatrix.block([[0, 1], [-al.Bimatrix(2.5, -1.5), 1j * spin]])
    modes = al.sample(A, None, C, dt=1e-3).modes()
    w = np.sqrt(np.sort(np.roots([1, -5 - spin**2, 4])))
    ratio = (w**2 - 1) / (spin * w)  # of the ellipse's axes, with the sign of the whirl
    assert modes.direction == pytest.approx(np.where(abs(ratio) < 1, ratio, 1 / ratio))
    assert modes.frequency == pytest.approx(np.sign(ratio) * w)
    assert modes.pole == pytest.approx(np.exp(1e-3j * modes.frequency))


def test_an_antilinear_plant_has_the_modes_of_its_real_form():
    modes = al.AntilinearSystem(0.5j, 1).modes()
    assert modes.pole == pytest.approx([0.5, -0.5]) and not modes.direction.any()


@pytest.mark.parametrize("make", [ordinary_plant, widely_linear_plant])
def test_the_crossings_are_where_a_singular_value_is_the_level(rng, make):
    matrices, _ = realization(make(rng, size=0.9, dt=1)._paired)
    A, B, C, D = matrices

    def singular_values(angle):
        return np.linalg.svd(C @ np.linalg.solve(np.exp(1j * angle) * np.eye(len(A)) - A, B) + D)[1]

    grid = np.linspace(-np.pi, np.pi, 2001)
    gains = np.array([singular_values(angle)[0] for angle in grid])
    level = np.median(gains)
    found = _crossings(Transfer(*matrices), level)
    for angle in grid[np.flatnonzero(np.diff(gains > level))]:
        nearest = found[np.abs(found - angle).argmin()]
        assert singular_values(nearest)[0] == pytest.approx(level, rel=1e-9)


def companion(design, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.signal.BadCoefficients)
        return W(*scipy.signal.tf2ss(*design(*arguments)), dt=1)


def companion_response(plant, angle):
    with mpmath.workdps(60):
        z, (a, c, d) = mpmath.expj(angle), (M.linear.real[0].tolist() for M in (plant.A, plant.C, plant.D))
        on_top, below = (sum(x * z**k for k, x in enumerate(row[::-1])) for row in (c, a))
        return complex(on_top / (z ** len(a) - below) + d[0])


FILTERS = [
    (scipy.signal.butter, 8, 0.01),
    (scipy.signal.butter, 12, 0.05),
    (scipy.signal.butter, 8, 0.01, "high"),
    (scipy.signal.ellip, 5, 1, 60, 0.01),
    (scipy.signal.ellip, 8, 1, 60, 0.05),
]


@pytest.mark.parametrize("design", FILTERS)
def test_the_response_of_a_companion_form_is_right(design):
    plant, omega = companion(*design), np.r_[0, np.geomspace(1e-3, 3, 300)]
    exact_values = np.array([companion_response(plant, angle) for angle in omega])
    assert np.abs(plant.frequency_response(omega).direct[0, 0] - exact_values).max() < 1e-9


def test_the_highest_ripple_of_a_companion_form_is_found():
    plant = companion(scipy.signal.cheby1, 5, 1, 0.01)
    ripples = 0.01 * np.pi * np.cos(np.pi * np.array([0.1, 0.3]))
    heights = [
        -minimize_scalar(lambda w: -abs(companion_response(plant, w)), (0.98 * w, w, 1.02 * w)).fun
        for w in ripples
    ]
    assert plant.peak_gain()[0] == pytest.approx(max(*heights, abs(companion_response(plant, 0))), rel=1e-9)


def test_a_companion_form_beyond_double_precision_warns():
    with pytest.warns(al.AccuracyWarning, match="peak gain.*companion"):
        companion(scipy.signal.butter, 8, 0.01).peak_gain()
    with pytest.warns(al.AccuracyWarning, match="response has an estimated"):
        companion(scipy.signal.butter, 14, 0.002).frequency_response([1e-3, 2e-3])


def test_the_peak_of_many_inputs_and_outputs_needs_little_memory():
    plant = al.random_system(40, 40, 40, rng=0)
    plant.frequency_response(1), al.sample(-1, 1, dt=1).peak_gain()  # whatever loads on first use
    tracemalloc.start()
    gain, omega = plant.peak_gain()
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert used < 20 * 8 * 320**2
    ss = plant.to_statespace()
    gains = [np.linalg.norm(ss(np.exp(1j * w)), 2) for w in (omega, *np.angle(plant.poles()))]
    assert max(gains) == pytest.approx(gain, rel=1e-9)


def test_the_plot_draws_the_mirror_term_and_unwraps_the_phase():
    plant = al.sample(al.Bimatrix(-1 + 3j, 0.5), 1, dt=0.1, delay=6)
    response = plant.frequency_response(np.linspace(-30, 30, 601))
    magnitude, phase = response.plot()
    for curve, size, angle in zip(response, magnitude.lines, phase.lines, strict=True):
        drawn = 10 ** (size.get_ydata() / 20) * np.exp(1j * np.radians(angle.get_ydata()))
        assert error(drawn, curve[0, 0]) < 1e-12
        assert np.abs(np.diff(angle.get_ydata())).max() < 90 and np.ptp(angle.get_ydata()) > 2000
        assert abs(angle.get_ydata()[300]) <= 180


def test_each_channel_is_drawn_with_its_own_mirror_term(rng):
    plant = al.WidelyLinearSystem(al.Bimatrix(0.5j, 0.2), al.Bimatrix(*gaussian(rng, 2, 2)[:, None]))
    direct, mirror = response = plant.frequency_response(np.linspace(-3, 3, 7))
    drawn = [10 ** (line.get_ydata() / 20) for line in response.plot()[0].lines]
    assert np.allclose(drawn, np.abs([direct[0, 0], mirror[0, 0], direct[0, 1], mirror[0, 1]]))


@pytest.mark.parametrize("rate", [-400, 400])
def test_modes_of_a_tiny_or_a_huge_matrix(rate):
    assert al.sample(rate + 1j, 1, dt=1).modes().frequency == pytest.approx([abs(rate + 1j)])
