import io
import tracemalloc
import warnings
from fractions import Fraction
from unittest import mock

import control
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import sympy
from support import cross_problem, error, gaussian, problem

import antilinear_lqr as al

GOOD = {
    "A": np.array([[1, 2], [0, 3]]),
    "B": np.array([[0], [1]]),
    "Q": np.diag([200, 100]),
    "R": np.array([[2]]),
}


def through_matlab(M):
    file = io.BytesIO()
    scipy.io.savemat(file, {"M": M})
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its own defaults
        return scipy.io.loadmat(file)["M"]


FORMS = {
    "list": np.ndarray.tolist,
    "uint8": lambda M: M.astype(np.uint8),
    "float32": lambda M: M.astype(np.float32),
    "complex64": lambda M: M.astype(np.complex64),
    "longdouble": lambda M: M.astype(np.longdouble),
    "big-endian": lambda M: M.astype(">f8"),
    "fractions": lambda M: [[Fraction(int(x)) for x in row] for row in M],
    "matrix": lambda M: M.view(np.matrix),
    "sparse matrix": scipy.sparse.csr_matrix,
    "sparse array": scipy.sparse.coo_array,
    "loadmat": lambda M: through_matlab(M.astype(np.uint8)),
    "loadmat sparse": lambda M: through_matlab(scipy.sparse.csc_matrix(M.astype(float))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_matrix_gives_the_same_design(form):
    design = al.lqr(**{key: FORMS[form](M) for key, M in GOOD.items()})
    assert type(design.X) is np.ndarray
    assert error(design.X, al.lqr(**GOOD).X) < 1e-13


def test_shorthand_for_inputs_and_weights():
    assert np.array_equal(al.lqr(GOOD["A"], [0, 1], [200, 100], 2).X, al.lqr(**GOOD).X)
    identity = al.lqr(GOOD["A"], [0, 1], 3 * np.eye(2), 2).X
    for scalar in (3, np.float32(3), through_matlab(3)):
        assert np.array_equal(al.lqr(GOOD["A"], [0, 1], scalar, 2).X, identity)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_weights_may_be_hermitian_and_semidefinite_only_to_rounding(rng, dtype):
    A, B, _, R = problem(rng)
    C, W = gaussian(rng, 2, 5).astype(dtype), np.array([[2, 1j], [-1j, 1]], dtype)
    Q = C.conj().T @ W @ C
    assert not np.array_equal(Q, Q.conj().T)
    design = al.lqr(A, B, Q, R)
    assert np.array_equal(design.X, design.X.conj().T)
    assert design.verify().ok
    assert al.lqe(al.AntilinearSystem(A, B, C), Q, 1).L.shape == (5, 2)


@pytest.mark.parametrize(
    ("name", "value", "kind", "cause"),
    [
        ("A", [[1, np.nan], [0, 1]], ValueError, r"finite.*nan at \(0, 1\)"),
        ("A", [[1, 2, 3], [4, 5, 6]], ValueError, r"square.*\(2, 3\)"),
        ("A", [[1, 2], [3]], ValueError, "ragged"),
        ("A", np.zeros((0, 0)), ValueError, "empty"),
        ("A", "1 2; 3 4", TypeError, "text"),
        ("B", [[0, 1, 2]], ValueError, r"\(2, any\).*\(1, 3\)"),
        ("B", [0, np.inf], ValueError, "finite"),
        ("B", [["0"], ["1"]], TypeError, "text"),
        ("B", np.ma.masked_equal([0, 1], 0), ValueError, "masked"),
        ("Q", [[1, 1j], [1j, 1]], ValueError, r"Hermitian.*Q\[\d, \d\]"),
        ("Q", [[1e12, 0], [1, 1]], ValueError, "Hermitian"),
        ("Q", [[1, 2, 3]], ValueError, r"\(2, 2\).*\(1, 3\)"),
        ("Q", None, TypeError, "None"),
        ("R", 1j, ValueError, "not real"),
        ("R", np.eye(2), ValueError, r"\(1, 1\).*\(2, 2\)"),
        ("N", np.ones((2, 2)), ValueError, r"\(2, 1\).*\(2, 2\)"),
        ("method", "qz", ValueError, "'afpi'.*'qz'"),
        ("order", 1, ValueError, "at least 2"),
        ("order", 2.5, TypeError, "integer"),
        ("refine", "yes", TypeError, "True or False"),
        ("callback", 3, TypeError, "function"),
    ],
)
def test_bad_arguments_are_named(name, value, kind, cause):
    with pytest.raises(kind, match=rf"^{name} must.*{cause}"):
        al.lqr(**GOOD | {name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0}, "Continuous time"),
        ({"dt": None}, "Continuous time"),
        ({"dt": -1}, "dt must"),
        ({"D": 1}, "D needs C"),
        ({"C": [1, 2, 3]}, "C must"),
        ({"states": ["a", "a"]}, "states must.*different"),
        ({"name": "a.b"}, "name must.*dot"),
    ],
)
def test_bad_plants_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        al.AntilinearSystem(GOOD["A"], GOOD["B"], **options)


