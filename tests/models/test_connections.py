"""Connections against simulating their members one after the other."""

import control
import numpy as np
import pytest
from support import bimatrix, error, gaussian, measured_plant, widely_linear_plant

import antilinear_lqr as al

W = al.WidelyLinearSystem
MEMBERS = {
    "antilinear": lambda rng, m, p: measured_plant(rng, 3, m, p, size=0.7),
    "widely linear": lambda rng, m, p: widely_linear_plant(rng, 2, m, p, size=0.7, dt=0.1),
    "no C": lambda rng, m, p: al.random_system(p, m, rng=rng),
    "bimatrix": lambda rng, m, p: bimatrix(rng, p, m, 0.3),
    "array": lambda rng, m, p: 0.3 * gaussian(rng, p, m),
}


def through(member, u):
    if hasattr(member, "nstates"):
        return al.simulate(member, 0, u.shape[1] - 1, inputs=u).outputs
    return member(u) if isinstance(member, al.Bimatrix) else member @ u


@pytest.mark.parametrize("other", MEMBERS)
@pytest.mark.parametrize("kind", list(MEMBERS)[:3])
@pytest.mark.parametrize("order", [1, -1])
def test_each_connection_is_its_members_run_apart(rng, kind, other, order):
    first, second = [MEMBERS[kind], MEMBERS[other]][::order]
    a, b, like_a, u = first(rng, 2, 3), second(rng, 3, 2), second(rng, 2, 3), gaussian(rng, 5, 6)
    chain = through(a, 2j * through(b, through(a, 0.5j * u[:2])))
    assert error(through(al.series(0.5j, a, b, 2j, a), u[:2]), chain) < 1e-13
    total = 2 * through(a, u[:2]) + through(like_a, u[:2])
    assert error(through(al.parallel(a, like_a, a), u[:2]), total) < 1e-13
    apart = np.r_[through(a, u[:2]), through(b, u[2:]), 3j * u[:1]]
    assert error(through(al.append(a, b, 3j), np.r_[u, u[:1]]), apart) < 1e-13
    for sign in (-1, 1):
        y = through(al.feedback(a, b, sign), u[:2])
        assert error(through(a, u[:2] + sign * through(b, y)), y) < 1e-9


def test_the_states_are_the_members_in_order_and_the_period_is_kept(rng):
    a, b, x0 = measured_plant(rng), widely_linear_plant(rng, dt=0.1), gaussian(rng, 8)
    chain = al.series(a, b)
    first = al.simulate(a, x0[:4], 5)
    second = al.simulate(b, x0[4:], 5, inputs=first.outputs)
    assert error(al.simulate(chain, x0, 5).states, np.r_[first.states, second.states]) < 1e-13
    assert chain.dt == 0.1 and al.series(a, a).dt is True


def test_ordinary_members_give_an_ordinary_plant(rng):
    a = W(*(gaussian(rng, 2, 2) for _ in range(4)))
    assert not al.feedback(al.series(a, a), gaussian(rng, 2, 2)).frequency_response(1).mirror.any()


def test_names_carry_over_and_are_made_distinct():
    a = al.sample(-1, 1, dt=0.1, delay=1, states="i", inputs="v", outputs="out")
    b = al.sample(-2, 1, dt=0.1, inputs="w", outputs="z")
    for made, inputs, outputs in (
        (al.series(a, b), ["v"], ["z"]),
        (al.series(2, a, b, 2), ["v"], ["z"]),
        (al.series([[1, 1]], a), ["u[0]", "u[1]"], ["out"]),
        (al.parallel(a, b), ["v"], ["out"]),
        (al.feedback(a, b), ["v"], ["out"]),
        (al.append(a, b, a), ["v", "w", "sys3_v"], ["out", "z", "sys3_out"]),
        (al.append(2, a), ["u[0]", "v"], ["y[0]", "out"]),
    ):
        assert (made.input_labels, made.output_labels) == (inputs, outputs)
    assert al.append(a, b, a, b).state_labels == ["i", "v_delay1", "x[0]", "sys3_i", "sys3_v_delay1", "x[1]"]


def test_waiting_inputs_stay_so_where_they_still_wait_for_the_input():
    a, b = (al.sample(-1, 10, dt=0.1, delay=2, inputs=name) for name in ("v", "u[0]"))
    for made, measured in (
        (al.series(a, 3, b), 4),
        (al.append(a, a, b, b), 4),
        (al.parallel(a, b), 2),
        (al.feedback(a), 3),
    ):
        al.Controller(al.lqr(made, 1, 1)).step(np.ones(measured))


def test_a_member_that_does_not_fit_is_named():
    a, wide = al.sample(-1, 1, dt=0.1), al.sample(-1, [[1, 1]], dt=0.1)
    for connect, members, message in (
        (al.series, (a, a, wide), "member 3 must have 1 inputs"),
        (al.series, (W(0.5, 1), a, al.sample(-1, 1, dt=0.2)), "member 3 must have the sampling period"),
        (al.parallel, (a, wide), "member 2 must have"),
        (al.append, (a, np.nan), "member 2 must be finite"),
        (al.feedback, (wide, 1), "back must have 1 inputs and 2 outputs"),
        (al.feedback, (W(0.5, 1, 1, 1), -1), "ill-posed.*back"),
        (al.feedback, (W(0.5, 1, 1, 1), al.Bimatrix(0, 1)), "ill-posed"),
        (al.feedback, (a, 1, 1j), "sign must"),
        (al.series, (2, 3), "must be a plant"),
    ):
        with pytest.raises(ValueError, match=message):
            connect(*members)
    with pytest.raises(TypeError, match="member 2 is a python-control"):
        al.series(a, a.to_statespace())


@pytest.mark.parametrize(("connect", "guessed"), [(control.append, "inputs"), (control.series, "states of")])
def test_the_way_back_from_python_control_warns_of_a_guess(connect, guessed):
    a, b = (al.sample(pole, 1, dt=0.1).to_statespace() for pole in (-1 + 3j, -4))
    with pytest.warns(UserWarning, match=f"{guessed}.*series, parallel, append.*stacked=True"):
        W.from_statespace(connect(a, b))
    assert W.from_statespace(connect(a, b), stacked=True).nstates == 2
    assert W.from_statespace(control.ss(a.A, a.B, a.C, a.D, 0.1)).A == al.sample(-1 + 3j, 1, dt=0.1).A


def test_names_pass_only_through_a_gain_that_mixes_nothing():
    plant, swap = (
        W(np.eye(2) / 2, np.eye(2), np.eye(2), inputs=["p", "q"], outputs=["a", "b"]),
        np.eye(2)[::-1],
    )
    mixed = al.series(swap, 2, plant, swap, 2)
    assert (mixed.input_labels, mixed.output_labels) == (["u[0]", "u[1]"], ["y[0]", "y[1]"])
    scaled = al.series(np.diag([1j, 2]), plant, al.Bimatrix(np.eye(2), np.diag([0.1, 0])))
    assert (scaled.input_labels, scaled.output_labels) == (["p", "q"], ["a", "b"])


@pytest.mark.parametrize("connect", [al.series, al.parallel, al.append])
def test_a_connection_above_the_size_limit_is_refused_at_once(connect):
    with pytest.raises(ValueError, match="connection has a dimension of 100,000"):
        connect(*[W(np.eye(100), np.ones(100), np.ones(100))] * 1000)


def test_too_many_signals_side_by_side_are_refused_at_once():
    with pytest.raises(ValueError, match="connection has a dimension of 100,001"):
        al.append(W(0.5, 1), *[np.ones((1, 1000))] * 100)
