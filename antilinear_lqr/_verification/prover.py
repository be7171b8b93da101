"""Find certificates and have them checked, in a precision that rises until that succeeds."""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import acb_mat, arb_mat, ctx

from .._models.bimatrix import Bimatrix, Matrix, working
from .._numerics.linalg import Array
from .._numerics.real_form import paired
from .certificates import NoCertificate, SteinSolver, lower_certificate, rounded_outward, upper_certificates
from .inequalities import (
    Balls,
    Problem,
    is_positive,
    proves_lower_bound,
    proves_stability,
    proves_upper_bound,
)

# The last is enough for a pole that is one denormal number from the unit circle.
_PRECISIONS = (192, 384, 768, 2304)
# A precision after the first is tried only if n^3 times its bits stays below this: about a minute's work.
_WORK = 4e8
# flint has one precision for all threads.
_LOCK = threading.Lock()


class Findings(NamedTuple):
    stable: bool
    lower: Any
    upper: Any
    reason: str


def find_proof(given: Sequence[Matrix], scales: Array, to_result: Callable[[Array], Matrix]) -> Findings:
    """For A, B, F, Q, R and N, with the states of natural size ``scales``.

    ``to_result`` turns a bound into the form that users get. It is that form which is checked.
    """
    terms = [_exact_terms(M) for M in given]
    is_complex = any(np.iscomplexobj(M) for pair in terms for M in pair)
    kind = acb_mat if is_complex else arb_mat
    n, m = terms[1][0].shape
    best = Findings(False, None, None, "")

    with _LOCK, np.errstate(all="ignore"):
        for bits in _PRECISIONS:
            with ctx.workprec(bits):
                a, b, f, q, r, c = terms
                problem = Problem(
                    _balls(kind, map(np.hstack, zip(a, b, strict=True))),
                    _balls(kind, (np.block([[q[i], c[i]], [c[i].conj().T, r[i]]]) for i in range(2))),
                    _balls(kind, [np.eye(n, n + m)]),
                    _balls(kind, [np.eye(m, n + m, n)]),
                )
                found, final = _attempt(problem, _balls(kind, f), scales, to_result)

            best = max(
                found, best, key=lambda one: one.stable + (one.upper is not None) + (one.lower is not None)
            )
            if final or 2 * bits * n**3 > _WORK:
                break

    if best.lower is None and best.upper is not None:
        with _LOCK, ctx.workprec(bits):
            if proves_lower_bound(problem, kind(n, n)):  # no step has a negative cost
                return best._replace(lower=to_result(np.zeros((n, n))))
    return best


def _attempt(
    problem: Problem, F: Balls, scales: Array, to_result: Callable[[Array], Matrix]
) -> tuple[Findings, bool]:
    """What can be proved in this precision, and whether more precision would change nothing."""
    T, W = problem.closed_by(F)
    found = Findings(False, None, None, "precision ran out")

    def bound(certificate: Balls, sign: int) -> Matrix | None:
        rounded = rounded_outward(certificate, sign)
        if not np.isfinite(rounded).all():
            raise NoCertificate("the cost overflows double precision", final=True)
        result = to_result(rounded)
        if is_positive(sign * (_balls(type(T), _exact_terms(result)) - certificate)):
            return result
        return None

    try:
        stein = SteinSolver(T, scales)
        try:
            P, Y, cost = upper_certificates(stein, W)
        except NoCertificate:
            found = found._replace(stable=proves_stability(T, stein.margin(stein.sizes(0 * T))[0]))
            raise

        if not proves_stability(T, P):
            return found, False
        found = found._replace(stable=True, upper=bound(Y, 1) if proves_upper_bound(T, W, Y) else None)
        if Y == 0 * Y and proves_lower_bound(problem, Y):
            Z = Y
        else:
            Z = lower_certificate(problem, stein, cost)
        found = found._replace(lower=bound(Z, -1) if proves_lower_bound(problem, Z) else None)
    except NoCertificate as failure:
        return found._replace(reason=failure.reason), failure.final
    whole = found.lower is not None and found.upper is not None
    return found._replace(reason="") if whole else found, whole


def _exact_terms(M: Matrix) -> tuple[Array, Array]:
    """Two arrays whose unrounded sum is the working form of ``M``."""
    if isinstance(M, Bimatrix) and not M._by_images:
        return paired(M.linear), paired(M.antilinear, antilinear=True)
    return working(M), np.zeros(working(M).shape)


def _balls(kind: type, terms: Iterable[Array]) -> Balls:
    """Their sum. A double becomes a ball with no rounding."""
    first, *rest = terms
    return sum((kind(M.tolist()) for M in rest if M.any()), kind(first.tolist()))
