"""That the search arrives, from any basis and any start, and says so if it does not."""

import re
import sys

import control
import numpy as np
import pytest
from support import error

import antilinear_lqr as al

from .jobs import W, held, servo, tustin

pytestmark = pytest.mark.filterwarnings("ignore:tune has more than doubled")


@pytest.mark.parametrize(
    ("form", "input_unit", "output_unit"),
    [("one", 1, 1), ("parallel", 1, 1), ("one", 1e4, 1e-3), ("parallel", 1e-6, 1e3)],
)
def test_a_pid_has_one_optimum_in_any_realization_and_units(form, input_unit, output_unit):
    scale = output_unit / input_unit
    terms = [control.tf([0.3 * scale, 0.1 * scale], [1, 0]), control.tf([0.1 * scale, 0], [0.01, 1])]
    pid = tustin(terms[0] + terms[1], 0.01)
    if form == "parallel":
        pid = control.parallel(*(control.ss(tustin(term, 0.01)) for term in terms))
    start = al.error_feedback(held([1], [1, 3, 3, 1], 0.01, input_unit, output_unit), pid)
    law = al.tune(start, goals={"sensitivity_peak": 1.4}, minimize="disturbance_area")
    assert al.assess(law).disturbance_area[0] * scale == pytest.approx(0.586, rel=0.02)


def test_it_says_if_it_stops_short(monkeypatch):
    monkeypatch.setattr("antilinear_lqr._tuning.search.MOST_ROUNDS", 1)
    with pytest.warns(UserWarning, match="short of a stationary point"):
        al.tune(servo(), minimize="disturbance_area")


def test_a_plant_of_many_states_does_better_than_a_heavier_weight():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(25, 25))
    plant = W(
        0.9 * A / np.abs(np.linalg.eigvals(A)).max(), rng.normal(size=(25, 1)), rng.normal(size=(1, 25))
    )
    goals = {"phase_margin": 40, "overshoot": 10}
    sheet = al.assess(al.tune(al.lqi(plant, 1, 1, 0.01), goals=goals, minimize="settling_time"), goals=goals)
    assert sheet.ok and sheet.settling_time <= al.assess(al.lqi(plant, 1, 1, 1)).settling_time


@pytest.mark.parametrize("dt", [0.1, 1e-3])
@pytest.mark.parametrize("gain", [[0, 1], [0, 0], [1, 0]])
def test_a_start_with_a_pole_on_the_circle(dt, gain):
    start = al.state_feedback(al.sample([[0, 1], [0, 0]], [0, 1], [1, 0], dt=dt), gain)
    assert al.assess(al.tune(start, goals={"time_constant": 1}), goals={"time_constant": 1}).ok


@pytest.mark.parametrize("figure", ["overshoot", "cross_coupling"])
def test_a_goal_of_zero_is_met_and_the_step_still_gets_faster(figure):
    sheet = al.assess(al.tune(servo(), goals={figure: 0}, minimize="settling_time"), goals={figure: 0})
    assert (
        sheet.ok and sheet[figure][0] <= 1e-3 and sheet.settling_time < 0.7 * al.assess(servo()).settling_time
    )


def test_a_rise_within_one_sample():
    start = al.error_feedback(W(0.9, 1), W(1, 0.01, 1, 0.1))
    assert al.assess(al.tune(start, goals={"rise_time": 0.5})).rise_time[0] == 0


@pytest.mark.parametrize("weight", np.linspace(1, 2, 8))
def test_a_goal_of_one_sample_is_met_from_any_start(weight):
    start = al.lqi(W(0.5 * np.exp(0.5j), 1j), 1, weight, 0.3)
    assert al.assess(al.tune(start, goals={"settling_time": 1})).settling_time[0] == 1


def test_an_undershoot_is_a_goal():
    start = al.lqi(held([-2, 1], [1, 2, 1], 0.1), 1, 0.01, 1)
    bound = al.assess(start).undershoot[0] / 2
    assert al.assess(al.tune(start, goals={"undershoot": bound})).undershoot[0] <= bound


def coil():
    return al.sample(-50, [[200, -200]], dt=1e-4, delay=1, inputs=["u", "e"], outputs="i", disturbances="e")


@pytest.mark.parametrize(
    "figure",
    [al.Gain("e", "i", at=[-1600, 2200]), al.StepPeak("e", "i"), al.Passivity("e", "-i", band=(300, 3000))],
    ids=repr,
)
@pytest.mark.parametrize("is_goal", [False, True])
def test_a_figure_between_signals_is_a_goal_or_an_objective(figure, is_goal):
    start = al.lqi(coil()[:, "u"], [1, 0], 0.1, 0.1)
    before = al.assess(start, coil(), {figure: None})[figure][0]
    assert before > 0
    bound = before * (1.5 if isinstance(figure, al.Passivity) else 0.7)
    asked = {"goals": {figure: bound}} if is_goal else {"goals": {"time_constant": 0.05}, "minimize": figure}
    assert al.assess(al.tune(start, coil(), **asked), coil(), {figure: bound}).ok


def test_an_interrupt_leaves_the_best_law_so_far():
    heard = []

    def interrupt(sheet):
        heard.append(sheet.disturbance_area[0])
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="interrupted"):
        law = al.tune(servo(), minimize="disturbance_area", callback=interrupt)
    assert (
        heard == [pytest.approx(al.assess(law).disturbance_area[0])]
        and heard[0] < al.assess(servo()).disturbance_area
    )


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_is_shown_only_to_somebody(monkeypatch, capsys, is_terminal):
    monkeypatch.setattr("antilinear_lqr._tuning.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    al.tune(servo(), minimize="disturbance_area")
    shown = capsys.readouterr()
    assert not shown.out and bool(re.search(r"round 2, \d+ s: disturbance_area", shown.err)) == is_terminal


def test_rounding_does_not_choose_the_directions_of_search():
    """A gain and j times it act at the same frequencies, which is a tie for the whitening."""

    def first_law(nudge):
        plant = al.sample(al.Bimatrix(-50 - 600j, 200), 100, dt=250e-6, delay=1)
        start = al.lqi(plant, [1, 0], 1e-2 * (1 + nudge), 0.02)
        goals = {"disturbance_area": 0.85 * al.assess(start).disturbance_area}
        return al.tune(start, goals=goals, minimize="noise_gain", callback=interrupt).to_dict()["Dc"]

    def interrupt(sheet):
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="interrupted"):
        first, *others = map(first_law, [0, 1e-12, 2e-12])
    assert max(error(other, first) for other in others) < 1e-5


def test_starts_that_differ_by_rounding_reach_one_settling_time():
    def motor(share):
        L = share * al.Bimatrix(43.5e-3, -7.5e-3)
        return al.sample(-L.inv() @ (3.6 + 471j * L), L.inv(), dt=250e-6, delay=1, frame_speed=471)

    corners = [motor(share) for share in (1, 0.8, 1.2)]
    goals = {
        "phase_margin": 40,
        "overshoot": 5,
        "peak_input": 60,
        "noise_gain": 100,
        "disturbance_area": 4e-5,
    }
    starts = [al.lqi(corners[0], [1, 0], 1e-3 * (1 + nudge), 0.5) for nudge in (0, 1e-12, 2e-12)]
    laws = [al.tune(start, corners, goals, minimize="settling_time") for start in starts]
    samples = {round(al.assess(law, corners).settling_time.max() / 250e-6) for law in laws}
    assert len(samples) == 1 and samples.pop() <= 20
