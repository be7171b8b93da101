"""What the type hints must admit and refuse. For mypy, which fails on an ignore that is not needed."""

import matplotlib.pyplot as plt
import numpy as np

import antilinear_lqr as al


class Sparse:
    def toarray(self) -> np.ndarray:
        return np.eye(2)


def calls() -> None:
    design = al.lqr(Sparse(), [0, 1j], [[2, 1j], [-1j, 1.5]], 1, method="schur")
    al.simulate(design.plant, [1, 1j], 5, gain=al.Controller(design)).plot([plt.gca(), plt.gca()])
    al.lqr(design.plant, 1, 1, method="shur")  # type: ignore[call-overload]
    al.solve_cdare(1, 1, 1, 1, method="shur")  # type: ignore[arg-type]
