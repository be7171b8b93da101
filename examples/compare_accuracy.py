"""Compare the errors of lqr and its peers on problems with known solutions.

With no argument it generates hard families of problems, and scores each answer against bounds that prove()
has checked in ball arithmetic. QuantEcon and Drake take part if they are installed.

Each file is JSON: {"cases": [{"name": "group/case", "A": matrix, "B": ..., "Q": ..., "R": ..., "X": ...}]},
where a matrix is {"re": rows} or {"re": rows, "im": rows}. "N" is optional. A case without "X" has no
solution and must be refused, and one with "expect": "marginal" has its closed loop on the unit circle.
"""

import argparse
import importlib.util
import json
import math
import warnings
from collections import defaultdict
from pathlib import Path

import control
import numpy as np
import scipy.linalg

import antilinear_lqr as al

REFUSED = None


def real_form(A, B, Q, R, N):
    return *(al.to_real_matrix(M, antilinear=True) for M in (A, B)), *map(al.to_real_matrix, (Q, R, N))


def dlqr(*problem):
    return control.dlqr(*real_form(*problem))[1], None


def scipy_dare(*problem):
    *matrices, N = real_form(*problem)
    return scipy.linalg.solve_discrete_are(*matrices, s=N), None


def quantecon_dare(*problem):
    from quantecon import solve_discrete_riccati

    *matrices, N = real_form(*problem)
    return solve_discrete_riccati(*matrices, N.T), None


def drake_dare(*problem):
    from pydrake.math import DiscreteAlgebraicRiccatiEquation

    A, B, Q, R, N = real_form(*problem)
    if N.any():  # it takes no cross weight, so that is folded into A and Q
        K = np.linalg.solve(R, N.T)
        A, Q = A - B @ K, Q - (N @ K + K.T @ N.T) / 2
    return DiscreteAlgebraicRiccatiEquation(A, B, Q, R), None


def ours(refine):
    def solve(*problem):
        design = al.lqr(*problem, refine=refine)
        return al.to_real_matrix(design.X), design.error_estimate

    return solve


SOLVERS = {"lqr": ours(None), "lqr, refine=True": ours(True), "control.dlqr": dlqr, "SciPy": scipy_dare}
for name, module, peer in (("QuantEcon", "quantecon", quantecon_dare), ("Drake", "pydrake", drake_dare)):
    if importlib.util.find_spec(module):
        SOLVERS[name] = peer


def families(rng):
    """One problem of each kind: its A, B, Q and R."""

    def gaussian(rows, columns):
        return rng.standard_normal((rows, columns)) + 1j * rng.standard_normal((rows, columns))

    def plant(n, m, radius):
        made = al.random_system(n, m, radius=radius, rng=rng)
        return made.A, made.B

    def hermitian(M):
        return (M + M.conj().T) / 2

    (A, B), C, eye, R = plant(6, 2, 1.2), gaussian(6, 6), np.eye(6), np.eye(2)
    Q, U, d = hermitian(C @ C.conj().T), np.linalg.qr(gaussian(6, 6))[0], 10 ** rng.uniform(-6, 6, (6, 1))
    dt, modes = 10 ** rng.uniform(-6, -4), np.diag([1.5j, *rng.uniform(-0.9, 0.9, 5)])
    weak = np.vstack([10 ** rng.uniform(-6, -3) * B[:1], B[1:]])
    return {
        "generic": (A, B, Q, R),
        "mixed units": (d * A / d.T, d * B, hermitian(Q / d / d.T), R),
        "fast sampling": (eye + dt * A, dt * B, Q, R),
        "cheap control": (A, B, Q, 1e-12 * R),
        "costly control": (A, B, Q, 1e12 * R),
        "weak actuator": (U @ modes @ U.T, U @ weak, Q, R),
        "one input": (*plant(10, 1, 3), np.eye(10), np.eye(1)),
        "unseen unstable mode": (modes, B, np.diag([0.0, 1, 1, 1, 1, 1]), R),
        "far from normal": (U @ (np.triu(5 * C, 1) + 0.9 * eye) @ U.T, B, Q, R),
    }


def generated(count):
    """Cases whose X is the middle of proved bounds. The proof does not rest on the gain being optimal."""
    for seed in range(count):
        for group, problem in families(np.random.default_rng(seed)).items():
            proof = al.lqr(*problem).prove(rtol=1e-13)
            if not proof:
                raise SystemExit(f"{group}, seed {seed}: {proof}")
            matrices = zip("ABQRX", (*problem, (proof.lower + proof.upper) / 2), strict=True)
            yield {"name": f"{group}/{seed}"} | {key: {"re": M.real, "im": M.imag} for key, M in matrices}


def attempt(solver, case):
    """The relative error, which is infinite for an answer that should not exist, and its estimate."""
    M = {
        key: np.array(case[key]["re"]) + 1j * np.array(case[key].get("im", 0))
        for key in "ABQRNX"
        if key in case
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            X, estimate = solver(*(M[key] for key in "ABQR"), M.get("N", 0 * M["B"]))
    except (ValueError, ArithmeticError, RuntimeError, Warning, SystemExit):  # Drake refuses by the last
        return REFUSED, None
    if "X" not in M or not np.isfinite(X).all():
        return math.inf, None
    exact = al.to_real_matrix(M["X"])
    return scipy.linalg.norm((X - exact).ravel()) / scipy.linalg.norm(exact.ravel()), estimate


def verdict(case, error):
    if error is REFUSED:
        return "refused" if "X" in case else "right"
    return "right" if error <= (1e-6 if case.get("expect") == "marginal" else 1e-11) else "wrong"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--count", type=int, default=10, help="the problems to generate of each kind")
    arguments = parser.parse_args()
    cases = [case for file in arguments.files for case in json.loads(file.read_text())["cases"]]
    cases = cases if arguments.files else list(generated(arguments.count))
    groups = defaultdict(list)
    for case in cases:
        groups[case["name"].split("/")[0]].append(case)

    print(f"| group | cases | {' | '.join(SOLVERS)} |\n|" + " --- |" * (2 + len(SOLVERS)))
    totals = defaultdict(list)
    for group, members in groups.items():
        cells = []
        for name, solver in SOLVERS.items():
            errors = [attempt(solver, case)[0] for case in members]
            verdicts = list(map(verdict, members, errors))
            totals[name] += verdicts
            finite = [error for error in errors if error is not REFUSED and error < math.inf]
            # Smaller errors than 1e-16 are below the rounding of the reference itself.
            worst = f" ({max(*finite, 1e-16):.0e})" if finite else ""
            cells.append(f"{verdicts.count('right')}{worst}")
        print(f"| {group} | {len(members)} | {' | '.join(cells)} |")
    for kind in ("right", "wrong", "refused"):
        counts = (str(found.count(kind)) for found in totals.values())
        print(f"| all: {kind} | {len(cases)} | {' | '.join(counts)} |")

    for refine in (None, False):
        pairs = (attempt(ours(refine), case) for case in cases)
        ratios = [estimate / error for error, estimate in pairs if estimate and error > 1e-14]
        if ratios:
            spread = f"{min(ratios):.2g} to {max(ratios):.2g}"
            print(f"refine={refine}: on the {len(ratios)} errors above 1e-14, estimate / error is {spread}")


if __name__ == "__main__":
    main()
