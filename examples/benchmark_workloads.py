"""The problems and contenders of benchmark.py, which runs this file once for each measurement.

Every contender is a function that prepares its data, untimed, and returns the call to be timed.
"""

import json
import sys
import time
import tracemalloc

import numpy as np


def make_problem(family, n, rng):
    """A, B, Q and R of one family: "dense", "one input" or "slow"."""

    def gaussian(rows, columns):
        return (rng.standard_normal((rows, columns)) + 1j * rng.standard_normal((rows, columns))) / 2**0.5

    def definite(size):
        C = gaussian(size, size)
        W = C.conj().T @ C / size + np.eye(size)
        return (W + W.conj().T) / 2

    m = 1 if family == "one input" else max(2, n // 10)
    A, B = gaussian(n, n), gaussian(n, m)
    # By the circular law, a large A has a spectral radius near sqrt(n).
    A *= 1.1 / (n**0.5 if n > 100 else np.abs(np.linalg.eigvals(A.conj() @ A)).max() ** 0.5)
    if family == "slow":  # a plant sampled 100 times faster than it moves
        A, B = np.eye(n) + 0.01 * (A - np.eye(n)), 0.01 * B
    return A, B, definite(n), definite(m)


def real_form(A, B, Q, R):
    import antilinear_lqr as al

    return *(al.to_real_matrix(M, antilinear=True) for M in (A, B)), *map(al.to_real_matrix, (Q, R))


def complex_form(S):
    n = len(S) // 2
    return S[:n, :n] + 1j * S[n:, :n]


def ours(A, B, Q, R):
    from antilinear_lqr import lqr

    return lambda: lqr(A, B, Q, R).X


def ours_with_poles(A, B, Q, R):
    from antilinear_lqr import lqr

    return lambda: tuple(lqr(A, B, Q, R))[1]


def dlqr(method):
    def prepare(*problem):
        import control

        real = real_form(*problem)
        return lambda: complex_form(control.dlqr(*real, method=method)[1])

    return prepare


def scipy_dare(A, B, Q, R):
    from scipy.linalg import solve_discrete_are

    from antilinear_lqr import transform_cdare

    dare = transform_cdare(A.conj(), B.conj(), Q, R)
    return lambda: solve_discrete_are(dare.A, dare.B, dare.H, dare.R)


def textbook(A, B, Q, R):
    """Doubling in plain NumPy, with no checks, on a DARE that is already transformed."""
    from antilinear_lqr import transform_cdare

    dare, n = transform_cdare(A.conj(), B.conj(), Q, R), len(A)

    def solve():
        A, G, H = dare.A, dare.G, dare.H
        for _ in range(60):
            W = np.linalg.solve(np.eye(n) + G @ H, np.hstack([A, G]))
            update = A.conj().T @ H @ W[:, :n]
            A, G, H = A @ W[:, :n], G + A @ W[:, n:] @ A.conj().T, H + update
            if np.linalg.norm(update) <= 1e-13 * np.linalg.norm(H):
                break
        return H

    return solve


def product(A, B, Q, R):
    return lambda: A @ Q


def ours_batch(A, B, Q, R):
    from antilinear_lqr import lqr_batch

    return lambda: lqr_batch(A, B, Q, R).X


def dlqr_loop(method):
    def prepare(*stacks):
        solvers = [dlqr(method)(*problem) for problem in zip(*stacks, strict=True)]
        return lambda: np.array([solve() for solve in solvers])

    return prepare


def ours_simulation(plant, x0, inputs):
    from antilinear_lqr import simulate

    return lambda: simulate(plant, x0, inputs.shape[1] - 1, inputs=inputs).states


def forced_response(plant, x0, inputs):
    import control

    import antilinear_lqr as al

    arguments = plant.to_statespace(), np.arange(inputs.shape[1]), *map(al.to_real_signal, (inputs, x0))
    return lambda: al.from_real_signal(control.forced_response(*arguments).states)


CONTENDERS = {
    "lqr": ours,
    "lqr + poles": ours_with_poles,
    "SciPy DARE": scipy_dare,
    "dlqr (SciPy)": dlqr("scipy"),
    "dlqr (slycot)": dlqr("slycot"),
    "textbook": textbook,
    "product": product,
    "lqr_batch": ours_batch,
    "dlqr loop (SciPy)": dlqr_loop("scipy"),
    "dlqr loop (slycot)": dlqr_loop("slycot"),
    "simulate": ours_simulation,
    "forced_response": forced_response,
}


def make_data(family, size):
    rng = np.random.default_rng(0)
    if family == "batch":
        problems = [make_problem("dense", 4, rng) for _ in range(size)]
        return [np.array(stack) for stack in zip(*problems, strict=True)]
    if family == "simulation":
        import antilinear_lqr as al

        return al.random_system(4, 2, rng=rng), np.ones(4), al.circular_noise(1, size, size=2, rng=rng)
    return make_problem(family, size, rng)


def measure(contender, family, size, budget, answer_file):
    """The best time of as many calls as fit in ``budget`` seconds, and the peak memory of one."""
    call = CONTENDERS[contender](*make_data(family, size))
    time.sleep(0.2)  # lets the threads that prepared the data fall idle
    # Tracing slows down the loops over small problems, whose memory is of no interest.
    traced = family not in ("batch", "simulation")
    if traced:
        tracemalloc.start()
    start = time.perf_counter()
    answer = call()
    times = [time.perf_counter() - start]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.save(answer_file, answer)
    while sum(times) < budget or (len(times) < 3 and sum(times) < 10 * budget):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return {"seconds": min(times), "bytes": peak}


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
