"""The smooth pieces of each figure against its exact value, and the tuner's gains against its laws."""

import functools

import numpy as np
import pytest
from support import error, gaussian

import antilinear_lqr as al
from antilinear_lqr._assessment.corners import as_corners
from antilinear_lqr._assessment.figures import FIGURES, _other_planes
from antilinear_lqr._assessment.free_response import Powers, count_for, times_of
from antilinear_lqr._assessment.pieces import largest_gains
from antilinear_lqr._assessment.specification import Specification
from antilinear_lqr._assessment.verdict import verdict_of
from antilinear_lqr._tuning.gain_space import GainSpace
from antilinear_lqr._tuning.gains import FreeGains
from antilinear_lqr._tuning.job import Job
from antilinear_lqr._tuning.round import NUDGE, Round


def load(gain=1.0, mirror=0.0):
    return al.sample(al.Bimatrix(-50 - 600j, mirror), 100 * gain, dt=250e-6, delay=1)


RIG = al.AntilinearSystem(
    [[0.5, 0.4j], [0.1, 0.3 + 0.3j]], [[0.3, 1], [1j, 0.2]], np.eye(2), 0.1j * np.eye(2)
)
LOOPS = {
    "ordinary": (al.lqi(load(), [1, 0], 1e-2, 0.02), load(0.8)),
    "turning": (al.lqi(load(mirror=200), [1, 0], 1e-2, 0.02, frequencies=[1500, -1500]), load(0.8, 200)),
    "antilinear": (al.lqi(RIG, 1, 9, 1, estimator=al.lqe(RIG, 1, 1), form="filter"), RIG),
    "offset": (al.error_feedback(load(), 9, reference=3), load(mirror=100)),
}


RECORDS = [
    al.Gain("y_ref[0]", "u[0]", band=(-2.5, 1)),
    al.Gain("u_dist_re[0]", "y_im[0]", at=[0.5, 2]),
    al.Passivity("u_dist[0]", "-y[0]", band=[(0.1, 3), (-1, -0.5)]),
    al.StepPeak("u_dist[0]", "u_total[0]"),
]


@functools.cache
def judged(kind, *more):
    return judged_loop(*LOOPS[kind], *more)


def judged_loop(design, plant, *more):
    (corner,) = as_corners(design, plant, None)
    figures = [*FIGURES.values(), *more]
    verdict = verdict_of(corner, figures, 0.02)
    job = Job(Specification([corner], dict.fromkeys(figures, np.ones(1))), None, 0.02)
    space = GainSpace(design._table(), [corner.plant])
    (model,) = space.models(job, [corner], np.zeros(space.size))
    return verdict, model.present(model.grid(verdict)), float(corner.dt)


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.parametrize("kind", LOOPS)
def test_the_pieces_reach_the_limit_that_the_exact_value_is(kind, name):
    figure = FIGURES[name]
    verdict, found, dt = judged(kind)
    value = verdict.values[figure]
    if not np.isfinite(value):
        assert (kind, name) in {
            ("offset", "disturbance_area"),
            ("offset", "rise_time"),
            ("antilinear", "bandwidth"),
        }
        return

    limit = figure.badness(value, dt)
    if figure.pieces is None:
        assert figure.excess(found, 1.02 * limit).max() < 0 < figure.excess(found, 0.9 * limit).max()
    else:
        whole = 1 if figure.is_whole else 1e-6
        assert max(figure.pieces(found).max(), 0) == pytest.approx(limit, rel=0.01, abs=whole)


@pytest.mark.parametrize("kind", LOOPS)
def test_the_gains_of_the_start_give_the_start(kind):
    parts = LOOPS[kind][0]._parts()
    gains = FreeGains(parts, [parts.model])
    ports = "memory", "state", "output", "reference", "applied"
    assert (
        error(
            gains.controller_with(gains.start).law.matrices(*ports).command,
            parts.law.matrices(*ports).command,
        )
        < 1e-12
    )


@pytest.mark.filterwarnings("ignore:tune has")
def test_a_tuned_gain_on_the_innovation_does_not_answer_what_the_estimator_predicts():
    start = al.lqg(RIG, 1, 9, 1, 1, form="filter")
    law = al.tune(start, minimize="time_constant")
    run = al.simulate(RIG, [1, 1j], 9, gain=law, initial_estimate=[1, 1j])
    assert error(run.inputs, -law.K @ run.states) < 1e-12 and error(law.K, start.K) > 1e-3


