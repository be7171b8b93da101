"""What tune keeps unasked, and what it says of the rest."""

import warnings

import numpy as np
import pytest
from support import gaussian

import antilinear_lqr as al
from antilinear_lqr._assessment.specification import as_specification
from antilinear_lqr._tuning.job import Job
from antilinear_lqr._tuning.report import spent

from .jobs import W, loads, pi_with_notch, servo

pytestmark = pytest.mark.filterwarnings("ignore:tune has more than doubled")
SHAPE = "overshoot", "undershoot", "cross_coupling", "steady_error"


@pytest.mark.parametrize(
    "goals",
    [{"bandwidth": 1000, "overshoot": 5, "peak_input": 40, "time_constant": 5e-3}, {"rise_time": 3e-3}],
)
def test_a_goal_on_speed_does_not_give_up_the_step(goals):
    goals = goals | {"phase_margin": 45}
    before, after = (al.assess(law, loads(), goals) for law in (servo(), al.tune(servo(), loads(), goals)))
    assert after.ok and all(after[name].max() <= before[name].max() + 10 for name in SHAPE)
    assert after.peak_input.max() < 40


def test_a_proportional_gain_keeps_its_steady_error_unless_that_is_freed():
    start = al.error_feedback(al.sample(-1, 1, dt=0.01, delay=3), 15)
    law = al.tune(start, goals={"overshoot": 10}, minimize="peak_input")
    free = al.tune(start, goals={"overshoot": 10, "steady_error": np.inf}, minimize="peak_input")
    assert 16 < al.assess(law).steady_error[0] <= 16.25 and al.assess(free).steady_error[0] > 90


def test_the_shape_gives_way_to_a_goal_and_is_named():
    start = al.error_feedback(al.sample(-1, 1, dt=0.01, delay=3), 15)
    with pytest.warns(UserWarning, match="steady_error from 6.25 to 25"):
        assert al.assess(al.tune(start, goals={"peak_input": 3}, minimize="overshoot")).peak_input[0] <= 3


@pytest.mark.parametrize("seed", range(8))
def test_all_that_is_spent_is_named(seed):
    rng = np.random.default_rng(seed)
    A, B = 0.4 * gaussian(rng, 2, 2), gaussian(rng, 2, 1)
    start = al.lqi((al.AntilinearSystem if seed % 2 else W)(A, B, gaussian(rng, 1, 2)), 1, 3, 0.1)
    before = al.assess(start)
    shares = {
        "settling_time": 0.8,
        "rise_time": 0.7,
        "noise_gain": 0.8,
        "disturbance_area": 0.7,
        "peak_input": 1,
    }
    goals = {
        str(name): shares[name] * before[name][0] for name in rng.permutation(list(shares))[: 1 + seed % 3]
    }
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        after = al.assess(al.tune(start, goals=goals), goals=goals)

    said = " ".join(str(one.message) for one in heard)
    assert after.ok or "falls short" in said
    for name in SHAPE:
        assert (f" {name} from" in said) == (after[name][0] > before[name][0] + 10 + 1e-9)
    for name in shares.keys() - goals.keys():
        assert (f" {name} from" in said) == (after[name][0] > 2 * before[name][0])
    assert (" phase_margin from" in said) == (after.phase_margin[0] < before.phase_margin[0] / 2)


def test_a_bound_of_none_is_no_goal_on_that_corner():
    goals = {"phase_margin": [None, 20], "noise_gain": [None, None]}
    law = al.tune(servo(), loads(), goals, minimize="disturbance_area")
    assert al.assess(law, loads(), {"phase_margin": [30, 20]}).ok
    with pytest.raises(ValueError, match="goals or minimize"):
        al.tune(servo(), goals={"noise_gain": None})


def test_a_notch_that_is_tuned_away_is_named():
    with pytest.warns(UserWarning, match=r"lightly damped zero at the frequency 149\.7.*parameters="):
        al.tune(pi_with_notch(), goals={"phase_margin": 40}, minimize="disturbance_area")


@pytest.mark.parametrize(("last_gain", "is_spent"), [(0.5, True), (2, False)])
def test_a_figure_is_spent_by_its_worst_over_all_corners(last_gain, is_spent):
    """The start's worst noise gain is on a corner on which no figure of the result is worst."""

    def schedule(*gains):
        return al.gain_schedule(lambda p: al.error_feedback(W(0, 0.1), np.interp(p, points, gains)), points)

    points = [0, 1, 2]
    corners = {0: W(0, 0.1), 1: W(0, 0.4), 2: W(0, 0.2)}
    start, result = schedule(0.1, 0.1, last_gain), schedule(1, 2, 1.5)
    job = Job(as_specification(start, corners, None, None), None, 0.02)
    said = " ".join(map(str, spent(start._table(), al.assess(result, corners), job)))
    assert ("noise_gain from" in said) == is_spent
