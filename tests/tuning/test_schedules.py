"""tune of all the points of a schedule."""

import pickle

import control
import numpy as np
import pytest

import antilinear_lqr as al

from .jobs import W, held, loads, servo, tustin

pytestmark = pytest.mark.filterwarnings("ignore:tune has more than doubled")


def test_the_goals_hold_between_the_points_and_real_gains_at_standstill_bind_nothing():
    goals = {
        "phase_margin": {"low": 45, "high": 50},
        "cross_coupling": 8,
        "overshoot": 5,
        "settling_time": 6e-3,
    }
    start = al.gain_schedule(servo, [0, 600])
    schedule = pickle.loads(pickle.dumps(al.tune(start, loads, goals)))
    assert schedule.points.tolist() == [0, 600] and not al.assess(start, loads, goals).ok
    for speed in np.linspace(0, 600, 14):
        assert al.assess(schedule.at(speed), loads(speed), goals).ok


def gain_with_bump(p, height=1.5):
    return W(1, 1 + height * np.exp(-(((p - 0.25) / 0.08) ** 2)))


FLAT = al.gain_schedule(lambda p: al.error_feedback(W(1, 1), 0.4), [0, 1])


def test_a_miss_between_the_first_corners_is_found_and_mended():
    schedule = al.tune(FLAT, gain_with_bump, {"sensitivity_peak": 1.5}, minimize="time_constant")
    # The peak of this loop is 2 / (2 - k), for a loop gain of k.
    assert -2.5 * schedule.at(0.25).to_dict()["Dc"][0, 0] == pytest.approx(2 / 3, rel=0.02)


@pytest.mark.parametrize("objective", ["time_constant", "settling_time"])
def test_an_unstable_loop_between_the_first_corners_is_found_and_mended(objective):
    def plant(p):
        return gain_with_bump(p, height=6)

    goals = {"sensitivity_peak": 1.5, "overshoot": np.inf}
    assert not al.assess(FLAT, plant).stable.all()
    assert al.assess(al.tune(FLAT, plant, goals, minimize=objective), plant, goals).ok


def test_it_says_where_a_point_is_needed():
    goals = {"sensitivity_peak": 1.5, "spectral_radius": 0.5}
    with pytest.warns(UserWarning, match=r"falls short.*needs a point near 0\.[1-4]"):
        schedule = al.tune(FLAT, gain_with_bump, goals)
    assert "falls short" in str(schedule.warnings[0])


def test_a_schedule_of_antilinear_regulators_on_corners_of_a_dict():
    def plant(p):
        return al.AntilinearSystem([[0.9, 1j * p], [0, 0.5 + 0.5j]], [0.3, 1], [1, 0])

    start, corners = (
        al.gain_schedule(lambda p: al.lqr(plant(p), 1, 30), [1, 1.04]),
        {p: plant(p) for p in (1, 1.02, 1.04)},
    )
    goals = {"time_constant": 0.6 * al.assess(start, corners).time_constant, "phase_margin": 20}
    assert al.assess(al.tune(start, corners, goals), corners, goals).ok


def test_assess_calls_a_function_between_the_points():
    sheet = al.assess(FLAT, gain_with_bump, {"sensitivity_peak": 1.5})
    assert len(sheet.names) == 9 and sheet.sensitivity_peak[2] == pytest.approx(2) and not sheet.ok


def test_a_schedule_warns_of_a_notch_that_loses_its_depth():
    def design_at(w):
        pi = al.WidelyLinearSystem(1, 1e-3, 1, 0.3)
        notch = tustin(control.tf([1, 0.01 * w, w**2], [1, 1.4 * w, w**2]), 1e-3)
        return al.error_feedback(
            held([2500], [1, 50, 0], 1e-3),
            al.series(pi, W(*control.ssdata(control.ss(notch, method="scipy")))),
        )

    with pytest.warns(UserWarning, match="loses the depth of its notch at the frequency 39"):
        al.gain_schedule(design_at, [300, 500])
    al.gain_schedule(design_at, [390, 410])
