import pickle

import numpy as np
import pytest
import scipy.linalg
from support import (
    WORKED,
    WORKED_COST,
    WORKED_X0,
    cross_problem,
    dlqr,
    error,
    lin,
    problem,
    rotated,
    same_set,
)

import antilinear_lqr as al


def test_worked_example():
    design = al.lqr(**WORKED)
    report = design.verify(WORKED_X0)
    run = al.simulate(design.plant, WORKED_X0, 100, gain=design)
    costs = [design.cost(WORKED_X0), report.predicted_cost, report.simulated_cost, run.cost(WORKED["Q"], 1)]
    assert costs == pytest.approx([WORKED_COST] * 4, abs=1e-10)
    assert error(design.F, [[0.0652463906 + 0.4833373797j, 0.3977265632 + 0.9463103335j]]) < 1e-10


@pytest.mark.parametrize("seed", range(30))
def test_agrees_with_dlqr_on_the_real_form(seed):
    rng = np.random.default_rng(seed)
    given = (cross_problem if seed % 2 else problem)(rng, int(rng.integers(1, 9)), int(rng.integers(1, 5)))
    design, (K, S, poles) = al.lqr(*given), dlqr(*given)
    assert error(design.K_real, K) < 1e-9
    assert error(lin(design.X), S) < 1e-9
    assert same_set(design.E, poles, 1e-7)
    assert design.residual < 1e-13


@pytest.mark.parametrize(("n", "m"), [(40, 1), (40, 30), (70, 7), (140, 14), (270, 40)])
@pytest.mark.parametrize("real", [False, True])
def test_the_kernels_for_large_plants_keep_full_accuracy(rng, n, m, real):
    A, B, Q, R = (M.real if real else M for M in problem(rng, n, m, 1.05))
    design, refined = al.lqr(A, B, Q, R), al.lqr(A, B, Q, R, refine=True)
    assert design.verify().ok
    assert np.iscomplexobj(design.X) != real
    actual = error(design.X, refined.X)
    assert actual < 1e-12
    assert actual < 1e-14 or 0.1 < design.error_estimate / actual < 30


@pytest.mark.parametrize("options", [{"order": 3}, {"order": 8}, {"method": "fpi"}, {"method": "schur"}])
@pytest.mark.parametrize("n", [5, 40])
def test_every_method_reaches_the_solution_unaided(rng, options, n):
    given = cross_problem(rng, n, 4)
    assert error(lin(al.lqr(*given, refine=False, **options).X), dlqr(*given)[1]) < 1e-9


def test_no_other_riccati_solver_is_called(monkeypatch):
    monkeypatch.delattr(scipy.linalg, "solve_discrete_are")
    assert al.lqr(**WORKED).cost(WORKED_X0) == pytest.approx(WORKED_COST)


def test_zero_weight_mirrors_the_unstable_poles(rng):
    A, B, _, R = problem(rng, size=1.5)
    design = al.lqr(A, B, 0, R)
    poles = design.plant.poles()
    assert same_set(design.E, np.where(abs(poles) > 1, 1 / poles.conj(), poles), 1e-10)


@pytest.mark.parametrize("method", ["afpi", "fpi", "schur"])
def test_zero_weight_on_a_stable_plant_costs_nothing(rng, method):
    A, B, _, R = problem(rng, size=0.8)
    design = al.lqr(A, B, 0, R, method=method)
    assert not design.X.any()
    assert design.verify().ok


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("refine", [None, False])
def test_a_mode_that_Q_does_not_see_is_still_stabilized(rng, rotate, refine):
    A, B, Q, R = problem(rng)
    A[:, 0], Q[0], Q[:, 0] = [2j, 0, 0, 0, 0], 0, 0
    if rotate:
        A, B, Q = rotated(rng, A, B, Q)
    assert error(lin(al.lqr(A, B, Q, R, refine=refine).X), dlqr(A, B, Q, R)[1]) < 1e-8


def test_design_unpacks_and_pickles(rng):
    design = al.lqr(*problem(rng))
    assert "E" not in vars(design)
    F, X, E = pickle.loads(pickle.dumps(design))
    assert np.array_equal(F, design[0])
    assert np.array_equal(X, design.X)
    assert np.array_equal(design.K, F.conj())
    assert np.abs(E).max() == pytest.approx(design.closed_loop.spectral_radius())
    assert design.iterations == len(design.history) > 0
