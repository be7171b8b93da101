"""What the hints must admit, refuse and reveal. For mypy, which fails on an ignore that is not needed."""

from typing import Any, assert_type

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import antilinear_lqr as al
from antilinear_lqr import Bimatrix

Array = NDArray[Any]


class Sparse:
    def toarray(self) -> np.ndarray:
        return np.eye(2)


def calls() -> None:
    design = al.lqr(Sparse(), [0, 1j], [[2, 1j], [-1j, 1.5]], 1, method="schur")
    al.simulate(design.plant, [1, 1j], 5, gain=al.Controller(design)).plot([plt.gca(), plt.gca()])
    al.lqr(design.plant, 1, 1, method="shur")  # type: ignore[call-overload]
    al.solve_cdare(1, 1, 1, 1, method="shur")  # type: ignore[arg-type]


def antilinear(plant: al.AntilinearSystem) -> None:
    design = al.lqr(plant, 1, 1)
    F, X, E = design
    assert_type((F, X, E), tuple[Array, Array, Array])
    assert_type((plant.A, design.F, design.X, design.closed_loop.A), tuple[Array, Array, Array, Array])
    assert_type(plant.C, Array | None)
    assert_type(al.lqr(np.eye(2), [0, 1], 1, 1).K, Array)
    assert_type(al.lqe(plant, 1, 1).L, Array)
    assert_type(al.lqe(plant, 1, 1).M, Bimatrix)
    assert_type(al.lqg(plant, 1, 1, 1, 1).L, Array)
    assert_type(al.lqi(plant, 1, 1, 1).K, Bimatrix)
    assert_type(al.lqr_batch(np.ones((3, 1, 1)), 1, 1, 1).F, Array)
    assert_type(al.finite_horizon_lqr(plant, 1, 1, 3).X, Array)
    assert_type(plant.controllability_gramian(), Array)
    design.F.inv()  # type: ignore[attr-defined]


def widely_linear(plant: al.WidelyLinearSystem) -> None:
    design = al.lqr(plant, 1, 1)
    K, X, E = design
    assert_type((K, X, E), tuple[Bimatrix, Bimatrix, Array])
    assert_type((design.K, design.X, design.closed_loop.A), tuple[Bimatrix, Bimatrix, Bimatrix])
    L, P, E = al.lqe(plant, 1, 1)
    assert_type((L, P, E), tuple[Bimatrix, Bimatrix, Array])
    K, X, E = al.lqi(plant, 1, 1, 1)
    assert_type((K, X, E), tuple[Bimatrix, Bimatrix, Array])
    assert_type(al.lqe(plant, 1, 1).L, Bimatrix)
    assert_type(al.lqr(plant.A, plant.B, 1, 1).K, Bimatrix)
    assert_type(al.lqg(plant, 1, 1, 1, 1).closed_loop.A, Bimatrix)
    assert_type(al.lqr_batch([plant, plant], 1, 1).K, Bimatrix)
    assert_type(design.prove().upper, Bimatrix | None)
    assert_type(design.sensitivity(), al.WidelyLinearSystem)
    assert_type(design.margins().gain, tuple[float, float])
    direct, mirror = plant.frequency_response([1, -1])
    assert_type((direct, mirror), tuple[Array, Array])
    design.K.conj()  # type: ignore[attr-defined]


def either(plant: al.AntilinearSystem | al.WidelyLinearSystem, stored: al.Design) -> al.Design:
    al.simulate(plant, 0, 5, gain=al.lqg(plant, 1, 1, 1, 1))
    return al.lqr(plant, stored.Q, stored.R)