def test_both_forms_of_lqr_take_keywords(rng):
    A, B, Q, R, N = cross_problem(rng)
    plant, X = al.AntilinearSystem(A, B), al.lqr(A, B, Q, R, N).X
    for design in (al.lqr(A, B, Q, R, N=N), al.lqr(plant, Q, R, N), al.lqr(plant=plant, Q=Q, R=R, N=N)):
        assert np.array_equal(design.X, X)
    with pytest.raises(TypeError, match="got no R"):
        al.lqr(A, B, Q)
    with pytest.raises(TypeError, match="repeated Q"):
        al.lqr(plant, Q, R, Q=Q)


@pytest.mark.parametrize(
    "call",
    [
        lambda ss: al.lqr(ss, 1, 1),
        lambda ss: al.lqe(ss, 1, 1),
        lambda ss: al.lqg(ss, 1, 1, 1, 1),
        lambda ss: al.simulate(ss, 1, 1),
        lambda ss: al.verify(ss, 1, 1, 1, 1),
        lambda ss: al.equilibrium(ss, 1),
        lambda ss: al.finite_horizon_lqr(ss, 1, 1, 1),
    ],
)
def test_a_statespace_is_told_both_ways_to_convert(call):
    with pytest.raises(TypeError, match=r"from_statespace\(sys\).*AntilinearSystem\(sys.A, sys.B\)"):
        call(control.ss(0.5, 1, 1, 0, True))


def test_limits_are_enforced_before_allocating():
    huge, small = scipy.sparse.identity(10_001), al.AntilinearSystem(0.5, 1)
    tracemalloc.start()
    try:
        for call in (lambda: al.AntilinearSystem(huge, 1), lambda: al.random_system(10_001, 1)):
            with pytest.raises(ValueError, match=r"10,000.*limits.max_states"):
                call()
        for call in (lambda: al.simulate(small, 1, 10**9), lambda: al.finite_horizon_lqr(small, 1, 1, 10**9)):
            with pytest.raises(ValueError, match=r"4 GiB.*limits.max_trajectory_bytes"):
                call()
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_limits_can_be_changed(monkeypatch):
    monkeypatch.setattr(al.limits, "max_states", 3)
    with pytest.raises(ValueError, match="limit of 3"):
        al.random_system(4, 1)
    monkeypatch.setattr(al.limits, "max_states", 4)
    assert al.random_system(4, 1).nstates == 4


@pytest.mark.parametrize("real", [False, True])
def test_callers_arrays_and_settings_are_left_alone(rng, real):
    given = [np.asfortranarray(M.real if real else M) for M in cross_problem(rng)]
    kept = [M.copy() for M in given]
    with np.errstate(all="raise"):
        design = al.lqr(*given, refine=True)
        al.solve_cdare(*given[:4], initial=given[2])
        assert design.verify().ok
        al.simulate(design.plant, np.ones(5), 3000, gain=design).cost(*given[2:])
        assert set(np.geterr().values()) == {"raise"}
    assert all(np.array_equal(M, old) and M.flags.writeable for M, old in zip(given, kept, strict=True))