@pytest.mark.parametrize("record", RECORDS, ids=repr)
@pytest.mark.parametrize("kind", LOOPS)
def test_the_pieces_of_a_figure_between_signals(kind, record):
    figure = record._figure()
    verdict, found, dt = judged(kind, figure)
    assert figure.pieces(found).max() == pytest.approx(figure.badness(verdict.values[figure], dt), rel=0.03)


@pytest.mark.parametrize("kind", LOOPS)
def test_corners_that_are_computed_together_have_the_pieces_and_slopes_of_each_alone(kind):
    design, plant = LOOPS[kind]
    weaker = type(plant)(plant.A, 0.97 * plant.B, plant.C, plant.D, dt=plant.dt, states=plant.state_labels)
    corners = as_corners(design, [plant, weaker], None)
    figures = list(FIGURES.values())
    job = Job(Specification(corners, dict.fromkeys(figures, np.ones(2))), None, 0.02)
    space = GainSpace(design._table(), [plant, weaker])
    steps = np.zeros(space.size)
    verdicts = [verdict_of(corner, figures, 0.02) for corner in corners]
    start = Round(space, space.models(job, corners, steps), verdicts, steps)
    (batch,) = start.batches
    (together,) = start.responses(batch, steps, nudged=True)

    for i in (0, 1):
        rows = {key: getattr(batch.grid, key)[i] for key in ("angles", "scaling", "offsets")}
        one = batch._replace(corners=[i], grid=batch.grid._replace(**rows, is_decoupled=False))
        (here,), (moved,) = (start.responses(one, steps + t * start.frame.basis[:, 0]) for t in (0, NUDGE))
        for figure in figures:
            pieces = figure.pieces or (lambda found, figure=figure: figure.excess(found, 20))
            ours = pieces(together)[:2, i].max(axis=-1)
            theirs = [pieces(found).max() for found in (here, moved)]
            assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9), figure.name


def test_the_singular_values_of_a_two_by_two_keep_their_digits_where_they_meet(rng):
    unitary = np.linalg.qr(gaussian(rng, 2, 2))[0]
    H = np.array([gaussian(rng, 2, 2), unitary @ np.diag([1, 1 + 1e-10]), np.zeros((2, 2))])
    assert np.abs(largest_gains(H[None])[0] - np.linalg.svd(H, compute_uv=False)).max() < 1e-14


@pytest.mark.parametrize("horizon", [1, 33, 512, 513, 2561, 3000])
def test_the_free_response_on_the_shortest_grid_that_lasts_a_horizon(rng, horizon):
    A = 0.9999 * np.linalg.qr(gaussian(rng, 2, 3, 3))[0]
    C, states = gaussian(rng, 2, 2, 3), gaussian(rng, 2, 4, 3)
    count = count_for(horizon)
    samples, weights = times_of(count)
    assert weights[:-16].sum() < horizon <= weights.sum()

    expected = [states @ (C @ np.linalg.matrix_power(A, k)).swapaxes(1, 2) for k in samples]
    assert error(Powers(A).free_response(C, states, count), np.stack(expected, axis=-1)) < 1e-11


def test_the_scaling_of_the_disk_margin_suits_a_peak_at_the_nyquist_frequency():
    A = al.Bimatrix(np.diag([0.8, -0.8]), 0.1 * np.eye(2))
    plant = al.WidelyLinearSystem(A, [[-0.4 + 0.8j, -1 + 0.1j], [-1.2 + 0.4j, 0.2 - 0.1j]])
    design = al.state_feedback(plant, [[0.2 + 0.4j, -0.1 + 0.1j], [-0.5 - 0.2j, -0.2 + 0.4j]])
    verdict, found, dt = judged_loop(design, plant)
    figure = FIGURES["phase_margin"]
    assert figure.pieces(found).max() == pytest.approx(figure.badness(verdict.values[figure], dt), rel=5e-3)


def test_the_planes_of_a_small_coupling_enclose_its_cone(rng):
    across, mirror = rng.normal(size=(400, 1, 1)), gaussian(rng, 400, 1, 1)
    exact = np.abs(across) + np.abs(mirror)
    # The first variant is where the planes touch. Its own tangent plane is the figure's first piece.
    tangent = np.sign(across[0]) * across + (mirror * np.abs(mirror[0]) / mirror[0]).real
    outer = np.maximum(_other_planes(across, mirror).max(axis=2), tangent)
    assert (outer <= exact + 1e-12).all()
    assert (outer >= np.abs(across) + np.abs(mirror) / np.sqrt(2) - 1e-12).all()
