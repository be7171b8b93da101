import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import WORKED, WORKED_COST, WORKED_X0, gaussian, measured_plant, same_set

import antilinear_lqr as al


@pytest.fixture(autouse=True)
def _never_show(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *args, **options: pytest.fail("show() was called"))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_run_draws_its_data_on_the_given_axes():
    design = al.lqr(**WORKED)
    run = al.simulate(design.plant, WORKED_X0, 40, gain=design)
    figure, given = plt.subplots(2, 2)
    states, inputs, decay, cost = run.plot(given)
    figure.canvas.draw()
    assert [states, inputs, decay, cost] == list(given.flat)
    assert len(plt.get_fignums()) == 1
    assert np.array_equal(states.lines[3].get_ydata(), run.states[1].imag)
    assert legend(inputs) == ["u[0]", "Re", "Im"]
    assert decay.get_yscale() == "log"
    assert [line.get_ydata()[-1] for line in cost.lines] == pytest.approx([WORKED_COST] * 2)
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in given.flat)


def test_the_predicted_cost_is_drawn_only_where_it_applies(rng):
    plant, other = measured_plant(rng), measured_plant(rng)
    design = al.lqr(plant, 1, 1)
    for run in (
        al.simulate(other, np.ones(4), 3, gain=design),
        al.simulate(plant, np.ones(4), 3, gain=design, inputs=1),
    ):
        assert run.plot()[-1].get_title() == "Outputs"


def test_fifty_states_get_a_short_legend(rng):
    plant = al.random_system(50, 5, rng=rng)
    run = al.simulate(plant, gaussian(rng, 50, 2), 20, gain=al.lqr(plant, 1, 1))
    for ax in (run.plot()[0], run.plot_complex_plane()):
        assert "44 smaller" in legend(ax)
        assert len(legend(ax)) < 10


def test_diverging_and_resting_runs_can_be_drawn():
    plant = al.AntilinearSystem(10j, 1)
    with pytest.warns(al.DivergenceWarning):
        diverging = al.simulate(plant, 1, 400)
    for run in (diverging, al.simulate(plant, 0, 5)):
        for ax in (run.plot()[2], run.plot_complex_plane()):
            ax.figure.canvas.draw()
            assert np.isfinite(ax.get_ylim()).all()


def test_pole_map():
    design = al.lqr(**WORKED)
    circle, opened, closed = (line.get_xydata() @ [1, 1j] for line in design.plot_poles().lines)
    assert np.abs(circle) == pytest.approx(1)
    assert same_set(opened, design.plant.poles(), 1e-15)
    assert same_set(closed, design.E, 1e-15)
    assert legend(design.plant.plot_poles()) == ["unit circle", "open loop"]


def test_history():
    solution = al.solve_cdare(*WORKED.values(), method="fpi", tol=1e-12)
    ax = solution.history.plot(label="FPI")
    assert np.array_equal(ax.lines[0].get_ydata(), solution.history.residuals)
    assert legend(ax) == ["FPI"]
    assert al.lqr(**WORKED).history.plot().get_ylabel() == "relative change"
    with pytest.raises(TypeError, match="ax must"):
        solution.history.plot("axes")


def test_a_tracking_run_shows_its_reference_and_estimates(rng):
    plant, r = measured_plant(rng), gaussian(rng, 2)
    run = al.simulate(plant, np.ones(4), 9, gain=al.lqg(plant, 1, 1, 1, 1), reference=r)
    states, _, decay, outputs = run.plot()
    assert (legend(states)[-1], legend(outputs)[-1]) == ("estimate", "reference")
    assert np.array_equal(states.lines[-1].get_ydata(), run.estimates[-1].imag)
    assert np.array_equal(outputs.lines[-2].get_ydata(), [r[1].real] * 10)
    assert decay.lines[0].get_ydata() == pytest.approx(np.linalg.norm(run.outputs.T - r, axis=1))
    held = al.simulate(plant, np.ones(4), 9, setpoint=al.equilibrium(plant, r))
    assert held.reference[:, -1] == pytest.approx(r)


@pytest.mark.parametrize("shared", [{}, {"sharex": True}, {"sharex": True, "sharey": True}])
def test_the_complex_plane_respects_the_users_axes(shared):
    design = al.lqr(**WORKED)
    figure, axes = plt.subplots(1, 2, **shared)
    for ax in axes:
        ax.set(xlim=(-3, 3), ylim=(-1, 1))
    design.plot_poles(axes[0])
    al.simulate(design.plant, WORKED_X0, 5, gain=design).plot_complex_plane(axes[1])
    figure.canvas.draw()
    assert all((ax.get_xlim(), ax.get_ylim(), ax.get_aspect()) == ((-3, 3), (-1, 1), 1) for ax in axes)


def test_a_dark_style_and_broken_mathematics():
    design = al.lqr(al.AntilinearSystem(WORKED["A"], WORKED["B"], states=["$x_$", "$x_1$"]), 1, 1)
    run = al.simulate(design.plant, WORKED_X0, 5, gain=design)
    with plt.style.context("dark_background"):
        axes = [*run.plot(), run.plot_complex_plane(), design.history.plot(label="$^$")]
        for ax in axes:
            ax.figure.canvas.draw()
    assert legend(axes[0])[:2] == [r"\$x_\$", "$x_1$"]
    assert axes[3].lines[-1].get_color() == axes[0].get_legend().get_lines()[-1].get_color() == "white"


def test_a_label_may_start_with_an_underscore():
    history = al.lqr(**WORKED).history
    assert legend(history.plot(history.plot(label="_a"), label="b")) == ["_a", "b"]


def test_a_pole_map_can_be_zoomed():
    ax = al.lqr(**WORKED).plot_poles()
    ax.set_xlim(0.9, 1.1)
    ax.figure.canvas.draw()
    assert ax.get_xlim() == (0.9, 1.1)


def test_two_runs_on_the_same_axes_differ_in_colour():
    design = al.lqr(**WORKED)
    axes = al.simulate(design.plant, WORKED_X0, 5, gain=design).plot()
    counts = [len(ax.lines) for ax in axes]
    al.simulate(design.plant, [1, 0], 5, gain=design).plot(axes)
    for ax, count in zip(axes, counts, strict=True):
        assert ax.lines[count].get_color() not in {line.get_color() for line in ax.lines[:count]}
    assert legend(axes[1]) == ["u[0]", "u[0]", "Re", "Im"]
