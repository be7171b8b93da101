import pickle
import warnings

import numpy as np
import pytest
from support import error, gaussian, problem, rotated, scalar_solution

import antilinear_lqr as al


@pytest.mark.parametrize("mode", [1.5, 1.0])
@pytest.mark.parametrize("weight", [0, 1])
@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("method", ["afpi", "fpi", "schur"])
def test_an_uncontrollable_mode_is_named(rng, mode, weight, rotate, method):
    given = np.diag([mode * 1j, 0.5, 2]), np.array([[0], [1], [1j]]), np.diag([weight, 1, 1])
    with pytest.raises(al.NotStabilizableError, match=rf"\|z\| = {mode:g}\)") as caught:
        al.lqr(*(rotated(rng, *given) if rotate else given), 1, method=method)
    assert abs(pickle.loads(pickle.dumps(caught.value)).mode) == pytest.approx(mode)


@pytest.mark.parametrize(
    "given",
    [
        (2j, 1, -2, 1),
        (2j, 1, -1 - 1e-9, 1),
        (2j, 1, -15, 1),
        (0.5j, 1, 1, -100),
        (0.5, 1, 0, 0),
        (0.5, [[1, 1]], 1, 0),
    ],
    ids=["no real root", "only just", "root is a maximum", "negative R", "no cost", "free twin inputs"],
)
@pytest.mark.parametrize(
    "options", [{}, {"method": "fpi"}, {"method": "schur"}, {"refine": False}, {"maxiter": 2}]
)
def test_a_cost_without_a_minimum(given, options):
    with pytest.raises(al.NoSolutionError, match="no unique minimum"):
        al.solve_cdare(*given, **options)


@pytest.mark.parametrize("refine", [None, True])
@pytest.mark.parametrize(("a", "h", "x"), [(2.5j, -2.25, 1.5), (0.5j, -0.25, -0.5), (1j, 0, 0)])
def test_a_double_root_is_marginal(a, h, x, refine):
    with pytest.warns(al.MarginalStabilityWarning, match="unit circle") as caught:
        design = al.lqr(a, 1, h, 1, refine=refine)
    assert pytest.approx(x, abs=1e-11) == design.X
    assert [w.filename for w in caught] == [__file__]
    assert not design.verify().stable
    assert "marginal" in str(design.verify())


def test_a_double_root_survives_rounding_of_the_data(rng):
    for _ in range(10):
        a, b = gaussian(rng, 2)
        g = abs(b) ** 2
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            x = al.solve_cdare(a, b, -((1 - abs(a)) ** 2) / g, 1).X
        assert al.MarginalStabilityWarning in [w.category for w in caught]
        assert x == pytest.approx((abs(a) - 1) / g, rel=1e-6)


def test_an_unweighted_mode_on_the_circle_is_left_there():
    with pytest.warns(al.MarginalStabilityWarning):
        design = al.lqr(np.diag([1j, 1.25]), [1, 1j], [0, 1], 1)
    assert error(design.X, np.diag([0, scalar_solution(1.25, 1, 1, 1)])) < 1e-11


@pytest.mark.parametrize("method", ["afpi", "fpi"])
def test_running_out_of_iterations_keeps_the_last_iterate(rng, method):
    steps = []
    with pytest.raises(al.ConvergenceError, match="maxiter") as caught:
        al.solve_cdare(*problem(rng), method=method, maxiter=2, callback=steps.append)
    stored = pickle.loads(pickle.dumps(caught.value))
    assert stored.iterations == len(steps) == 2
    assert np.array_equal(stored.X, steps[-1].X)


def test_maxiter_may_be_just_enough(rng):
    equation = problem(rng)
    needed = al.solve_cdare(*equation).iterations
    assert al.solve_cdare(*equation, maxiter=needed).iterations == needed


def test_a_loose_tol_without_refinement_warns(rng):
    equation = problem(rng)
    with pytest.warns(al.AccuracyWarning, match="refine"):
        loose = al.solve_cdare(*equation, method="fpi", tol=1e-4, refine=False)
    assert loose.error_estimate == pytest.approx(error(loose.X, al.solve_cdare(*equation).X), rel=0.01)


def test_a_hopeless_plant_is_refused_without_blaming_the_weights(rng):
    with pytest.raises((al.ConvergenceError, al.NotStabilizableError)):
        al.lqr(*problem(rng, 40, 1, size=8))


@pytest.mark.parametrize("seed", range(40))
def test_wild_data_give_a_finite_result_or_one_of_our_errors(seed, capfd):
    rng = np.random.default_rng(seed)
    given = [M * 10.0 ** rng.choice([-300, -150, -20, 0, 0, 20, 150, 300]) for M in problem(rng, 3)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", al.AccuracyWarning)
        warnings.simplefilter("ignore", al.MarginalStabilityWarning)
        try:
            design = al.lqr(*given)
        except al.RiccatiError as problem_found:
            assert len(str(problem_found)) > 50
        else:
            assert np.isfinite(design.X).all()
            assert np.isfinite(design.F).all()
    assert capfd.readouterr() == ("", "")