def test_vectors_and_scalars_may_come_from_matlab():
    def job(given):
        plant = al.AntilinearSystem(
            [[0.5, 1], [0, 0.2j]], given([0, 1]), given([[1], [2]]), given(0), dt=given(0.1)
        )
        design = al.lqr(plant, given([3, 4]), given(2), given([0.1, 0.2]), order=given(3.0))
        noise = al.circular_noise(given([1, 2]), given(10), rng=given(1.0))
        run = al.simulate(
            plant, given([1, 1j]), given(10), gain=given(design.F.T), inputs=given(1), process_noise=noise
        )
        return (
            run.outputs,
            al.solve_conjugate_stein(plant.A, given([1, 2])),
            al.equilibrium(plant, given(1))[0],
        )

    assert all(map(np.array_equal, job(through_matlab), job(np.squeeze)))


def test_zero_whole_floats_and_symbolic_constants():
    A = sympy.Matrix([[sympy.I / 2, sympy.sqrt(2)], [0, sympy.Rational(1, 4)]])
    design = al.lqr(A, np.eye(2), 1, 1, N=0)
    assert np.array_equal(design.X, al.lqr([[0.5j, 2**0.5], [0, 0.25]], np.eye(2), 1, 1, np.zeros((2, 2))).X)
    assert np.array_equal(al.simulate(design.plant, 0, 100.0).states, np.zeros((2, 101)))
    with pytest.raises(TypeError, match="A must be an array of numbers"):
        al.lqr(A * sympy.Symbol("a"), np.eye(2), 1, 1)
    with pytest.raises(ValueError, match="x0 must"):
        al.simulate(design.plant, 1, 5)


def test_masked_rows_and_nearly_symmetric_covariances():
    with pytest.raises(ValueError, match=r"A must.*masked"):
        al.AntilinearSystem(list(np.ma.masked_equal(GOOD["A"], 2)), GOOD["B"])
    with pytest.raises(ValueError, match=r"pass \(QN \+ QN.conj\(\).T\) / 2"):
        al.lqe(al.AntilinearSystem(np.eye(2), [0, 1], np.eye(2)), [[1, 0.5], [0.5 + 3e-7, 1]], 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda plant: al.lqr_batch(plant, np.ones((10**5, 1, 1, 1)), np.ones((10**5, 1, 1))),
        lambda plant: al.lqr_batch(
            plant, np.broadcast_to(1.0, (10**10, 1, 1, 1)), np.broadcast_to(1, (10**10, 1, 1))
        ),
        lambda plant: al.simulate(plant, np.broadcast_to(1.0, (1, 10**10)), 1),
        lambda plant: al.simulate(plant, 1, 10**400),
        lambda plant: al.finite_horizon_lqr(plant, 1, 1, 10**5000),
        lambda plant: al.circular_noise(1, 1e300),
        lambda plant: al.random_system(10**5000, 1),
    ],
)
def test_absurd_sizes_meet_a_limit(call):
    with pytest.raises(ValueError, match=r"antilinear_lqr\.limits"):
        call(al.AntilinearSystem(0.5, 1))


def test_a_huge_sparse_matrix_or_noise_is_refused_before_it_is_built():
    huge, plant = scipy.sparse.coo_matrix((10**4, 10**7)), al.AntilinearSystem(0.5, 1)
    with mock.patch.object(type(huge), "toarray", side_effect=AssertionError):
        for call in (
            al.Bimatrix,
            lambda M: al.simulate(plant, M, 1),
            lambda M: al.simulate(plant, 1, 1, gain=M),
        ):
            with pytest.raises(ValueError, match="above the limit"):
                call(huge)
    with pytest.raises(ValueError, match="above the limit"):
        al.circular_noise(-1, 10**7, size=10**4)  # so before the covariance is looked at


@pytest.mark.parametrize("dt", [True, 0.1])
def test_the_saved_period_is_accepted_back(dt):
    saved = al.AntilinearSystem(0.5j, 1, dt=dt).to_dict()
    for form in (saved["dt"], np.atleast_2d(saved["dt"])):
        assert repr(al.AntilinearSystem(saved["A"], saved["B"], dt=form).dt) == repr(dt)
