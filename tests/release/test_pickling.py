import inspect
import pickle
import typing

import numpy as np
import pytest
from support import measured_plant

import antilinear_lqr as al

RESULTS = {
    "design": (lambda plant: al.lqr(plant, 1, 1), "X"),
    "report": (lambda plant: al.lqr(plant, 1, 1).verify(), "simulated_cost"),
    "run": (lambda plant: al.simulate(plant, np.ones(4), 5, gain=al.lqr(plant, 1, 1)), "states"),
    "compensator": (lambda plant: al.lqg(plant, 1, 1, 1, 1), "L"),
    "controller": (lambda plant: al.Controller(al.lqg(plant, 1, 1, 1, 1), limit=2), "memory"),
    "error": (lambda plant: al.ConvergenceError("text", plant.A), "X"),
    "plan": (lambda plant: al.finite_horizon_lqr(plant, 1, 1, 3), "F"),
    "solution": (lambda plant: al.solve_cdare(plant.A, plant.B, 1, 1), "residual"),
    "dare": (lambda plant: al.transform_cdare(plant.A, plant.B, 1, 1), "G"),
    "batch": (lambda plant: al.lqr_batch(plant.A, plant.B, 1, [[[1]], [[2]]]), "F"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_stored_result_depends_on_no_private_module(rng, kind):
    make, attribute = RESULTS[kind]
    result = make(measured_plant(rng))
    stored = pickle.dumps(result)
    assert b"antilinear_lqr." not in stored
    assert np.array_equal(getattr(pickle.loads(stored), attribute), getattr(result, attribute))


@pytest.mark.parametrize("name", [name for name in al.__all__ if inspect.isclass(getattr(al, name))])
def test_a_class_shows_its_source_and_hints(name):
    kind = getattr(al, name)
    assert f"class {name}" in inspect.getsource(kind)
    assert set(typing.get_type_hints(kind)) >= set(vars(kind).get("__annotations__", ()))
    for member in vars(kind).values():
        if inspect.isfunction(member):
            typing.get_type_hints(member)
