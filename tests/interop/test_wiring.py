"""The system that crosses to or from python-control is the one that was meant."""

import control
import numpy as np
import pytest
from support import error, gaussian, widely_linear_plant

import antilinear_lqr as al

S, W = al.AntilinearSystem, al.WidelyLinearSystem


def test_ports_and_states_are_paired_by_their_labels(rng):
    plant = widely_linear_plant(rng, dt=0.1)
    servo, ss = al.lqi(plant, 1, 1, 1, estimator=al.lqe(plant, 1, 1)), plant.to_statespace()
    exported, r, x0 = servo.to_statespace(), gaussian(rng, 2, 9), gaussian(rng, 4)
    run, back = al.simulate(plant, x0, 8, gain=servo, reference=r), W.from_statespace(exported)
    assert back.input_labels == ["y[0]", "y[1]", "y_ref[0]", "y_ref[1]"]
    assert error(al.simulate(back, 0, 8, inputs=np.r_[run.outputs, r]).outputs, run.inputs) < 1e-10
    joined = control.interconnect([ss, exported], inputs=exported.input_labels[4:], outputs=ss.output_labels)
    again = al.simulate(W.from_statespace(joined), np.r_[x0, np.zeros(6)], 8, inputs=r)
    assert error(again.states[:8], np.r_[run.states, run.estimates]) < 1e-10


def test_signals_with_no_labelled_partner_are_paired_by_halves():
    ss = control.ss(
        np.eye(2), [[1, 2, 3, 4], [5, 6, 7, 8]], np.eye(2), 0, 1, inputs=["a", "v_im", "v_re", "b"]
    )
    assert al.to_real_matrix(W.from_statespace(ss, stacked=True).B)[0].tolist() == [1, 3, 4, 2]


@pytest.mark.parametrize(
    ("names", "observed"),
    [({"outputs": "u"}, True), ({"states": "u"}, False), ({"inputs": "x"}, False), ({"inputs": "y"}, True)],
)
def test_a_name_that_is_anothers_base_name_warns(names, observed):
    plant = al.sample(-1, 1, 1, dt=0.1, **names)
    with pytest.warns(UserWarning, match="miswire.*takes the name"):
        al.lqi(plant, 1, 1, 1, estimator=al.lqe(plant, 1, 1) if observed else None).to_statespace()


def test_an_output_named_for_the_whole_state_is_no_false_alarm():
    assert al.lqr(al.sample(-1, 1, dt=0.1, outputs="x"), 1, 1).controller().ninputs == 2


def planned_states(dt, times, **options):
    plan = al.finite_horizon_lqr(S(2, 1, dt=dt), 0, 1, 2, terminal=1)
    ss = plan.plant.to_statespace()
    loop = control.interconnect([ss, plan.controller()], inputs=ss.input_labels, outputs=ss.output_labels)
    control.input_output_response(
        loop, np.array([0, 7 if dt is True else dt]), 0, [1, 0]
    )  # leaves nothing behind
    return control.input_output_response(loop, times, 0, [1, 0], **options).states[0]


@pytest.mark.parametrize(
    ("dt", "start", "period"), [(True, 0, 0.1), (True, 0, 2), (True, -2, 1), (0.1, 1, 0.1), (0.1, -0.1, 0.1)]
)
def test_an_exported_plan_starts_with_the_simulation(dt, start, period):
    assert planned_states(dt, start + period * np.arange(4)) == pytest.approx([1, 2 / 3, 2 / 3, 4 / 3])


@pytest.mark.parametrize("dt", [True, 0.5])
def test_a_start_inside_the_horizon_warns_unless_the_user_says_what_is_meant(dt):
    times = dt * np.arange(1, 4)
    with pytest.warns(UserWarning, match="resume it at step 1"):
        assert planned_states(dt, times) == pytest.approx([1, 2 / 3, 2 / 3])
    assert planned_states(dt, times, params={"start": 0}) == pytest.approx([1, 1, 2])
    controller = al.finite_horizon_lqr(S(2, 1, dt=dt), 0, 1, 2, terminal=1).controller()
    assert [controller.output(k * dt, [], [1, 0])[0] for k in (1, -1, 0, 2)] == pytest.approx(
        [-1, 0, -4 / 3, 0]
    )


def test_a_name_must_be_text():
    with pytest.raises(TypeError, match="name must be text"):
        al.lqr(0.5, 1, 1, 1).controller(name=3)
