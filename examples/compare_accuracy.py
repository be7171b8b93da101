"""Compare the errors of lqr and its peers on problems with known solutions.

Each file is JSON: {"cases": [{"name": "group/case", "A": matrix, "B": ..., "Q": ..., "R": ..., "X": ...}]},
where a matrix is {"re": rows} or {"re": rows, "im": rows}. "N" is optional. A case without "X" has no
solution and must be refused, and one with "expect": "marginal" has its closed loop on the unit circle.
"""

import argparse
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


def ours(refine):
    def solve(*problem):
        design = al.lqr(*problem, refine=refine)
        return al.to_real_matrix(design.X), design.error_estimate

    return solve


SOLVERS = {"lqr": ours(None), "lqr, refine=True": ours(True), "control.dlqr": dlqr, "SciPy": scipy_dare}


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
    except (ValueError, ArithmeticError):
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
    parser.add_argument("files", nargs="+", type=Path)
    cases = [case for file in parser.parse_args().files for case in json.loads(file.read_text())["cases"]]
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
