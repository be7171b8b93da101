import os
import pickle
import subprocess
import sys
import tracemalloc

import joblib
import numpy as np
import pytest
from riccati.test_accuracy import KINDS, case
from support import cross_problem, dlqr, error, gaussian, lin, problem

import antilinear_lqr as al
from antilinear_lqr._design import batch as _batch


def stacked(problems):
    return [np.array(stack) for stack in zip(*problems, strict=True)]


@pytest.mark.parametrize(("n", "m"), [(1, 1), (4, 2), (3, 5), (20, 2)])
@pytest.mark.parametrize("make", [problem, cross_problem])
def test_agrees_with_dlqr(rng, n, m, make):
    problems = [make(rng, n, m) for _ in range(6)]
    batch = al.lqr_batch(*stacked(problems))
    assert batch.ok.all()
    for given, K, X in zip(problems, batch.K, batch.X, strict=True):
        expected = dlqr(*given)
        assert error(lin(K), expected[0]) < 1e-9
        assert error(lin(X), expected[1]) < 1e-9


def test_leading_axes_broadcast_across_chunks_without_falling_back(rng, monkeypatch):
    if al.compiled:
        monkeypatch.setattr(
            _batch, "solve", lambda eq, naming: pytest.fail("a well-conditioned member fell back")
        )
    A, B, Q, _ = stacked([problem(rng, 4, 2) for _ in range(3)])
    input_weights = np.logspace(-2, 2, 400)
    batch = pickle.loads(
        pickle.dumps(al.lqr_batch(A[:, None], B[0], Q[:, None], input_weights[:, None, None]))
    )
    assert (batch.F.shape, batch.X.shape, batch.ok.shape) == ((3, 400, 2, 4), (3, 400, 4, 4), (3, 400))
    for i, j in [(0, 0), (1, 111), (1, 112), (2, 399)]:
        assert error(batch.F[i, j], al.lqr(A[i], B[0], Q[i], input_weights[j]).F) < 1e-11


def test_one_member_and_none():
    assert pytest.approx(np.array([[3]])) == al.lqr_batch(2, 1, 0, 1).X
    assert al.lqr_batch(np.zeros((0, 2, 2)), [0, 1], 1, 1).F.shape == (0, 1, 2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_hard_member_is_as_accurate_as_it_is_alone(rng, kind):
    given, X, F = case(kind)
    batch = al.lqr_batch(*stacked([problem(rng, *given[1].shape), given]))
    assert error(batch.X[1], X) < 1e-11
    assert error(batch.F[1], F) < 1e-9


def test_failures_are_marked_with_one_warning_and_lose_nothing_else():
    members = np.array([[2j, 1, 0], [2j, 0, 1], [2j, 1, -2], [2j, 1, -1], [0, 1, 5], [2j, 1, -15]])
    A, B, Q = members.T[..., None, None]
    with pytest.warns(al.BatchWarning, match=r"3 failed and 1 more.*At \(1,\): NotStabilizable") as caught:
        batch = al.lqr_batch(A, B, Q, 1)
    assert len(caught) == 1
    assert batch.ok.tolist() == [True, False, False, True, True, False]
    kinds = [reason.split(":")[0] for reason in batch.reasons]
    assert kinds[:5] == ["", "NotStabilizableError", "NoSolutionError", "MarginalStabilityWarning", ""]
    assert batch.X[batch.ok].ravel() == pytest.approx([3, 1, 5])
    assert np.isnan(batch.F[~batch.ok]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [np.eye(2), np.full((2, 2), np.nan)]}, r"A\[1\] must be finite"),
        ({"Q": [np.eye(2), [[1, 1], [0, 1]]]}, r"Q\[1\] must be Hermitian"),
        ({"Q": [np.eye(2), 1e-200 * np.tri(2)]}, r"Q\[1\] must be Hermitian"),
        ({"R": [[[1]], [[1 + 1j]]]}, r"R\[1\] must be Hermitian"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"B": np.ones((2, 3, 1))}, "each member of B"),
        ({"R": [1, 2, 3]}, r"R\[:, None, None\]"),
        ({"R": np.ones((3, 1, 1))}, r"broadcast.*A \(2,\).*R \(3,\)"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        al.lqr_batch(**{"A": np.zeros((2, 2, 2)), "B": [0, 1], "Q": 1, "R": 1} | change)


def test_working_memory_does_not_grow_with_the_batch(rng):
    A, B, Q, _ = problem(rng, 4, 2)

    def working_memory(count):
        input_weights = np.linspace(1, 2, count)[:, None, None]
        tracemalloc.start()
        try:
            batch = al.lqr_batch(A, B, Q, input_weights, workers=1)
            kept, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert batch.ok.all()
        return peak - kept

    assert working_memory(16_000 if al.compiled else 4_000) < 1.5 * working_memory(
        2_000 if al.compiled else 1_100
    )


def test_a_sweep_spreads_over_processes(rng):
    plant, input_weights = al.random_system(4, 2, rng=rng), np.array([0.1, 1, 10])
    designs = joblib.Parallel(n_jobs=2)(
        joblib.delayed(al.lqr)(plant, 1, input_weight) for input_weight in input_weights
    )
    batch = al.lqr_batch(plant.A, plant.B, 1, input_weights[:, None, None])
    assert error(np.array([design.F for design in designs]), batch.F) < 1e-12
    assert designs[0].verify().ok


def test_plants_stand_for_their_matrices(rng):
    A, B, Q, R, N = cross_problem(rng)
    plant, X = al.AntilinearSystem(A, B), al.lqr_batch(A, B, Q, R, N).X
    for batch in (
        al.lqr_batch(plant, Q, R, N),
        al.lqr_batch(plant, Q, R=R, N=N),
        al.lqr_batch(plant=plant, Q=Q, R=R, N=N),
    ):
        assert np.array_equal(batch.X, X)
    assert error(al.lqr_batch([plant, plant], Q, R, N).X[1], X) < 1e-13
    with pytest.raises(TypeError, match="lqr_batch takes"):
        al.lqr_batch(plant, Q, N=N)


def test_a_weight_that_is_taken_for_another_warns():
    with pytest.warns(UserWarning, match="argument R as N"):
        al.lqr_batch(al.AntilinearSystem(0.5j, 1), 1, 0.3, R=0.5)


@pytest.mark.parametrize(("setting", "one"), [("1", True), ("1,4", True), ("0", False), ("many", False)])
def test_the_default_workers_follow_the_scheduler(monkeypatch, setting, one):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert _batch._cores() == (1 if one else 8)


def test_it_runs_in_a_thread_that_outlives_the_main_one():
    code = """
import threading, numpy as np, antilinear_lqr as al
def late():
    threading.main_thread().join()
    print(al.lqr_batch(np.eye(16) / 2, np.eye(16), 1, np.ones((70, 1, 1)), workers=2).ok.sum())
threading.Thread(target=late).start()
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "70\n"


@pytest.mark.skipif(not al.compiled, reason="too slow without the kernel")
def test_a_widely_linear_batch_needs_little_more_memory_than_its_result(rng):
    A = al.Bimatrix(*(0.1 * gaussian(rng, 2, 10_000, 4, 4)))
    tracemalloc.start()
    batch = al.lqr_batch(A, al.Bimatrix(np.eye(4)), 1, 1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * (al.to_real_matrix(batch.X).nbytes + al.to_real_matrix(batch.K).nbytes)
